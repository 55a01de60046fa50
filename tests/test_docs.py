"""Runs the snippets of each page in order, in a folder that has the examples.

A block whose first line names a file is saved, or compared with the file if that exists. A `console`
block is run, and so is a `python` block, whose output is in the `text` block after it. `…` stands for any text,
or on a line of its own for any lines.
"""

import re
import shlex
import shutil
from pathlib import Path

import duckdb
import pytest
from helpers import NO_DATA, ROOT, connected

from dyadsql.analysis.classes import CLASSES
from dyadsql.rules.functions import AGGREGATES, FUNCTIONS, WINDOWS

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?ms)^```(\w+)\n(.*?)^```\n(?:```text\n(.*?)^```)?")


def assert_like(found, shown):
    pattern = re.escape(shown).replace(re.escape("\n…\n"), "\n(?s:.*)").replace("…", ".*")
    assert re.fullmatch(pattern, found), found


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(python|console|prolog)", page.read_text())],
    ids=lambda page: page.name,
)
def test_snippets(page, write, cli, capsys):
    shutil.copytree(ROOT / "data", "data")
    names = {}
    for language, code, output in BLOCK.findall(page.read_text()):
        if named := re.match(r"(?:%|#|--) (\S+\.(?:dlgp|csv|sql|toml))\n+", code):
            path, content = Path(named[1]), code[named.end() :]
            assert (path if path.exists() else write(path, content)).read_text() == content
        elif language == "prolog":
            with connected(code, warns=NO_DATA) as db:
                assert db.check().dyadic
        elif language == "console":
            command, _, shown = code.partition("\n")
            status, out, _ = cli(*shlex.split(command.removeprefix("$ dyadsql")))
            assert status == 0
            assert_like(out, shown)
        elif language == "python":
            exec(code, names)
            assert_like(capsys.readouterr().out, output)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_each_class_has_an_example_that_is_in_it():
    examples = dict(re.findall(r"(?m)^\| `([\w-]+)` \|[^|]+\| `([^`]+)` \|", (ROOT / "docs/classes.md").read_text()))
    assert examples.keys() == CLASSES.keys()
    for name, rules in examples.items():
        with connected(rules, warns=NO_DATA) as db:
            assert name in db.check().classes


def function_lines():
    rows = (row for table in (FUNCTIONS, AGGREGATES, WINDOWS) for row in table.values() if row.meaning)
    return ["| `" + row.usage.replace("|", "\\|") + f"` | {row.meaning} |" for row in rows]


def test_each_function_has_the_line_that_its_row_gives():
    listed = re.findall(r"(?m)^\| `.*", (ROOT / "docs/functions.md").read_text())
    assert listed == function_lines()


def test_each_question_in_rules_has_the_answers_of_the_sql_beside_it():
    page = (ROOT / "docs/from-sql.md").read_text()
    pairs = re.findall(r"(?m)^\|[^|`]+\| `(.+?)` \| `(.+?)` \|$", page)
    assert len(pairs) == page.count("\n| ") - page.count("\n|---")
    connection = duckdb.connect().execute(re.search(r"(?s)```sql\n(.*?)```", page)[1])
    for sql, rules in pairs:
        with connected(rules, connection=connection) as db:
            found, expected = db.query("q1").fetchall(), connection.execute(sql).fetchall()
        assert expected and (
            found == expected if "order by" in rules.rpartition(")")[2] else {*found} == {*expected}
        ), sql


def test_the_control_example(cli):
    out = cli("run", ROOT / "data/control")[1]
    assert out.splitlines()[1:] == [
        "Halden Trust,Northline,60",
        "Halden Trust,Orrery Labs,55.5",
        "Halden Trust,Pellam Press,51",
        "Orrery Labs,Pellam Press,51",
    ]
