"""Nemo programs: its answers, or a refusal that names the form."""

import pytest

import dyadsql


@pytest.fixture
def run(write):
    def run(text, **options):
        with dyadsql.connect() as db:
            db.load_rules(write("p.rls", f"{text}\n@output r ."))
            result = db.query("r", **options)
            assert result.complete
            return {",".join(map(str, row)) for row in result}

    return run


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("@prefix e: <http://e/> . p(e:a). p(B). p(0x1F). r(?x) :- p(?x).", {"http://e/a", "B", "31"}),
        ("p(7). p(-7). p(0). p(a). r(?x / 2, REM(?x, 2), 14 / ?x) :- p(?x).", {"3,1,2", "-3,-1,-2"}),
        ("p(0.1). r(?x + 0.2) :- p(?x).", {"0.30000000000000004"}),
        ("p(9223372036854775807). p(1). r(?x + 1) :- p(?x).", {"2"}),
        ('p("b"). p(3). p(1). r(?x) :- p(?x), ?x > 2.', {"3"}),
        ("p(1, 2). p(-1, 2). p(2, 3). r(?x * ?x, #sum(?y)) :- p(?x, ?y).", {"1,2", "4,3"}),
        ("p(1, 2). p(3, 2). r(#sum(?y, ?x) + 1) :- p(?x, ?y).", {"5"}),
        ("p(1). r(#count(?x)) :- p(?x), ?x > 4.", set()),
        ("p(1, 2). p(2, 2). q(5, 5). r(?x) :- p(?x, _), ~p(?u, ?x).", {"1"}),
        ("p(1). q(?x, !y), s(!y) :- p(?x). r(?x) :- q(?x, ?y), s(?y).", {"1"}),
        ('p("hello"). r(SUBSTR(?x, 0, 3), STRAFTER(?x, "l"), f"{?x}:{STRLEN(?x) * 2}") :- p(?x).', {"he,lo,hello:10"}),
        ('p("ab"). p("c"). /* a test */ r(UCASE(?x)) :- p(?x), CONTAINS(?x, "a").', {"AB"}),
        ('p("2021-03-04T10:00:00Z"). p("x"). r(?x) :- p(?x), STRLEN(?x) > 2.', {"2021-03-04T10:00:00Z"}),
        ('p("012"). p("x"). r(INT(?x)) :- p(?x).', {"12"}),
        ("p(0.49999999999999994). p(-2.5). r(INT(ROUND(?x))) :- p(?x).", {"0", "-2"}),
        ("@parameter $n = 2 . @parameter $m = $n + 1 . r($m).", {"3"}),
    ],
)
def test_answers(run, text, rows):
    assert run(text) == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('p(a). q("a"). r(?x) :- p(?x), q(?x).', "`a` as an IRI and as a string"),
        ("p(1). p(1.0). r(?x) :- p(?x).", "`1` as an integer and as a double"),
        ('p(7). p("8"). r(?x) :- p(?x), ?x > 2.', "`>` of what can be an integer or a string"),
        ("p(1). q(?x, !y) :- p(?x). r(#count(?y)) :- q(?x, ?y).", "an aggregate of what can be a null"),
        ("p(1). q(?x, !y) :- p(?x). r(?x) :- q(?x, ?y), ~p(?y).", "a negation of what can be a null"),
        (r'p("José"). r(?x) :- p(?x), REGEX(?x, "^\w+$").', "the pattern"),
        ('r("tea"@en).', "language tag"),
        ("p(1). r(DATATYPE(?x)) :- p(?x).", "p.rls:1:9: `DATATYPE`"),
        ('@import r :- csv{resource="http://example.org/r.csv"} .', "not from a local file"),
        ("@import r :- sparql{} .", "`sparql` is not supported"),
        ("@source r[1]: load .", "`@source` is not supported"),
    ],
)
def test_refusals(run, text, message):
    with pytest.raises(dyadsql.RuleError) as refusal:
        run(text)
    assert message in str(refusal.value)


def test_cells_are_read_as_nemo_reads_them(write, run):
    write("d.csv", 'name;n\n<x y>;007\n a ;x\n"""q""";+5\ntwo words;1\n')
    options = 'dsv{resource="d.csv", delimiter=";", ignore_headers=true'
    assert run(f"@import r :- {options}}} .") == {"x y,7", "a,x", "q,5", "two words,1"}
    assert run(f"@import r :- {options}, format=(skip, int), limit=3}} .") == {"7", "5"}


def test_a_parameter_takes_another_value(write, run, cli):
    assert run("@parameter $n = 2 . p(1). p(3). r(?x) :- p(?x), ?x > $n.", params={"n": 0}) == {"1", "3"}
    write("b.csv", "5\n"), write("q.rls", '@parameter $f = "a" . @import r :- csv{resource=f"{$f}.csv"} . @output r .')
    assert cli("run", "q.rls", "--param", "f=b")[:2] == (0, "X1\n5\n")


def test_an_import_that_changes_is_typed_again(write):
    write("n.csv", "7\n")
    with dyadsql.connect() as db:
        db.load_rules(write("p.rls", '@import n :- csv{resource="n.csv"} . r(?x / 2) :- n(?x). @output r .'))
        assert db.query("r").fetchall() == [(3,)]
        write("n.csv", "9\nword\n")
        assert db.query("r").fetchall() == [(4,)]
