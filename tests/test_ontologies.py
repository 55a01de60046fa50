"""RDF data and OWL ontologies."""

import datetime
import gzip
import re
import sys
from decimal import Decimal

import pytest
from helpers import ROOT

import dyadsql

OWL = "http://www.w3.org/2002/07/owl#"
RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
TURTLE = f"""@prefix : <http://x/> . @prefix owl: <{OWL}> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> .
    @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> . @prefix rdf: <{RDF}> .\n"""

# Whoever runs something is a boss, each firm is run by someone, and whatever a boss runs is busy.
ONTOLOGIES = {
    "o.ofn": """Prefix(:=<http://x/>) Ontology(<http://x/o>
        EquivalentClasses(:Boss ObjectSomeValuesFrom(:runs owl:Thing))
        SubClassOf(Annotation(rdfs:comment "c") :Firm ObjectSomeValuesFrom(ObjectInverseOf(:runs) owl:Thing))
        SubClassOf(:Boss ObjectAllValuesFrom(:runs :Busy)) ClassAssertion(:Firm :acme))""",
    "o.ttl": f"""{TURTLE} :Boss owl:equivalentClass [ owl:onProperty :runs ; owl:someValuesFrom owl:Thing ] ;
        rdfs:subClassOf [ a owl:Restriction ; owl:onProperty :runs ; owl:allValuesFrom :Busy ] .
        :Firm rdfs:subClassOf [ owl:onProperty [ owl:inverseOf :runs ] ; owl:minCardinality 1 ] . :acme a :Firm .""",
    "o.owx": f"""<Ontology xmlns="{OWL}" xml:base="http://x/"><Prefix name="" IRI="http://x/"/>
        <ObjectPropertyDomain><ObjectProperty IRI="runs"/><Class abbreviatedIRI=":Boss"/></ObjectPropertyDomain>
        <SubClassOf><Class IRI="Firm"/><ObjectMinCardinality cardinality="1">
          <ObjectInverseOf><ObjectProperty IRI="runs"/></ObjectInverseOf></ObjectMinCardinality></SubClassOf>
        <SubClassOf><Class IRI="Boss"/>
          <ObjectAllValuesFrom><ObjectProperty IRI="runs"/><Class IRI="Busy"/></ObjectAllValuesFrom></SubClassOf>
        <ClassAssertion><Class IRI="Firm"/><NamedIndividual IRI="acme"/></ClassAssertion></Ontology>""",
    "o.owl": f"""<!DOCTYPE rdf:RDF [<!ENTITY x "http://x/">]><rdf:RDF xmlns="http://x/" xmlns:rdf="{RDF}"
        xmlns:owl="{OWL}" xmlns:rdfs="http://www.w3.org/2000/01/rdf-schema#"><Firm rdf:about="&x;acme"/>
        <owl:Class rdf:about="&x;Busy"><owl:intersectionOf rdf:parseType="Collection">
          <owl:Class rdf:about="&x;Firm"/></owl:intersectionOf></owl:Class></rdf:RDF>""",
}


def ask(query, *paths):
    with dyadsql.connect() as db:
        for path in paths:
            db.load_rules(path)
        result = db.query(query)
        assert result.complete
        return {tuple(v.removeprefix("http://x/") if isinstance(v, str) else v for v in row) for row in result}


@pytest.mark.parametrize("name", ONTOLOGIES)
@pytest.mark.parametrize("zipped", [False, True])
def test_each_syntax(write, name, zipped):
    text = ONTOLOGIES[name].encode()
    path = write(f"{name}.gz", gzip.compress(text)) if zipped else write(name, text)
    assert ask("?(X) :- :Busy(X).", path) == ask("?(X) :- Busy(X).", path) == {("acme",)}


def test_each_axiom_becomes_what_the_manual_says(write):
    rows = re.findall(r"(?m)^\| `([A-Z]\w+\(.*\))` \| `(.*)` \|$", (ROOT / "docs/formats.md").read_text())
    assert len(rows) > 20
    for axiom, rules in rows:
        named = re.sub(r"\b([a-z]|[A-Z])\b", r":\1", axiom)
        with dyadsql.connect() as db:
            db.load_rules(write("o.ofn", f"Prefix(:=<>) Ontology({named})"))
            program = db._session.program
        found = " ".join(
            str(rule).replace(" :- .", ".") for rule in program.statements() if "NamedIndividual" not in str(rule)
        )
        assert (re.sub(r"<(?:\S*#)?(\w+)>", r"\1", found), program.omissions) == (rules, ())


def test_literals_keep_their_types(write):
    write(
        "d.ttl",
        f"""{TURTLE} :a :n 10, 9 ; :price 4.50 ; :ok true ; :born "2001-02-03"^^xsd:date ; :zip "007" ;
        :at "2026-01-01T01:00:00+01:00"^^xsd:dateTime ; :says "a \\"b\\" > \\\\\\n\\U0001F600"@EN, "_:b" .""",
    )
    assert ask(
        "?(max(N), P, B, D, Z, T) :- n(X, N), price(X, P), ok(X, B), born(X, D), zip(X, Z), at(X, T).", "d.ttl"
    ) == {
        (10, Decimal("4.5"), True, datetime.date(2001, 2, 3), "007", datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC))
    }
    assert ask("?(T) :- says(_, T).", "d.ttl") == {('a "b" > \\\n😀@en',), ("_:b",)}


def test_blank_nodes_are_invented_values_of_their_own_file(write, cli):
    write("a.nt", '# one\r\n<http://x/a>\t<http://x/p> _:b. # two\r\n\r\n_:b <http://x/q> "\\u00e9\\U0001F600" .')
    write("b.nt", '_:b <http://x/q> "other" .\n'), write("empty.nt", "")
    assert ask("?(X, V) :- p(X, B), q(B, V).", ".") == {("a", "é😀")} and ask("?(B) :- p(_, B).", ".") == set()
    assert cli("run", "-d", "t=a.nt", "-q", "?(P) :- t(_, P, _).")[1] == "P\nhttp://x/p\nhttp://x/q\n"


def test_an_ontology_meets_rules_and_tables(write):
    (
        write("o.ofn", ONTOLOGIES["o.ofn"]),
        write("Firm.csv", "name\nbolt\n"),
        write("more.ttl", f"{TURTLE} :cog a :Firm ."),
    )
    write("r.dlgp", "Firm(dent). [q] ?(X) :- :Busy(X).")
    assert ask("q", ".") == {("acme",), ("bolt",), ("cog",), ("dent",)}


def test_a_changed_graph_is_seen(write):
    with dyadsql.connect() as db:
        db.load_data(write("d.ttl", f"{TURTLE} :a a :A ."))
        assert len(db.query("?(X) :- A(X).")) == 1
        write("d.ttl", f"{TURTLE} :a a :B . :b a :B . :B rdfs:subClassOf :A .")
        db.insert("B", [("http://x/c",)])
        assert len(db.query("?(X) :- A(X).")) == 3


@pytest.mark.parametrize(
    ("triples", "cited"),
    [
        (":A rdfs:subClassOf [ owl:unionOf (:B :C) ] .", "SubClassOf(A ObjectUnionOf(B C))"),
        (":a owl:sameAs :b .", "SameIndividual(a b)"),
        ("<http://x/o> owl:imports <http://x/other> .", "Import(<http://x/other>)"),
        (":A owl:subClassOf :B .", "Triple(A subClassOf B)"),
        (":A owl:unionOf _:l . _:l rdf:first :B ; rdf:rest _:l .", "Triple(A unionOf _)"),
    ],
)
def test_an_omission_is_listed_and_feeds_no_negation(write, cli, triples, cited):
    write("o.ttl", f"{TURTLE} :a a :A . :b a :B . {triples}")
    status, out, messages = cli("run", "o.ttl", "-q", "[all] ?(X) :- A(X).", "-q", "[others] ?(X) :- A(X), not B(X).")
    assert (status, out) == (3, "# all\nX\nhttp://x/a\n\n# others\nX\n") and f"o.ttl: {cited}" in messages
    assert cited in cli("check", "o.ttl")[1]


def test_an_import_is_found_among_the_files(write):
    (
        write("a.ttl", f"{TURTLE} <http://x/a> owl:imports <http://x/o> . :bolt a :Firm ."),
        write("o.ofn", ONTOLOGIES["o.ofn"]),
    )
    assert ask("?(X) :- Busy(X).", "a.ttl", "o.ofn") == {("acme",), ("bolt",)}


def test_messages_cite_the_axiom(write, cli):
    write("o.ofn", ONTOLOGIES["o.ofn"])
    assert "o.ofn: SubClassOf(Boss ObjectAllValuesFrom(runs Busy))" in cli("why", "o.ofn", "--fact", "Busy(:acme)")[1]
    write("k.ttl", f"{TURTLE} :boss a owl:FunctionalProperty . :a :boss :b, :c .")
    status, _, messages = cli("run", "k.ttl", "-q", "? :- boss(_, _).")
    assert status == 4 and "k.ttl: FunctionalObjectProperty(boss)" in messages
    write("d.ttl", f"{TURTLE} [] a owl:AllDisjointClasses ; owl:members (:A :B :C) . :a a :A, :C .")
    assert "DisjointClasses(A B C)" in cli("validate", "d.ttl")[2]


@pytest.mark.parametrize(
    ("triples", "members"),
    [
        (":A owl:equivalentClass [ owl:oneOf (:a) ] .", {("a",)}),
        ("owl:Thing rdfs:subClassOf :A . :a :d 1 . :d rdfs:subPropertyOf :e . :e rdfs:subPropertyOf :f .", {("a",)}),
        (
            ":a a [ owl:onProperty :d ; owl:someValuesFrom xsd:token ] . "
            "[ owl:onProperty :d ; owl:someValuesFrom xsd:string ] rdfs:subClassOf :A .",
            {("a",)},
        ),
        (
            ":T a rdfs:Datatype ; owl:equivalentClass xsd:byte . :a :d 1 . :b :d 300, 'x' . "
            "[ owl:onProperty :d ; owl:someValuesFrom :T ] rdfs:subClassOf :A .",
            {("a",)},
        ),
    ],
)
def test_nominals_things_and_datatypes(write, triples, members):
    assert ask("?(X) :- A(X).", write("o.owl", f"\ufeff{'#' * 60}\n{TURTLE} {triples}")) == members


@pytest.mark.parametrize(
    "triples",
    [
        ":A owl:disjointWith :B . [] a :A, :B .",
        ":d a owl:FunctionalProperty . [] :d 1, 2 .",
        ":p a owl:FunctionalProperty . :a :p [ a :A ], [ a :B ] . :A owl:disjointWith :B .",
        ":d rdfs:range xsd:dateTime . :a a [ owl:onProperty :d ; owl:someValuesFrom xsd:integer ] .",
        ":d rdfs:range xsd:int . :a :d 9999999999 .",
    ],
)
def test_a_violation_stops_a_run_and_is_listed(write, cli, triples):
    write("o.ttl", f"{TURTLE} {triples}")
    assert cli("run", "o.ttl", "-q", "? :- 1 < 2.")[0] == cli("validate", "o.ttl")[0] == 4


def test_an_aggregate_that_leaves_out_blank_nodes_says_so(write, cli):
    write("d.ttl", f"{TURTLE} :a :name 'A' . [] :name 'B' .")
    _, out, messages = cli("run", "d.ttl", "-q", "?(count(N)) :- name(Who, N).")
    assert out.split()[1] == "1" and "`Who` is a blank node" in messages


def test_an_ambiguous_name_is_refused(write):
    with pytest.raises(dyadsql.RuleError, match="could be <http://x/A> or <http://y/A>"):
        ask("?(X) :- A(X).", write("d.ttl", f"{TURTLE} :a a :A, <http://y/A> ."))


LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.nt", "<http://a> <http://b> <http://c> .\n<http://a> <http://b> <htt", "line 2"),
        ("a.nt", ONTOLOGIES["o.ttl"], "line 1 is not N-Triples"),
        ("a.nt.gz", gzip.compress(b"<http://a> <http://b> <http://c> .\n" * 999)[:-20], "cut off"),
        ("a.ttl", ONTOLOGIES["o.ttl"][:-12], "not Turtle"),
        ("a.rdf", ONTOLOGIES["o.owl"][:-12], "not RDF/XML"),
        ("a.ofn", ONTOLOGIES["o.ofn"][:-12], "cut off"),
        ("a.ofn", "Ontology(" + "A(" * 9999 + ")" * 10000, "levels deep"),
        ("a.ofn", "Ontology(SubClassOf(<a> ObjectComplementOf()))", "no construct like ObjectComplementOf()"),
        ("a.owl", "<html xmlns='http://www.w3.org/1999/xhtml'/>", "not RDF/XML"),
        ("a.owx", ONTOLOGIES["o.owl"], "not OWL/XML"),
        ("a.rdf", ONTOLOGIES["o.owx"], "not RDF/XML"),
        ("a.owl", f'<!DOCTYPE r [<!ENTITY e0 "ha">{LAUGHS}]><r>&e9;</r>', "may expand"),
        ("a.owx", '<!DOCTYPE r [<!ENTITY e SYSTEM "beside.txt">]><r>&e;</r>', "from elsewhere"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_a_broken_file_is_refused(write, cli, name, content, message):
    status, _, messages = cli("run", write(name, content).name, "-q", "? :- p(_).")
    assert status == 2 and name in messages and message in messages


def test_a_missing_extra_is_named(write, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyoxigraph", None)
    assert "dyadsql[rdf]" in cli("run", write("o.ttl", ONTOLOGIES["o.ttl"]))[2]


def test_forbackbench(write, cli):
    (
        write("s/dependencies/one-st-tgds.txt", "src(?X) -> A(?X) ."),
        write("s/dependencies/two-st-tgds.txt", "src(?X) -> B(?X) ."),
    )
    write("s/queries/Chasebench/Q1/Q1.txt", "Q1(?0) <- A(?0) ."), write("s/queries/other/Q1.txt", "not ours")
    write("s/data/one/small/src.csv", "a\n")
    assert cli("run", "s")[1].split()[1:] == ["a"]
    write("s/data/two/small/src.csv", "b\n")
    assert "2 data sets" in cli("run", "s")[2]
    assert [cli("run", f"s/data/{name}/small")[1].split()[1:] for name in ("one", "two")] == [["a"], []]
