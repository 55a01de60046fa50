"""Generates small dirty tables, and programs over them of the kind that analysts write.

The programs have recursions of every shape that the optimiser knows, and near misses of those shapes. They negate,
aggregate, rank and compute, and have constants in heads. A column holds *nodes*, which may mix numbers and words, or
*amounts*, which are numbers. Either may be unknown.
"""

from itertools import count

import oracle
from oracle import Aggregate, Atom, Body, Rule, Window

NODE, AMOUNT = "node", "amount"
TABLES = {"e": (NODE, NODE), "f": (NODE, NODE), "w": (NODE, NODE, AMOUNT), "v": (NODE, AMOUNT), "s": (NODE,)}
SIGNS = ["<", "<=", ">", ">=", "!="]


class Workload:
    def __init__(self, random):
        self.random, self._names = random, (f"V{number}" for number in count())
        self._has_words, self._has_gaps = random.random() < 0.35, random.random() < 0.5
        self._nodes = [0, 1, 2, 3, "a", "b"] if self._has_words else list(range(6))
        self._cells = {name: [self._column(kind) for kind in kinds] for name, kinds in TABLES.items()}
        self.tables = {name: self._table(name) for name in TABLES}
        self._kinds, self.definitions = dict(TABLES), []
        makers = [self._closure] * 4 + [self._distances, self._hops, self._reached, self._summary, self._lacking]
        for number in range(random.randint(1, 4)):
            maker = random.choice([*makers, self._top, self._overlap, *[self._view] * 3])
            self.definitions.append(maker(f"p{number}"))
        self.queries = [f"q{number}" for number in range(3)]
        for name in self.queries:
            makers = [self._summary, self._query, self._query, self._over_pairs, self._over_pairs, self._nearest]
            self.definitions.append(random.choice([*makers, self._excepting])(name))

    def __str__(self):
        rules = [str(rule) for rules in self.definitions for rule in rules]
        return "\n".join(f"[{text[:2]}] ?{text[2:]}" if text[:2] in self.queries else text for text in rules)

    def expected(self):
        found = oracle.evaluate(self.tables, self.definitions)
        return {name: as_text(found[name]) for name in self.queries}

    # The data

    def _column(self, kind):
        values = self.random.choice([self._nodes, self._nodes[:4]]) if kind == NODE else [0, 1, 2, 3, 5]
        return [*values, None] if self._has_gaps and self._maybe(0.4) else values

    def row(self, name):
        return tuple(map(self.random.choice, self._cells[name]))

    def _table(self, name):
        rows = [self.row(name) for _ in range(3 if name == "s" else self.random.randint(4, 9))]
        if name in "ev" and self._maybe(0.5):  # the first column is a key, and `e` a tree, but for the last rows
            parents = [self.random.choice(self._nodes[:n]) if name == "e" else self.row(name)[1] for n in range(1, 6)]
            return [*zip(self._nodes[1:], parents), *rows[: self.random.choice([0, 0, 1])]]
        return rows

    # Bodies

    def _maybe(self, chance):
        return self.random.random() < chance

    def _constant(self, kind):
        return self.random.choice(self._nodes if kind == NODE else [0, 1, 2, 3])

    def _of_kind(self, known, kind):
        return [variable for variable, own in known.items() if own == kind]

    def _ordered(self, known):
        return [variable for variable, kind in known.items() if kind == AMOUNT or not self._has_words]

    def _atom(self, known, joins=0.45, name=None):
        """Returns an atom that mostly joins the `known` variables, and adds its new variables to those."""
        derived = [name for name in self._kinds if name not in TABLES]
        name = name or self.random.choice(derived if derived and self._maybe(0.5) else list(TABLES))
        earlier, terms = dict(known), []
        linked = self.random.randrange(len(self._kinds[name])) if self._maybe(0.9) else None
        for column, kind in enumerate(self._kinds[name]):
            same = self._of_kind(known if self._maybe(0.1) else earlier, kind)
            if same and (column == linked or self._maybe(joins / 3 if kind == NODE else 0.05)):
                terms.append(self.random.choice(same))
            elif self._maybe(0.08):
                terms.append(self._constant(kind))
            else:
                terms.append(next(self._names))
                known[terms[-1]] = kind
        return Atom(name, tuple(terms))

    def _test(self, known, first=None):
        one = first or self.random.choice(list(known))
        others = [other for other in self._of_kind(known, known[one]) if other != one]
        other = self.random.choice(others) if others and self._maybe(0.65) else self._constant(known[one])
        if one not in self._ordered(known):
            return ("!=", one, other)
        if known[one] == AMOUNT and self._maybe(0.3):
            one = (self.random.choice("+-*"), *self.random.sample([one, self.random.randint(1, 2)], 2))
        return (self.random.choice(SIGNS), *self.random.sample([one, other], 2))

    def _negation(self, known, depth=1):
        inner = dict(known)
        atom = self._atom(inner, joins=1.5)
        own = [variable for variable in inner if variable not in known]
        body = Body([atom])
        if own and (len(set(atom.terms)) < len(atom.terms) or self._maybe(0.5)):
            body.tests.append(self._test(inner, self.random.choice(own)))
        if own and depth and self._maybe(0.25):
            body.negated.append(self._negation(inner, depth - 1))
        return body

    def _body(self, known, may_rank=True):
        latest = list(self._kinds)[-1] if self._maybe(0.7) else None
        body = Body([self._atom(known, name=latest)])
        while not known or (len(body.atoms) < 3 and self._maybe(0.5)):
            body.atoms.append(self._atom(known))
        if (amounts := self._of_kind(known, AMOUNT)) and self._maybe(0.2):
            operands = self.random.choice(amounts), self.random.choice([*amounts, 1, 2])
            body.assignments.append((variable := next(self._names), (self.random.choice("+*"), *operands)))
            known[variable] = AMOUNT
        while self._maybe(0.3):
            body.tests.append(self._test(known))
        while self._maybe(0.25):
            body.negated.append(self._negation(known))
        if self._maybe(0.12):
            computed = {variable: known.pop(variable) for variable, _ in body.assignments}  # those come after it
            body.optional = self._atom(known, joins=0)
            known |= computed
        elif may_rank and self._maybe(0.15):
            self._rank(body, known)
        return body

    def _rank(self, body, known):
        partition = tuple(self.random.sample(list(known), self.random.randrange(2)))
        ordered, result = self.random.sample(self._ordered(known), len(self._ordered(known))), next(self._names)
        has_no_ties = not self._has_gaps and len(ordered) == len(known)
        if has_no_ties:
            body.window = Window(result, "row_number", partition, tuple(ordered))
        elif ordered and self._maybe(0.6):
            body.window = Window(result, "rank", partition, tuple(ordered[:1]))
        else:
            body.window = Window(result, "count", partition, ())
        known[result] = AMOUNT
        body.later_tests = self.random.choice([[], [("<=", result, 2)], [(">", 3, result)], [(">", result, 1)]])

    # Definitions

    def _define(self, name, kinds, rules):
        self._kinds[name] = tuple(kinds)
        return rules

    def _shown(self, known):
        shown = self.random.sample(list(known), self.random.randint(1, min(3, len(known))))
        return [*shown, *list(known)[-1:]][: 3 if self._maybe(0.5) else len(shown)]

    def _query(self, name):
        body = self._body(known := {})
        return [Rule(Atom(name, tuple(dict.fromkeys(self._shown(known)))), body)]

    def _view(self, name):
        body = self._body(known := {})
        kinds, rules = [known[variable] for variable in self._shown(known)], []
        while True:
            terms = [self.random.choice(self._of_kind(known, kind) or [self._constant(kind)]) for kind in kinds]
            terms = [self._constant(kind) if self._maybe(0.1) else term for term, kind in zip(terms, kinds)]
            rules.append(Rule(Atom(name, tuple(terms)), body))
            if not self._maybe(0.3):
                return self._define(name, kinds, rules)
            body = self._body(known := {})

    def _summary(self, name):
        body = self._body(known := {}, may_rank=False)
        groups = self.random.sample(list(known), min(len(known), self.random.choice([0, 1, 1, 1, 2])))
        choices = [Aggregate(function, variable) for function in ("count", "distinct") for variable in known]
        choices += [Aggregate(f, v) for f in ("sum", "min", "max") for v in self._of_kind(known, AMOUNT) * 2]
        choices += [Aggregate(function, variable) for function in ("min", "max") for variable in self._ordered(known)]
        totals = list(dict.fromkeys(self.random.choices(choices, k=self.random.choice([1, 1, 2]))))
        rules = [Rule(Atom(name, (*groups, *totals)), body)]
        kinds = [*(known[group] for group in groups), *[AMOUNT] * len(totals)]
        return rules if name[0] == "q" else self._define(name, kinds, rules)

    def _over_pairs(self, name):
        """Returns a query that joins something to each end of a binary relation, and shows only one of the ends."""
        pairs = Atom(self._binary()[-1], self.random.choice([("Far", "Near"), ("Near", "Far")]))
        far = self.random.choice([[], [Atom("v", ("Far", "A"))], [Atom("w", ("Far", "G", "A"))]])
        body, value = Body([pairs, *far]), "A" if far else "Far"
        if self._maybe(0.3):
            body.atoms.append(self._atom({"Near": NODE}, joins=0))
        if self._maybe(0.3):
            body.negated.append(self._negation({self.random.choice(pairs.terms): NODE}))
        functions = ["count", "distinct", *(["sum", "sum"] if far else []), *(["min", "max"] * bool(far))]
        totals = [Aggregate(function, value) for function in self.random.sample(functions, self.random.randrange(3))]
        shown = ["Near", *(["G"] if far and "G" in far[0].terms and self._maybe(0.4) else [])]
        return [Rule(Atom(name, (*shown, *dict.fromkeys(totals))), body)]

    def _nearest(self, name):
        """Returns a query that joins on an inequality, and shows at most an extreme of one side."""
        amounts = [name for name, kinds in self._kinds.items() if kinds == (NODE, AMOUNT)]
        atoms = [Atom("w", ("X", "K", "A")), Atom(self.random.choice(amounts), (self.random.choice("KKL"), "B"))]
        sides = self.random.sample(["B", self.random.choice(["A", ("+", "A", 1)])], 2)
        totals = self.random.choice([[], [Aggregate("min", "B")], [Aggregate("max", "B")]])
        return [Rule(Atom(name, ("X", *totals)), Body(atoms, tests=[(self.random.choice(SIGNS), *sides)]))]

    def _excepting(self, name):
        """Returns a query for the rows that the latest relation does not have, or for those that it has twice over."""
        latest = list(self._kinds)[-1]
        kinds, terms = self._kinds[latest], tuple("XYZUVW"[: len(self._kinds[latest])])
        alike = Atom(self.random.choice([other for other, own in self._kinds.items() if own == kinds]), terms)
        if self._maybe(0.3):
            return [Rule(Atom(name, terms), Body([alike, Atom(latest, terms)]))]
        is_for_all = kinds == (NODE, NODE) and self._maybe(0.5)
        atoms = [Atom("s", ("X",)), Atom(alike.name, ("Y", "K"))] if is_for_all else [alike]
        return [Rule(Atom(name, terms), Body(atoms, negated=[Body([Atom(latest, terms)])]))]

    def _top(self, name):
        body = Body([Atom("v", ("X", "A"))], tests=self.random.choice([[], [(">", "A", 0)]]))
        self._rank(body, {"X": NODE, "A": AMOUNT})
        return self._define(name, [NODE, AMOUNT], [Rule(Atom(name, ("X", "A")), body)])

    def _overlap(self, name):
        """Returns a union that has the table `e` as a part, as other such unions do."""
        body, end = self._link()("X", "Y")
        rules = [Rule(Atom(name, ("X", "Y")), Body([Atom("e", ("X", "Y"))])), Rule(Atom(name, ("X", end)), body)]
        return self._define(name, [NODE, NODE], rules)

    def _lacking(self, name):
        """Returns the candidates that lack something which is needed, as the inner half of a "for all"."""
        needs, has = (self.random.choice(self._binary()) for _ in range(2))
        body = Body([Atom("s", ("P",)), Atom(needs, ("J", "K"))], negated=[Body([Atom(has, ("P", "K"))])])
        return self._define(name, [NODE, NODE], [Rule(Atom(name, ("P", "J")), body)])

    def _binary(self):
        return [name for name, kinds in self._kinds.items() if kinds == (NODE, NODE)]

    def _link(self):
        """Returns a function that gives the body of one link between two terms, and the term at which it ends."""
        name, end, form = self.random.choice(self._binary()), self._constant(NODE), self.random.randrange(10)

        def link(one, other):
            plain, shared = Atom(name, (one, other)), [Atom(name, (one, "K")), Atom(name, (other, "K"))]
            bodies = {
                0: Body([Atom(name, (other, one))]),
                1: Body([plain], tests=[("!=", one, other)]),
                2: Body(shared),
                3: Body(shared, tests=[("!=", one, other)]),
                4: Body([Atom("w", (one, other, "K"))], tests=[(">", "K", 0)]),
                5: Body([plain], negated=[Body([Atom("s", (other,))])]),
            }
            return (Body([Atom("s", (one,))]), end) if form == 6 else (bodies.get(form, Body([plain])), other)

        return link

    def _closure(self, name):
        links = [self._link() for _ in range(self.random.choice([1, 1, 2]))]
        form = self.random.choice(["left", "left", "right", "both"])
        extra = self.random.choice([[], [], [], [], ["T"], [self._constant(NODE)]])
        avoids_start, is_symmetric = self._maybe(0.2), self._maybe(0.2)

        def path(one, other):
            return Atom(name, (one, other, *extra))

        def rule(one, other, body, *calls):
            tenants = [Atom("s", ("T",))] if extra == ["T"] and not calls else []
            tests = [("!=", one, other)] if calls and avoids_start else []
            return Rule(path(one, other), Body([*calls, *body.atoms, *tenants], [], body.tests + tests, body.negated))

        firsts = [link("X", "Y") for link in (links if self._maybe(0.75) else [self._link()])]
        rules = [rule("X", end, body) for body, end in firsts]
        if self._maybe(0.15):
            rules = [*rules[: self.random.randrange(2)], rule("X", "X", Body([Atom("v", ("X", "A"))]))]
        for link in links if form != "both" else ():
            body, end = link("Y", "Z") if form == "left" else link("X", "Y")
            rules.append(
                rule("X", end, body, path("X", "Y")) if form == "left" else rule("X", "Z", body, path(end, "Z"))
            )
        if form == "both":
            rules.append(rule("X", "Z", Body([]), path("X", "Y"), path("Y", "Z")))
        if self._maybe(0.15):
            step = rules[-1].body
            known = {term: NODE for atom in step.atoms for term in atom.terms if term in ("X", "Y", "Z")}
            step.negated = [*step.negated, self._negation(known)]
        if is_symmetric:
            rules.append(Rule(path("Y", "X"), Body([path("X", "Y")])))
        return self._define(name, [NODE] * (2 + len(extra)), rules)

    def _reached(self, name):
        body, end = self._link()("X", "Y")
        body.atoms = [
            Atom(name, ("X",)),
            *body.atoms,
            *([Atom(name, ("K",)), Atom("f", ("K", end))] * self._maybe(0.3)),
        ]
        rules = [Rule(Atom(name, ("X",)), Body([Atom("s", ("X",))])), Rule(Atom(name, (end,)), body)]
        return self._define(name, [NODE], rules)

    def _distances(self, name):
        first, second = self.random.choice([(name, "w"), ("w", name), (name, name)])
        best = Aggregate("min", ("+", "A", "B"))
        rules = [
            Rule(Atom(name, ("X", "Y", Aggregate("min", "A"))), Body([Atom("w", ("X", "Y", "A"))])),
            Rule(Atom(name, ("X", "Z", best)), Body([Atom(first, ("X", "Y", "A")), Atom(second, ("Y", "Z", "B"))])),
        ]
        return self._define(name, [NODE, NODE, AMOUNT], rules)

    def _hops(self, name):
        body, end = self._link()("X", "Y")
        body.atoms, body.tests = [Atom(name, ("X", "N")), *body.atoms], [*body.tests, ("<", "N", 4)]
        if self._maybe(0.5):
            body.negated = [*body.negated, self._negation({"X": NODE, "N": AMOUNT})]
        start = self.random.choice([("X", 0), ("X", "A")])
        rules = [Rule(Atom(name, start), Body([Atom("v", ("X", "A"))])), Rule(Atom(name, (end, ("+", "N", 1))), body)]
        return self._define(name, [NODE, AMOUNT], rules)


def as_text(rows):
    """Returns rows in the form in which they are compared, since an answer shows a mixed column as text."""
    return {tuple(None if value is None else str(value) for value in row) for row in rows}
