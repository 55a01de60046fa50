"""RDF data and OWL ontologies."""

import datetime
import gzip
import re
import sys
from decimal import Decimal

import duckdb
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
    rows = re.findall(r"(?m)^\| `([A-Z]\w+\(.*\))` \| `(.*)` \|$", (ROOT / "docs/ontologies.md").read_text())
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
        (":a owl:sameAs [] .", "SameIndividual(a _)"),
        (":exactly rdfs:subPropertyOf owl:sameAs .", "SubObjectPropertyOf(exactly sameAs)"),
        (
            ":C rdfs:subClassOf [ owl:onProperty :p ; owl:maxCardinality 2 ] .",
            "SubClassOf(C ObjectMaxCardinality(2 p))",
        ),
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


def test_omissions_are_grouped_and_only_those_that_reach_a_query_cost_it(write, cli):
    swrl = "@prefix swrl: <http://www.w3.org/2003/11/swrl#> ."
    rule = "[] a swrl:Imp ; swrl:body ([ swrl:classPredicate :E ]) ; swrl:head ([ swrl:classPredicate :F ]) ."
    unions = ":B rdfs:subClassOf [ owl:unionOf (:C :D) ] . :G rdfs:subClassOf [ owl:unionOf (:H :I) ] ."
    write("o.ttl", f"{TURTLE} {swrl} :a a :A, :C, :F . {rule} {unions}")
    status, out, messages = cli("run", "o.ttl", "-q", "?(count(X)) :- A(X).", "--strict")
    assert (status, out) == (0, "count(X)\n1\n") and messages.count("none reaches the query") == 2
    assert cli("run", "o.ttl", "-q", "?(count(X)) :- F(X).")[0] == 3
    count = ("run", "o.ttl", "-q", "?(count(X)) :- C(X).")
    status, _, messages = cli(*count)
    assert status == 3 and "2 axioms left out" in messages and "* o.ttl: SubClassOf(B" in messages
    assert "- o.ttl: SubClassOf(G" in messages
    assert (cli(*count, "--strict")[0], cli(*count, "--strict", "--ignore-unsupported")[:2]) == (2, (0, out))


SAME = f"""{TURTLE} :b owl:sameAs :a . :b owl:sameAs :c . :a a :P ; :age 3 . :c :age 3 ; :knows :d, [ a :P ] . :d a :P .
    :d :knows :b . :age a owl:FunctionalProperty .
    :Fan owl:equivalentClass [ owl:onProperty :knows ; owl:hasValue :c ] ."""


@pytest.mark.parametrize(
    ("query", "rows"),
    [
        ("?(X, A) :- age(X, A).", {("a", 3), ("b", 3), ("c", 3)}),
        ("?(count(X), sum(A)) :- age(X, A).", {(1, 3)}),
        ("?(X) :- Fan(X).", {("d",)}),
        ("?(Y) :- knows(:b, Y).", {("d",)}),
        ("? :- knows(:a, Y), P(Y), knows(Y, :c).", {()}),
        ("?(X) :- knows(:d, X), X != :c.", set()),
        ("?(X) :- owl:sameAs(:c, X).", {("a",), ("b",), ("c",)}),
        ("?(N) :- age(X, _), paid(X, N).", {(5,), (6,)}),
        ("SELECT DISTINCT object FROM knows WHERE subject = 'http://x/b'", {("d",)}),
    ],
)
def test_two_names_of_one_thing(write, query, rows):
    write("paid.csv", "who,n\nhttp://x/b,5\nhttp://x/c,6\n,7\n")
    assert ask(query, write("o.ttl", SAME), "paid.csv") == rows


def test_synonyms_in_proofs_scripts_and_violations(write, cli):
    write("o.ttl", SAME + " :a :friend [ :age 9 ] .")
    assert "SameIndividual" in cli("why", "o.ttl", "--fact", "Fan(:d)")[1]
    assert ask("?(A) :- friend(:c, F), age(F, A).", "o.ttl") == {(9,)}
    assert (
        len(duckdb.execute(cli("sql", write("p.ttl", SAME), "-q", "?(X) :- Fan(Y), knows(Y, X).")[1]).fetchall()) == 3
    )
    assert cli("validate", write("d.ttl", SAME + " :a owl:differentFrom :c ."))[0] == 4


CLASSES = """:A rdfs:subClassOf :B . :B rdfs:subClassOf [ owl:onProperty :r ; owl:someValuesFrom :C ] .
    :D owl:equivalentClass [ owl:onProperty :r ; owl:someValuesFrom :C ] . :x a :A ."""


@pytest.mark.parametrize(
    ("more", "below_d"),
    [
        ("", "ABD"),
        (":E rdfs:subClassOf :F, :G . :F owl:disjointWith :G .", "ABDE"),
        (":E rdfs:subClassOf [ owl:onProperty :r ; owl:hasValue :y ] . :y a :C .", "ABDE"),
        (
            ":E rdfs:subClassOf [ owl:onProperty :r ; owl:hasValue :y ] . :s rdfs:range :C ."
            ":F rdfs:subClassOf [ owl:onProperty :s ; owl:hasValue :y ] .",
            "ABD",
        ),
        (
            ":t a owl:FunctionalProperty . :r rdfs:subPropertyOf :t . :E rdfs:subClassOf "
            "[ owl:onProperty :t ; owl:someValuesFrom :C ], [ owl:onProperty :r ; owl:someValuesFrom owl:Thing ] ."
            ":F rdfs:subClassOf [ owl:onProperty :t ; owl:hasValue 1 ], [ owl:onProperty :t ; owl:hasValue 2 ] .",
            "ABDEF",
        ),
    ],
)
def test_subclasses_are_entailed_and_suppose_nothing_of_the_data(write, more, below_d):
    write("o.ttl", f"{TURTLE} {CLASSES} {more}")
    assert ask("?(C) :- rdfs:subClassOf(C, :D).", "o.ttl") == set(zip(below_d))
    assert ask("?(X) :- rdf:type(X, C), rdfs:subClassOf(C, :D).", "o.ttl") == {("x",)}


def test_types_puns_and_annotations(write):
    more = """:is rdfs:subPropertyOf rdf:type . :y :is :B . :x :A :y ; :nick "Ex" .
        :nick a owl:AnnotationProperty ; rdfs:subPropertyOf rdfs:label ."""
    write("o.ttl", f"{TURTLE} {CLASSES} {more}")
    assert ask("?(C) :- rdf:type(:x, C).", "o.ttl") == set(zip("ABD"))
    assert ask("?(X, Y, L) :- :A(X), :A(X, Y), D(Y), rdfs:label(X, L).", "o.ttl") == {("x", "y", "Ex")}


def test_a_text_that_spells_a_number_is_no_clash_even_where_a_key_merges_it(write):
    axioms = """:H rdfs:subClassOf [ owl:onProperty :m ; owl:someValuesFrom xsd:string ] . :m a owl:FunctionalProperty .
        :f rdfs:range xsd:integer . :h a :H ; :m "7" ; :f 7 ."""
    assert ask("?(X) :- H(X).", write("o.ttl", f"{TURTLE} {axioms}")) == {("h",)}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("g.nq", "<http://x/a> <http://x/n> _:b <http://x/g> .\n_:b <http://x/v> <http://x/c> <http://x/h> .\n"),
        ("g.trig", f"{TURTLE} :g {{ :a :n [ :v :c ] }} :h {{ }}"),
        ("g.jsonld", '{"@context": {"@vocab": "http://x/"}, "@id": "http://x/a", "n": {"v": {"@id": "http://x/c"}}}'),
        (
            "g.ofn",
            "Prefix(:=<http://x/>) Ontology(ObjectPropertyAssertion(:n :a _:b) ObjectPropertyAssertion(:v _:b :c))",
        ),
    ],
)
def test_more_syntaxes_and_named_blank_nodes(write, cli, name, content):
    assert ask("?(X, Y) :- n(X, B), v(B, Y).", write(name, content)) == {("a", "c")}
    first, second = (cli("run", name, "-q", "?(B) :- v(B, _).", "--name-blank-nodes")[1] for _ in range(2))
    assert first == second and first.startswith("B\n_:")
    assert name == "g.ofn" or cli("run", "-d", f"t={name}", "-q", "?(count(distinct P)) :- t(_, P, _).")[0] == 0


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.jsonld", '{"@context": "http://127.0.0.1:1/c", "@id": "http://x/a"}', "never fetched"),
        ("a.rq", "SELECT ?x WHERE { ?x a :A }", "SPARQL"),
        ("a.obo", "format-version: 1.2", "OBO"),
        ("a.owl", "Prefix: : <http://x/>\nClass: A", "Manchester"),
    ],
)
def test_what_is_not_read_is_named(write, cli, name, content, cause):
    status, _, messages = cli("run", write(name, content).name, "-q", "? :- p(_).")
    assert status == 2 and cause in messages
    assert "SPARQL" in cli("run", write("r.dlgp", "p(a)."), "-q", "SELECT ?x WHERE { ?x a :A }")[2]
