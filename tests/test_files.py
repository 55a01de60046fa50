"""Files as people save them."""

import gzip
import re
from datetime import datetime
from decimal import Decimal

import duckdb
import openpyxl
import pytest
from helpers import answers

QUERY = "?(N, P) :- t(name => N, price => P)."
CLEAN = "name,price\nZoë,1.5\nBo €,20\n"
EXPECTED = "N,P\nBo €,20\nZoë,1.5\n"
FILLER = "Bo €,20\n" * 20_000
SAME_AS_CLEAN = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 1),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "stated delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "all quoted": re.sub(r"([^,\n]+)", r'"\1"', CLEAN),
    "blank rows": "\nname,price\n\nZoë,1.5\n,\n  \nBo €,20\n\n",
    "late blank row": CLEAN + FILLER + ",\n",
    "title": "Prices, spring\n\n".replace(",", "") + CLEAN,
    "padded title": "Prices;\n" + CLEAN.replace(",", ";"),
    "trailing empty columns": CLEAN.replace("\n", ",,\n"),
    "header in another case": CLEAN.replace("name,price", " NAME , Price "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "title with a comma": "Prices, spring\n" + CLEAN.replace(",", ";").replace(".", ","),
    "line break in the header": CLEAN.replace("\n", "\r\n").replace("price", '"price\n"'),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.fixture
def run(write, cli):
    def run(content, *options, name="t.csv", query=QUERY):
        return cli("run", write("r.dlgp", query).name, "-d", f"t={write(name, content).name}", *options)

    return run


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_the_same_answers_as_the_clean_file(run, form):
    assert run(SAME_AS_CLEAN[form])[:2] == (0, EXPECTED)


def test_a_late_accent_in_windows_text(run):
    assert run(("name,price\n" + "Bo,20\n" * 20_000 + "Zoë,1\n").encode("cp1252"))[:2] == (0, "N,P\nBo,20\nZoë,1\n")


@pytest.mark.parametrize("name", ["T.CSV", 'it\'s "a" (b) é.csv', "t[1].csv", "t*.csv", "t.TSV.GZ", "t.txt"])
def test_odd_paths(write, run, name):
    write("t1.csv", "name,price\nwrong,0\n")
    assert run(gzip.compress(CLEAN.encode()) if name.endswith("GZ") else CLEAN, name=name)[:2] == (0, EXPECTED)


def test_quoted_cells_keep_their_separators_and_line_breaks(write):
    path = write("t.csv", 'name;note\r\n"a;b";"one\r\n\r\n""two"""\r\n')
    assert answers("?(A, B) :- t(A, B).", t=path) == {("a;b", 'one\r\n\r\n"two"')}


def test_one_column_with_one_semicolon(write):
    assert answers("?(A) :- t(A).", t=write("t.csv", "name\nann\nbo;cy\n")) == {("ann",), ("bo;cy",)}


def test_json_lines(run):
    lines = '{"name": "Zoë", "price": 1.50}\n\n{"price": 20, "name": "Bo €", "late": [1]}\n'
    assert run(lines, name="t.jsonl")[:2] == (0, EXPECTED)
    assert run(lines.encode("utf-16"), "--decimal", ",", name="t.jsonl")[:2] == (0, EXPECTED)


def test_workbooks(write, cli):
    book = openpyxl.Workbook()
    for row in (["Prices"], [], ["name", "price"], ["Zoë", 1.5], [], ["Bo €", 20]):
        book.active.append([None, *row])
    book.save(write("t.xlsx", ""))
    assert cli("run", "t.xlsx", "-q", QUERY)[:2] == (0, EXPECTED)
    book.create_sheet("Old").append(["x"])
    book.save("t.xlsx")
    assert "several sheets: Sheet, Old\nhint: choose one with --sheet" in cli("run", "t.xlsx", "-q", QUERY)[2]
    assert cli("run", "t.xlsx", "-q", QUERY, "--sheet", "Sheet")[:2] == (0, EXPECTED)


def test_a_workbook_keeps_each_cell(write):
    rows = [
        ('say "a,b"\nthen c', 0.00001, datetime(2026, 1, 2, 3, 4), True),
        (" padded ", 1e16, datetime(2026, 1, 3), False),
        (None, 0.1, None, None),
    ]
    book = openpyxl.Workbook()
    for row in (("note", "amount", "seen", "paid"), *rows):
        book.active.append(row)
    book.save(path := write("t.xlsx", ""))
    found = answers("?(N, A, S, P) :- t(N, A, S, P).", t=path)
    assert found == {
        (rows[0][0], Decimal("0.00001"), "2026-01-02 03:04:00", "true"),
        (" padded ", 10**16, "2026-01-03", "false"),
        (None, Decimal("0.1"), None, None),
    }


PAIR = "?(A, B) :- t(A, B)."
MONTHS = "?(N, month(D)) :- t(N, D)."


@pytest.mark.parametrize(
    ("content", "query", "message", "options", "expected"),
    [
        ("a,1\nb,2\n", PAIR, "t.csv: line 1 should be a header", ["--no-header"], "a,1\nb,2\n"),
        ("a,b\nb,c\n", PAIR, '"b" occurs again', ["--header"], "b,c\n"),
        ("n1,m1\nn2,m2\n", PAIR, "like the values below", ["--header-of", "t=no"], "n1,m1\nn2,m2\n"),
        ("ann,x\nbo,y\n", "?(B) :- t(ann, B).", "a value elsewhere", ["--no-header"], "x\n"),
        ("n;p\nx;1,234\n", PAIR, 't.csv, column p: "1,234"', ["--decimal", ","], "x,1.234\n"),
        ('n,p\nx,"1,234"\n', PAIR, 't.csv, column p: "1,234"', ["--decimal", "t=."], "x,1234\n"),
        ("n;p\nx;1,234\n", PAIR, "column p", ["--type", "t.p=text"], 'x,"1,234"\n'),
        ("n;p\n2,5;1.234\n", PAIR, 'column p: "1.234"', ["--decimal", ","], "2.5,1234\n"),
        ("n,d\nx,01/02/2026\n", MONTHS, "t.csv, column d", ["--dates", "dmy"], "x,2\n"),
        ("n,d\nx,01/02/2026\n", MONTHS, "day or the month first", ["--dates", "t=mdy"], "x,1\n"),
        (
            "n,d\nx,01/02/2026\ny,2026-01-20\n",
            "?(min(D)) :- t(_, D).",
            "day or the month",
            ["--dates", "dmy"],
            "2026-01-20\n",
        ),
        ("name,\nann,\nbob,x\ncat,y\n", PAIR, "line 1 may be a title", ["--skip", "0"], "ann,\nbob,x\ncat,y\n"),
        ("Sales,\nregion,2026\nn,1\n", PAIR, "line 1 may be a title", ["--skip", "1", "--header"], "n,1\n"),
        ("Report:,Sales\nMade:,Jan\n\nn,p\nx,1\n", PAIR, "another header", ["--skip", "3"], "x,1\n"),
        ("ann,1e-05\nbob,2\n", PAIR, "is a value", ["--no-header"], "ann,0.00001\nbob,2\n"),
        ("n;p\n" + "1;1.234\n" * 300 + "2,5;1.234\n", PAIR, "column p", ["--decimal", ","], "1,1234\n2.5,1234\n"),
        ("a;b,c\nd;e,f\n", PAIR, "line 1 splits as well", ["--delimiter", ";"], 'd,"e,f"\n'),
    ],
)
def test_what_is_ambiguous_stops_and_names_the_option_that_settles_it(run, content, query, message, options, expected):
    status, out, messages = run(content, query=query)
    assert (status, out) == (2, "")
    assert message in messages and options[0] in messages
    status, out, _ = run(content, *options, query=query)
    assert (status, out.partition("\n")[2]) == (0, expected)


@pytest.mark.parametrize(
    ("content", "query", "options", "expected"),
    [
        ("n,d\nx,01/02/2026\ny,13/03/2026\n", MONTHS, [], "x,2\ny,3\n"),
        ("n,d\nx,01/02/2026\n", PAIR, [], "x,01/02/2026\n"),
        ("n,p\nx,NA\ny,2\n", "?(sum(P)) :- t(_, P).", ["--null", "NA"], "2\n"),
        ("n,p\nx,007\n", "?(N) :- t(N, 7).", ["--type", "p=integer"], "x\n"),
        ("n,p\nx,1.0\n", PAIR, ["--type", "2=text"], "x,1.0\n"),
        ("n,p\nx,\xa4\n".encode("latin-1"), PAIR, ["--encoding", "t=iso-8859-15"], "x,€\n"),
        ("made,today\nn,p\nx,y\n", PAIR, ["--skip", "1"], "x,y\n"),
        ("n,d\nx,01/02/2026 10:00\ny,15/01/2025 9:00\n", "?(max(D)) :- t(_, D).", [], "2026-02-01 10:00:00\n"),
        ("p\n1,5\n", "?(P) :- t(P).", ["--decimal", ","], "1.5\n"),
        ("n,p\n", PAIR, [], ""),
    ],
)
def test_options_and_what_the_file_settles_itself(run, content, query, options, expected):
    status, out, _ = run(content, *options, query=query)
    assert (status, out.partition("\n")[2]) == (0, expected)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.csv", CLEAN + "short\n", "t.csv: line 4 has 1 cells"),
        ("t.csv", 'n,p\n"a\nb",1\nc,2,3\n', "t.csv: line 4 has 3 cells"),
        ("t.csv", CLEAN + FILLER + "a,1,extra\n", "t.csv: line 20004 has 3 cells"),
        ("t.csv", "n,p,q\na,1,2\n", "t.csv: line 1 has 3 columns (n, p, q), but `t` has 2"),
        ("t.csv", CLEAN + 'cut,"of', "t.csv: line 4 has a quote that is never closed"),
        ("t.csv", CLEAN.encode() + b"\xff,1\n", "t.csv: line 4 is not utf-8"),
        ("t.csv", CLEAN.encode("utf-16")[:-1], "t.csv is cut off"),
        ("t.csv", 'n,"p\nx,1\n', "t.csv: line 1 has a quote that is never closed"),
        ("t.csv.gz", gzip.compress((CLEAN + FILLER).encode())[:-8] + bytes(8), "t.csv.gz is cut off or damaged"),
        ("t.csv", "", "t.csv is empty"),
        ("t.csv", b"PK\x03\x04\x14\x00\x06", "t.csv is not text"),
        ("t.csv.gz", gzip.compress((CLEAN + FILLER).encode())[:-9], "t.csv.gz is cut off"),
        ("t.parquet", b"PAR1 and nothing more", "cannot read t.parquet"),
        ("t.jsonl", '{"a": 1, "b": 2}\n{"a": 1, "b', "t.jsonl: line 2 is not JSON"),
        ("t.xlsx", b"PK\x03\x04", "cannot read t.xlsx"),
        ("t.duckdb", b"no database", "t.duckdb"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_damaged_file_is_named_with_its_line(run, name, content, message):
    status, out, messages = run(content, name=name, query=PAIR)
    assert (status, out) == (2, "")
    assert message in messages


def test_a_missing_file(write, cli):
    write("owns.csv", CLEAN)
    assert cli("run", "-d", "own.csv") == (2, "", "error: there is no file own.csv\nhint: did you mean `owns.csv`?\n")


def test_the_summary_says_what_was_read(run):
    summary = "read t: 2 rows, first row taken as header, delimiter ';', title skipped (t.csv)\n"
    assert run(SAME_AS_CLEAN["padded title"])[2] == summary
    assert run(CLEAN, "--quiet")[2] == ""


def test_only_what_a_query_needs_is_read(write, cli):
    write("p/r.dlgp", "a(X) :- used(X, _). b(X) :- broken(X). [a] ?(X) :- a(X). [b] ?(X) :- b(X).")
    write("p/data/used.csv", 'k,unused\nx,"1,234"\n')
    write("p/broken.csv", "")
    assert cli("run", "p", "-q", "a")[:2] == (0, "X\nx\n")


def test_globs_folders_and_databases(write, cli):
    write("parts/1.csv", "name,price\nZoë,1.5\n")
    write("parts/2.csv", "price,name\n20,Bo €\n")
    with duckdb.connect("shop.duckdb") as database:
        database.execute("CREATE TABLE t AS FROM read_csv('parts/*.csv', union_by_name=true)")
        database.execute("COPY t TO 't.parquet' (FORMAT parquet, PARTITION_BY (name))")
    before = write("parts/ignored.txt", "").parent.with_name("shop.duckdb").read_bytes()
    for source in ("t=parts/*.csv", "t=parts", "shop.duckdb", "t.parquet"):
        status, out, _ = cli("run", "-d", source, "-q", QUERY)
        assert (status, out.replace("20.0", "20")) == (0, EXPECTED)
    assert write("parts/ignored.txt", "").parent.with_name("shop.duckdb").read_bytes() == before


def test_many_small_files_are_read_together_and_a_bad_one_is_still_named(write, cli):
    for number in range(200):
        write(f"p/t{number}.csv", f"k,v\nx,{number}\n" + "y,\n" * (number == 3))
    write("p/r.dlgp", "".join(f"all(K, V) :- t{n}(K, V)." for n in range(200)) + "?(count(K), sum(V)) :- all(K, V).")
    assert cli("run", "p", "--quiet")[:2] == (0, "count(K),sum(V)\n201,19900\n")
    write("p/t7.csv", "k,v\nx,1\ny\n")
    assert "t7.csv: line 3" in cli("run", "p")[2]
