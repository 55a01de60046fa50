"""Small random programs, in the form that the reference reads and as DLGP."""

from typing import NamedTuple

from hypothesis import strategies
from reference import is_variable

CONSTANTS = "abcd"


def show(atoms):
    return ", ".join(f"{predicate}({', '.join(terms)})" for predicate, *terms in atoms)


class Program(NamedTuple):
    facts: list
    rules: list
    queries: dict

    def __repr__(self):
        lines = [f"{show([fact])}." for fact in self.facts]
        lines += [f"{show(head)} :- {show(body)}." for head, body in self.rules]
        lines += [f"[{label}] ?({', '.join(terms)}) :- {show(body)}." for label, (terms, body) in self.queries.items()]
        return "\n".join(lines)


def variables(atoms):
    return sorted({term for atom in atoms for term in atom[1:] if is_variable(term)})


def generate(random, shape):
    """`shape` is `datalog`, `linear`, `guarded`, `any`, or `tangled`, which has an endless chain and a closure."""
    arities = {predicate: random.choice([1, 2, 2, 2, 3]) for predicate in "pqrs"}
    arities |= {"p": 2} if shape == "tangled" else {}

    def atom(pool, constants=0.05):
        predicate = random.choice(list(arities))
        terms = (random.choice(CONSTANTS if random.random() < constants else pool) for _ in range(arities[predicate]))
        return (predicate, *terms)

    def rule():
        body = [atom("XYZ")]
        pool = variables(body) if shape == "guarded" else "XYZU"
        body += [atom(pool or "a") for _ in range(0 if shape == "linear" else random.choice([0, 1, 1, 2]))]
        invented = ["N", "M"][: random.choice([0, 1, 1, 2])] if shape != "datalog" else []
        pool = variables(body) * 2 + invented * 2 or ["a"]
        return [atom(pool) for _ in range(1 if shape == "datalog" else random.choice([1, 1, 2]))], body

    def query():
        body = [atom("XYZU") for _ in range(random.choice([1, 2, 2, 3, 4]))]
        return random.sample(variables(body), min(len(variables(body)), random.choice([0, 1, 1, 2]))), body

    facts = [atom(CONSTANTS) for _ in range(random.randint(4, 9))]
    rules = [rule() for _ in range(random.randint(2, 5))]
    if shape == "tangled":
        rules[3:] = [([("p", "Y", "N")], [("p", "X", "Y")]), ([("p", "X", "Z")], [("p", "X", "Y"), ("p", "Y", "Z")])]
    return Program(facts, rules, {f"q{n}": query() for n in range(1, 5)})


def programs(*shapes):
    return strategies.builds(generate, strategies.randoms(use_true_random=True), strategies.sampled_from(shapes))
