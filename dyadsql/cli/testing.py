"""Runs a project's tests. Each is a folder of stand-ins for the sources, with the expected rows in `expected/`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from dyadsql.api.project import FILE_NAME, Project, project_at
from dyadsql.api.session import Session
from dyadsql.cli.differences import differences
from dyadsql.cli.setup import opened
from dyadsql.errors import Error, InputError, ViolationWarning, counted, did_you_mean, printable
from dyadsql.execution.answers import Answer
from dyadsql.export.files import file_name, write_files
from dyadsql.rules import Program
from dyadsql.sources import Source
from dyadsql.sources.discovery import Skipped
from dyadsql.sources.formats import is_private, stem_of
from dyadsql.sources.options import loose
from dyadsql.sources.text.rows import Rows


def run_tests(update: bool, given: Mapping[str, Any]) -> bool:
    """Runs the tests, prints what is wrong with each, and returns whether all passed."""
    project = next(filter(None, map(project_at, given["paths"])), None)
    if not project:
        raise InputError("only a project has tests", hint=f"name a folder that has a {FILE_NAME}")
    folders = sorted(path for path in project.tests.glob("*/") if path.is_dir() and not path.name.startswith("."))
    if not any(update or any(folder.glob("expected/*.csv")) for folder in folders):
        hint = f"a test is a folder in {project.tests}, with data files and expected/LABEL.csv; --update writes those"
        raise InputError(f"{project.folder} has no test", hint=hint)
    failed = 0
    for folder in folders:
        with opened(**{**given, "quiet": True}, stand_ins=list(project.sources)) as (_, session, _):
            try:
                problems = list(_problems(project, folder, session, update))
            except Error as error:
                problems = [f"error: {error}"]
        failed += bool(problems)
        print(printable(f"{'FAIL' if problems else 'wrote' if update else 'ok':<5} {folder.name}"))
        for line in (line for problem in problems for line in problem.split("\n")):
            print(printable(f"      {line}"))
    print(f"{counted(len(folders), 'test')}, {failed or 'none'} failed")
    return not failed


def _problems(project: Project, folder: Path, session: Session, update: bool) -> Iterator[str]:
    strangers = _stand_in(project, folder, session)
    program = session.refresh()
    queries = [*(str(query.label) for query in program.queries), *(select.name for select in program.selects)]
    checks = {rule.label: rule.origin for rule in (*program.constraints, *program.equalities) if rule.label}
    labels = {folder / "expected" / file_name(label, "csv"): label for label in (*checks, *queries)}
    files = sorted(path for path in folder.glob("expected/*") if not path.name.startswith("."))
    for path in (path for path in files if path not in labels):
        similar = did_you_mean(path.name, (own.name for own in labels))
        raise InputError(f"{path} is not LABEL.csv for any query or constraint", hint=similar)
    if not files and not update:
        raise InputError(f"{folder} expects nothing", hint="add expected/LABEL.csv, or pass --update to write them")
    expected = {labels[path]: path for path in files} or {own: path for path, own in labels.items() if own in queries}
    # A violation that the test expects must not stop its queries.
    allowed = tuple((label, origin) for label, origin in checks.items() if label in expected and origin)
    session.set_rules(session.rules.adding(Program(warned=allowed)))
    warnings.simplefilter("ignore", ViolationWarning)
    found = {str(own.query.label): own for own in (session.violations() if allowed else ())}
    found |= {str(own.query.label): own for own in session.answer([own for own in expected if own in queries] or ())}
    for source in (source for source in strangers if source not in session.loader.current):
        yield f"{source.place} stands in for no source"
    for label in (label for label in expected if found[label].gap):
        raise InputError(f"[{label}] is incomplete: {found[label].gap}")
    yield from _compared({path: found[label] for label, path in expected.items()}, queries, update)


def _compared(answers: Mapping[Path, Answer], queries: Sequence[str], update: bool) -> Iterator[str]:
    for path, answer in answers.items():
        if update:
            path.parent.mkdir(exist_ok=True)
            write_files({path: answer}, "csv", lambda: None)
        elif lines := differences(path, answer, answer.query.label in queries):
            yield "\n  ".join([f"[{answer.query.label}] differs from {path}:", *lines])


def _stand_in(project: Project, folder: Path, session: Session) -> list[Source]:
    """Puts a test's files, or else no rows, in place of each source. Returns those that replace no known source."""
    data = session.data
    files = [replace(own, is_fallback=False) for own in data.inside(folder) if not isinstance(own, Skipped)]
    for inner in sorted(path for path in folder.glob("*/") if path.is_dir() and path.name not in ("expected", "data")):
        if not any(loose(file.name) == loose(stem_of(inner)) for file in files) and not is_private(inner.name):
            files += [own for own in data.finder().at(inner, inner.name) if not isinstance(own, Skipped)]
    real: dict[str, list[Source]] = {name: [] for name in project.sources}
    for source in (own for own in data.given(session.program) if own.name and not isinstance(own, Skipped)):
        real.setdefault(source.name, []).append(source)
    for name, sources in real.items():
        own = [replace(file, name=name) for file in files if loose(file.name) == loose(name)]
        data.add(own or [_without_rows(name, sources, project, session)], name)
    strangers = [file for file in files if loose(file.name) not in map(loose, real)]
    data.add(strangers)
    known = {loose(atom.predicate) for rule in session.program.statements() for atom in rule.atoms()}
    return [file for file in strangers if file.name and loose(file.name) not in known]


def _without_rows(name: str, sources: Sequence[Source], project: Project, session: Session) -> Source:
    """Returns an empty source with the columns of the real one, or if that is out of reach, of another test's."""
    path, finder = project.sources[name].path if name in project.sources else None, session.data.finder()
    others = (own for folder in sorted(project.tests.glob("*/")) for own in session.data.inside(folder))
    empty = partial(Rows, name, f"the empty stand-in for `{name}`", [], is_fallback=any(s.is_fallback for s in sources))
    finders: list[Callable[[], Iterable[Source]]] = [
        lambda: finder.at(project.location(path), name) if path else sources,
        lambda: (own for own in others if loose(own.name) == loose(name)),
    ]
    for find in finders:
        with suppress(Error):
            for names, is_named in map(session.loader.header, find()):
                return empty(tuple(names) if is_named else (), len(names))
    if declared := session.loader.declared.get(loose(name)):  # there are no names to give its types to
        session.loader.declared[loose(name)] = replace(declared, types=None)
    return empty()
