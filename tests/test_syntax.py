import re

import pytest
from helpers import CASES, ROOT, answers, connected
from hypothesis import given, settings, strategies

import dyadsql
from dyadsql.syntax import parse_dlgp
from dyadsql.syntax.chasebench import parse_chasebench
from dyadsql.syntax.vadalog import parse_vadalog

VADALOG = """% A comment.
@input("edge"). @bind("edge", "csv", "elsewhere/", "edges.csv"). @mapping("edge", 0, "from", "int").
@output("path"). @mapping("path", 0, "start", "int").
path(X, Y) :- edge(X, Y).
path(X, Z) :- path(X, Y), edge(Y, Z).
"""
CHASEBENCH = 'src(?x, ?y), src(?y, "b c") -> t(?x, ?Z) .\nt(?x,?a), t(?x,?b) -> ?a = ?b .\nq1(?x) <- t(?x, ?y) .'


@pytest.mark.parametrize(
    ("program", "expected"),
    [
        ('p(acme). q("acme"). ?(X) :- p(X), q(X).', {("acme",)}),
        ("<p>(<a>). ?(X) :- p(X).", {("a",)}),
        ("@prefix e: <http://e/> e:p-q(e:a). ? (X) :- <http://e/p-q>(X).", {("http://e/a",)}),
        ("@prefix : <http://e/> :p(:a). ?(X):-:p(X).", {("http://e/a",)}),
        ("@base <http://e/> p(a). ?(X) :- <http://e/p>(X).", {("http://e/a",)}),
        ("@top thing p(a, b). ?(X) :- thing(X).", {("a",), ("b",)}),
        ("@una @facts [f] p(a). @rules [r] q(X) :- p(X). @constraints @queries ? :- q(a).", {()}),
        ('p("x"@EN). p("+05"^^xsd:integer). p(true). ?(X) :- p(X).', {("x@en",), ("5",), ("true",)}),
        ("p(1e3). p(-2). p(+4). ?(X) :- p(X).", {(1000,), (-2,), (4,)}),
        ('p(\'a\\tb\'). p("""x\n"y" z"""). p("\\u00e9"). ?(X) :- p(X).', {("a\tb",), ('x\n"y" z',), ("é",)}),
        ("p(a). ?(X, k, 3) :- p(X).", {("a", "k", 3)}),
        ("p(a) :- . ?(X) :- p(X).", {("a",)}),
        ("?() :- .", {()}),
        ("p(a, a). p(a, b). ?(X, Y) :- p(X, Y), X = Y.", {("a", "a")}),
        ("p(a). p(b). ?(X) :- p(X), X = b.", {("b",)}),
        ("p(a). ?(X) :- p(X), a = b.", set()),
        ("p(a, b). on(). ?(X) :- p(X, _), p(_, _), on().", {("a",)}),
        ("p(5). ?(Y) :- p(X), Y = X-1, X<6. % X-1 is no name, and <6 no IRI", {(4,)}),
        ("p(1, 2). ?(X) :- p(X,Y),X<Y,Y>X.", {(1,)}),
        ("note(a). not(b). ?(X, Y) :- note(X), not(Y), not note(Y).", {("a", "b")}),
    ],
)
def test_dlgp(program, expected):
    assert answers(program) == expected


def test_an_unlabelled_query_is_named_by_its_place():
    with connected("p(a). ?(X) :- p(X). [second] ?() :- p(_). ?() :- p(b).") as db:
        assert list(db.query_all()) == ["q1", "second", "q3"]


def test_an_error_shows_the_file_the_place_the_line_and_a_hint(write):
    with pytest.raises(dyadsql.RuleError) as caught, connected() as db:
        db.load_rules(write("r.dlgp", "p(a).\nq(X) :- p(X); r(X).").name)
    assert str(caught.value).splitlines() == [
        "r.dlgp:2:13: syntax error at `;`",
        "  2 | q(X) :- p(X); r(X).",
        "    |             ^",
        "hint: alternatives are written in brackets, as in (vip(C) ; spent(C, S), S > 900)",
    ]


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("p(a)\np(b).", "a statement ends with `.`"),
        ('p("a).', "not closed"),
        ("p(X) <- q(X).", "head :- body"),
        ("-- a note\np(a).", "a comment starts with `%`"),
        ("p(count(*)) :- q(X).", "count(_)"),
        ("p(X) :- q(X), NOT r(X).", "`not p(X)`"),
        ("p(X) :- q(X) AND r(X).", "joined by `,`"),
        ("p(X) :- q(X), X is null.", "is_unknown"),
        ("e:p(a).", "prefix `e:` is not declared"),
        ('p("\\q").', "no escape"),
        ("?(Nme) :- p(Name).", "did you mean `Name`"),
        ("p(X) :- q(X), Y > 1.", "`Y` is used in a comparison"),
        ("p(X) :- q(X), not r(X, Y).", "`Y` is used in a negated atom"),
        ("p(lowr(X)) :- q(X).", "did you mean `lower`"),
        ("p(lower(X, X)) :- q(X).", "cannot take 2"),
        ("p(X) :- q(X), sum(X) > 1.", "must be a whole argument of the head"),
        ("p(N, sum(X)) :- q(X).", "`N` is used in the head of a rule that aggregates"),
        ("not p(X) :- q(X).", "a head holds only"),
        ("p(X) :- q(a => X, Y).", "all of its columns or none"),
        ("a = b.", "cannot equate"),
        ("p(a). ?(X) :- p(X, _).", "has 2 arguments here, but 1"),
        ("[a] ?() :- p(a). [a] ?() :- p(b).", "already used"),
        ('@input("p").', "not DLGP"),
        ("p(" + "a, " * 2000 + "a).", "more than 2,000 arguments"),
        ("p(a) :- " + "q(a), " * 2000 + "q(a).", "more than 2,000 atoms"),
        ("p(" + "abs(" * 5000 + "1" + ")" * 5001 + ".", "more than 200 levels"),
        ("p(A20) :- q(A0), " + ", ".join(f"A{n + 1} = A{n} + A{n}" for n in range(20)) + ".", "5,000 terms"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(program, message):
    with pytest.raises(dyadsql.RuleError, match=re.escape(message)), connected(program) as db:
        db.query_all()


def test_a_rule_file_past_the_limit_is_refused_unread(write):
    with write("big.dlgp", "").open("wb") as file:
        file.truncate(300 * 2**20)
    with pytest.raises(dyadsql.RuleError, match="more than 256 MB"), connected() as db:
        db.load_rules("big.dlgp")


def test_the_largest_programs_promised_work():
    chain = ", ".join(f"e(X{n}, X{n + 1})" for n in range(300))
    assert answers(f"e(a, a). e(a, b). e(b, a). e(c, d). ?(X0) :- {chain}.") == {("a",), ("b",)}
    assert answers("p(1). ?(Y) :- p(X), Y = " + "abs(" * 150 + "X" + ")" * 150 + ".") == {(1,)}
    rules = "".join(f"p{n + 1}(X) :- p{n}(X).\n" for n in range(50_000))
    assert answers(f"p0(a). {rules} ?(X) :- p50000(X).") == {("a",)}


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("owns(a, b). ?(X) :- own(X, _).", "(?s)`own` has neither data nor rules.*did you mean `owns`"),
        ("q(a). p(X, N) :- q(X). ?(count(X)) :- p(X, _).", "every match in which `_` is an invented value"),
        ("q(a). p(Compnay) :- q(Company). ?(X) :- p(X).", "(?s)`Compnay` is only in the head.*did you mean `Company`"),
    ],
)
def test_slips_are_warned_about(program, message):
    with dyadsql.connect() as db, pytest.warns(dyadsql.RuleWarning, match=message):
        db.add_rules(program)
        db.query("q1")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_rule_files_in_any_encoding(write, encoding, line_end):
    with connected() as db:
        db.load_rules(write("r.dlgp", f'% café{line_end}p("Zoë €").{line_end}?(X) :- p(X).'.encode(encoding)))
        assert db.query("q1").fetchall() == [("Zoë €",)]


def test_a_chasebench_folder(write, cli):
    write("s/dependencies/s.st-tgds.txt", CHASEBENCH.rpartition("\n")[0])
    write("s/queries/q.txt", CHASEBENCH.rpartition("\n")[2])
    write("s/schema/s.s-schema.txt", "src {\n a : STRING,\n b : STRING\n}")
    write("s/data/src.csv", "1.0,a\na,b c\n")
    assert cli("run", "s")[:2] == (0, "X\n1.0\n")


def test_a_vadalog_program_finds_its_file_by_name(write, cli):
    write("v/p.vada", VADALOG)
    write("v/input/edges.csv", "1,2\n2,3\n")
    assert cli("run", "v")[:2] == (0, "start,X2\n1,2\n1,3\n2,3\n")
    write("v/p.vada", VADALOG + '@post("path", "orderby(1)").')
    assert "`@post` is not supported" in cli("run", "v")[2]


SEEDS = [VADALOG, CHASEBENCH, *(case.read_text() for case in CASES), (ROOT / "data/orders/orders.dlgp").read_text()]
PIECES = [
    *"()[]<>.,:-?!=@\"'\\%_^|+*/{}\n\0",
    "not ",
    ":-",
    "=>",
    "sum(",
    "1e999",
    "\\u0000",
    "\ud800",
    "@prefix ",
    "X",
]


@settings(max_examples=1500)
@given(strategies.randoms(use_true_random=True))
def test_damaged_rule_text_raises_only_our_errors(random):
    text = random.choice(SEEDS)
    for _ in range(random.randint(1, 3)):
        at = random.randrange(len(text))
        text = text[:at] + random.choice([*PIECES, ""]) + text[at + random.choice([0, 1, 1, 5]) :]
    readers = (parse_dlgp, lambda t: parse_chasebench(t, "f"), lambda t: parse_vadalog(t, ROOT / "data" / "f.vada"))
    for read in readers:
        try:
            assert read(text) is not None
        except dyadsql.Error as error:
            assert str(error)


def test_a_value_that_lacks_its_quotes_is_warned_about(write, cli):
    write("supplies.csv", "firm,part\nAcme,rim\nBolt Ltd,nut\n")
    assert 'write "Acme" in quotes' in cli("run", "supplies.csv", "-q", "?(P) :- supplies(Acme, P).")[2]


def test_a_chasebench_rule_mixes_atoms_equalities_and_quoted_brackets():
    program, _ = parse_chasebench('p(?x, "a), q(b") , r (?x,?y), ?x = ?y, s(?y) -> t(?x), u(?y) .', "rules.txt")
    (rule,) = program.rules
    assert [atom.predicate for atom in rule.atoms()] == list("tuprs")
    assert rule.body[0].terms[1].text == "a), q(b"
    with pytest.raises(dyadsql.RuleError, match="one atom before"):
        parse_chasebench("q(?x), r(?x) <- p(?x) .", "query.txt")
