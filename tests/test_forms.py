"""Alternatives, negated groups, optionals, windows and limits, against a naive evaluation of generated bodies."""

import re
from itertools import count

import duckdb
import pytest
from helpers import answers, connected
from hypothesis import given, settings, strategies

import dyadsql


class Bodies:
    """Makes the text of a body together with what it does to a list of matches. None is an unknown value."""

    def __init__(self, random):
        self.random, self.names = random, (f"V{n}" for n in count())
        self.tables = {name: {(random.randint(1, 4), random.randint(1, 4)) for _ in range(5)} for name in "pqr"}

    def atom(self, known, new=None):
        name, old, new = self.random.choice("pqr"), self.random.choice(known), new or next(self.names)
        terms = self.random.choice([(old, new), (new, old)])

        def run(matches):
            rows = [dict(zip(terms, row)) for row in self.tables[name]]
            return [match | row for match in matches for row in rows if row[old] == match[old]]

        return f"{name}({', '.join(terms)})", run, new

    def test(self, known):
        one, limit = self.random.choice(known), self.random.randint(1, 3)
        return f"{one} > {limit}", lambda matches: [m for m in matches if (m[one] or 0) > limit]

    def conjunction(self, known, depth, new=None):
        text, run, new = self.atom(known, new)
        if self.random.random() < 0.4:
            return text, run, new
        form = self.random.choice([self.either, self.negation]) if depth and self.random.random() < 0.5 else None
        more, then, *_ = form([*known, new], depth - 1) if form else self.test([*known, new])
        return f"{text}, {more}", lambda matches: then(run(matches)), new

    def either(self, known, depth, new=None):
        ways = [self.conjunction(known, depth, new) for _ in range(2)]
        if not new and self.random.random() < 0.5:
            ways.append(self.test(known))

        def run(matches):
            found = ({k: row[k] for k in (*m, new) if k} for m in matches for way in ways for row in way[1]([m]))
            return list({tuple(row.items()): row for row in found}.values())

        return f"({' ; '.join(way[0] for way in ways)})", run

    def negation(self, known, depth):
        text, run, _ = self.conjunction(known, depth)
        return f"not ({text}, {known[0]} > 0)", lambda matches: [m for m in matches if not run([m])]

    def optional(self, known, depth):
        text, run, new = self.conjunction(known, depth)
        return f"optional ({text})", lambda ms: [row for m in ms for row in run([m]) or [m | {new: None}]], new

    def window(self, known):
        group, key, new = self.random.choice(known), self.random.choice(known), next(self.names)

        def run(matches):
            def before(match):
                return [m for m in matches if m[group] == match[group] and (m[key] or 0) > (match[key] or 0)]

            return [match | {new: 1 + len(before(match))} for match in matches]

        return f"{new} = rank() over (partition by {group} order by {key} desc)", run, new


def generated(random):
    """A program, and its answers in order."""
    bodies, known = Bodies(random), ["A", "B"]
    parts = [("p(A, B)", lambda _: [{"A": a, "B": b} for a, b in bodies.tables["p"]])]
    for _ in range(random.randint(0, 2)):
        new = random.choice([None, next(bodies.names)])
        parts.append(bodies.either(known, 1, new) if new or random.random() < 0.5 else bodies.negation(known, 1))
        if new:  # unless something else uses it, it is each alternative's own
            parts.append((f"{new} > 0", list))
            known.append(new)
    for _ in range(random.randint(0, 2)):
        parts.append(bodies.optional(known, 1))
        known.append(parts[-1][2])
    if random.random() < 0.3:
        parts.append(bodies.window(known))
        known.append(parts[-1][2])
    matches = []
    for _, run, *_ in parts:
        matches = run(matches)
    rows = {tuple(match[variable] for variable in known) for match in matches}
    head = known
    if random.random() < 0.3:
        head = ["A", f"count(distinct {known[-1]})", f"count({known[-1]})"]
        groups = {a: [row[-1] for row in rows if row[0] == a and row[-1]] for a, *_ in rows}
        rows = {(a, len(set(values)), len(values)) for a, values in groups.items()}
    ordered = sorted(rows, key=lambda row: [-(row[-1] or 0), *(9 if value is None else value for value in row)])
    limit = random.choice([2, 1000])
    facts = " ".join(f"{name}({a}, {b})." for name, table in bodies.tables.items() for a, b in table)
    facts += random.choice(["", " some(X, Y) :- p(X, _)."])  # where rules invent, groups are taken apart differently
    body = ", ".join(part[0] for part in parts)
    return f"{facts} ?({', '.join(head)}) :- {body} order by {len(head)} desc limit {limit}.", ordered[:limit]


@settings(max_examples=45)
@given(strategies.randoms(use_true_random=True))
def test_against_a_naive_evaluation(random):
    program, expected = generated(random)
    with connected(program, random.choice(["auto", "never", "always", "rules as data"])) as db:
        assert db.query("q1").fetchall() == expected, program


@settings(max_examples=8)
@given(strategies.randoms(use_true_random=True))
def test_the_decomposition_the_script_and_a_proof_agree(random):
    program, expected = generated(random)
    with connected(program) as db, connected(db.decompose()) as decomposed:
        assert decomposed.query("q1").fetchall() == expected, program
        assert duckdb.connect().execute(db.sql()).fetchall() == expected, program
        for row in [row for row in expected if None not in row][:1]:
            proof = str(db.why("q1", row))
            assert "← fact at" in proof and not re.search("stage|group [0-9]|#", proof), program


SALES = """sale(1, north, 10). sale(2, north, 30). sale(3, north, 30). sale(4, south, 5). tags(a, "x;y")."""
REDUCED = {
    "count(distinct V)": 3,
    "median(V)": 20,
    "round(stddev(V), 3)": 13.15,
    "arg_min(R, V)": "south",
    "arg_max(I, V)": 2,
    'string_agg(R, "/")': "north/north/north/south",
    "round(sum(V) / count(I), 1)": 18.8,
}
WINDOWED = {
    "row_number() over (partition by R order by V desc)": [3, 1, 2, 1],
    "rank() over (order by V desc)": [3, 1, 1, 4],
    "dense_rank() over (order by V desc)": [2, 1, 1, 3],
    "lag(V) over (partition by R order by I)": [None, 10, 30, None],
    "lead(V, 2, 0) over (order by I)": [30, 5, 0, 0],
    "sum(V) over (order by V)": [15, 75, 75, 5],
    "max(V) over (partition by R)": [30, 30, 30, 5],
}
WINDOWS = ", ".join(f"W{number} = {window}" for number, window in enumerate(WINDOWED))
EVERY_FORM = f"""{SALES}
    [reduced] ?({", ".join(REDUCED)}) :- sale(I, R, V).
    [windowed] ?(I, {", ".join(f"W{number}" for number in range(len(WINDOWED)))}) :- sale(I, R, V), {WINDOWS}.
    [unnested] ?(T, N) :- tags(_, Tags), T = unnest(split(Tags, ";")), N = unnest(generate_series(1, 2)).
    [optional] ?(I, J) :- sale(I, R, V), optional (sale(J, R, V), J > I), (V > 20 ; R = south).
"""


def test_aggregates_windows_and_lists():
    with connected(EVERY_FORM) as db:
        found = {label: result.fetchall() for label, result in db.query_all().items()}
    assert list(map(str, found["reduced"][0])) == list(map(str, REDUCED.values()))
    assert [list(column) for column in zip(*found["windowed"])][1:] == list(WINDOWED.values())
    assert found["unnested"] == [("x", 1), ("x", 2), ("y", 1), ("y", 2)]
    assert found["optional"] == [(2, 3), (3, None), (4, None)]


def test_alternatives_do_not_multiply():
    groups = ", ".join(f"(a(X, {n}) ; b(X, {n}))" for n in range(20))
    with connected(" ".join(f"{'ab'[n % 2]}(k, {n})." for n in range(20)) + f" ?(X) :- {groups}.") as db:
        assert db.query("q1").fetchall() == [("k",)] and db.decompose().count(":-") < 100


def test_a_parameter_is_a_value(write, cli):
    write("p.dlgp", """e("it's", 1). e(b, 2.5). ?(X, N) :- e(X, N), (X = $name ; N = $n).""")
    assert cli("run", "p.dlgp", "--param", "name=it's", "--param", "n=2.50")[1] == "X,N\nb,2.5\nit's,1\n"
    with connected("e(a, 1). e(b, 2). ?(X) :- e(X, N), N > $least.") as db:
        assert [db.query("q1", params={"least": n}).fetchall() for n in (1, 0)] == [[("b",)], [("a",), ("b",)]]


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("?(X, Y) :- (p(X, Y) ; q(X)).", "`Y` is used outside a group, but gets a value in only some"),
        ("q(N) :- q(X), N = rank() over (order by X). ?(X) :- q(X).", "a window cannot be inside a recursion"),
        ("q(Y) :- p(X, _), optional (q(X), p(X, Y)). ?(X) :- q(X).", "`q` is optional in a rule that it depends on"),
        ("q(X) :- p(X, _), not (q(X), p(X, X)). ?(X) :- q(X).", "a cycle runs through negation: q → not q"),
        ("?(X) :- p(X, $n).", "the parameter $n has no value"),
        ("?(X) :- p(X, Y) order by Y.", "`Y` is not a column of the answer"),
        ("?(X) :- p(X, Y) AND Y > 1.", "atoms are joined by `,`"),
        ("?(X) :- p(X, Y), Y IS NULL.", "is_unknown(X)"),
        ("?(X) :- p(X, Y), Y IN (1, 2).", "(X = a ; X = b)"),
    ],
)
def test_what_has_no_meaning_is_refused(program, message):
    with pytest.raises(dyadsql.RuleError, match=re.escape(message)):
        answers(f"p(1, 2). {program}")


def test_the_rows_without_a_partner_come_once_on_large_data():
    with connected("?(B) :- sale(S), optional refund(S, B).", "always") as db:
        db.register("sale", [(n,) for n in range(5)])
        db.register("refund", [(1, 7), (2, 8)])
        assert db.query("q1").fetchall() == [(7,), (8,), (None,)]
