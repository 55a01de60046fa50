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
    equalities: tuple = ()

    def __repr__(self):
        lines = [f"{show([fact])}." for fact in self.facts]
        lines += [f"{show(head)} :- {show(body)}." for head, body in self.rules]
        lines += [f"{left} = {right} :- {show(body)}." for (left, right), body in self.equalities]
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


def generate_mapping(random):
    """A mapping from sources to targets, in layers, with keys on the targets.

    Each column holds constants (`c`) or the nulls of one of two domains (`n`, `m`), as in a real schema. Now and then
    a constant or an unknown value strays into a domain.
    """
    sources = {"s": "cc", "t": "ccc"}
    targets = dict(zip("pqru", (random.choice(["nc", "nc", "ncc", "nm", "nmc", "mc", "nn"]) for _ in range(4))))
    pools = {"c": "XYZ", "n": "NNO", "m": "M"}

    def atom(predicate, bound=None):
        terms = []
        for sort in (sources | targets)[predicate]:
            sort = "c" if random.random() < 0.02 else sort
            pool = [variable for variable in pools[sort] if bound is None or variable in bound or sort != "c"]
            terms.append(random.choice(pool if pool and random.random() > 0.04 else CONSTANTS))
        return (predicate, *terms)

    def rule():
        layer = random.choice([0, 0, 0, 1, 2, 3])
        earlier, later = [*sources, *list(targets)[:layer] * 2], list(targets)[layer:]
        body = [atom(random.choice(earlier)) for _ in range(random.choice([1, 1, 2]))]
        return [atom(random.choice(later), variables(body)) for _ in range(random.choice([1, 2, 2]))], body

    def equality():
        predicate = random.choice(list(targets))
        sorts = targets[predicate]
        column = random.choice([n for n, sort in enumerate(sorts) if sort != "c" or random.random() < 0.1])
        agreeing = {n for n in range(len(sorts)) if n != column and random.random() < 0.8}
        rows = [[f"K{n}" if n in agreeing else f"{side}{n}" for n in range(len(sorts))] for side in "AB"]
        other = random.choice([name for name in targets if targets[name] == sorts])
        return (rows[0][column], rows[1][column]), [(predicate, *rows[0]), (other, *rows[1])]

    def query():
        body = [atom(random.choice(list(targets))) for _ in range(random.choice([1, 2, 2, 3]))]
        shown = [variable for variable in variables(body) if variable in pools["c"] or random.random() < 0.1]
        return random.sample(shown, min(len(shown), random.choice([1, 2, 2]))), body

    def fact(number):
        predicate = random.choice("st")
        return (predicate, *(random.choice(CONSTANTS) for _ in sources[predicate][1:]), last(number))

    def last(number):
        return f"U{number}" if has_unknowns and random.random() < 0.3 else random.choice(CONSTANTS)

    has_unknowns = random.random() < 0.3
    facts, rules = [fact(n) for n in range(random.randint(5, 9))], [rule() for _ in range(random.randint(3, 6))]
    equalities = tuple(equality() for _ in range(random.randint(1, 3)))
    return Program(facts, rules, {f"q{n}": query() for n in range(1, 5)}, equalities)
