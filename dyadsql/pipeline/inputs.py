"""Loads a problem's sources, settles the type of every domain, and turns raw cells into relations."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from sqlglot import exp

from dyadsql.datalog import Datalog
from dyadsql.engines.base import FILE_NUMBER
from dyadsql.engines.columns import DECIMAL_COMMAS, ambiguous_number
from dyadsql.engines.loader import Loaded, Loader, Request
from dyadsql.engines.relations import Relations
from dyadsql.errors import DataError, RuleError
from dyadsql.pipeline.binding import BoundProgram
from dyadsql.pipeline.problem import Feed, Problem
from dyadsql.rules import Atom, Constant, Position, Rule, local_name
from dyadsql.sources import TextSource
from dyadsql.sources.header import heads_figures, unclear_header
from dyadsql.sources.options import loose
from dyadsql.sql import build, cells
from dyadsql.sql.build import Node
from dyadsql.sql.catalog import NO_COLUMNS, Table
from dyadsql.sql.dialects import Dialect
from dyadsql.values import ID, Column, Domains
from dyadsql.values.types import NOTHING

_ROW = "row__number"


class Entangled(Exception):
    """One query may change the type of another's columns, and so its answers. Each must be answered alone."""


@dataclass(frozen=True)
class Input:
    """A relation that a source fills: `columns` of it, in this order."""

    loaded: Loaded
    columns: tuple[int, ...]
    names: Sequence[str] | None
    files: tuple[int, ...] = ()  # if it holds several small files, each under its number

    @property
    def has_unknowns(self) -> bool:
        return any(self.loaded.columns[index].has_unknowns for index in self.columns)


def load_inputs(bound: BoundProgram, problem: Problem, loader: Loader) -> dict[str, Input]:
    placed = [_place(bound, feed, loader) for feed in problem.feeds.values()]
    loaded = loader.load([request for request, _ in placed])
    return {
        name: Input(one, request.columns, names) for name, one, (request, names) in zip(problem.feeds, loaded, placed)
    }


def _place(bound: BoundProgram, feed: Feed, loader: Loader) -> tuple[Request, Sequence[str] | None]:
    """Files of one predicate whose headers differ only in order are lined up by name."""
    arity, name = bound.arities[feed.predicate], local_name(feed.predicate)
    names, named = loader.column_names(feed.source, arity)
    if len(names) != arity:
        use = bound.first_use[feed.predicate]
        found = f"{len(names)} column{'s' * (len(names) != 1)}" + f" ({', '.join(names)[:200]})" * named
        line = ": line 1" if isinstance(feed.source, TextSource) and feed.source.files else ""
        hint = f"write `_` for a column that does not matter, or name those that do: {name}({loose(names[0])} => X)"
        raise DataError(
            f"{feed.source.place}{line} has {found}, but `{name}` has {arity}",
            use and use.narrow(name),
            hint if len(names) > arity and named else "correct the rule or the file, or set --delimiter",
        )
    order = list(range(arity))
    if (first := bound.sources[feed.predicate][0]) is not feed.source:
        own, wanted = (list(map(loose, given)) for given in (names, loader.column_names(first, arity)[0]))
        if sorted(own) == sorted(wanted) and len(set(own)) == arity:
            order = [own.index(column) for column in wanted]
        elif any(a != b and (feed.predicate in bound.by_name or a in wanted) for a, b in zip(own, wanted)):
            hint = "give them the same columns, or a predicate each"
            raise DataError(
                f"{feed.source.place} and {first.place} are both `{name}`, but their columns differ", hint=hint
            )
    return Request(feed.source, arity, tuple(order[index] for index in feed.columns)), names if named else None


def settle_domains(problem: Problem, inputs: dict[str, Input], loader: Loader) -> Domains:
    columns = [given.loaded.columns[index] for given in inputs.values() for index in given.columns]
    for column in columns if any(column.note == DECIMAL_COMMAS for column in columns) else ():
        if column.may_be_thousands:
            raise ambiguous_number(column, column.may_be_thousands)
    domains = Domains(problem.rules, problem.is_needed)
    for facts in problem.facts.values():
        for atom, _ in facts:
            domains.admit_constants(atom)
    for like_dates in (False, True):  # these stay as written, unless the rest shows that they are used as dates
        dated = domains.needs_dates() if like_dates else set()
        for name, given in inputs.items():
            for place, index in enumerate(given.columns):
                column = given.loaded.columns[index]
                if (column.local_dates or column.iso_dates) == like_dates:
                    meets_dates = like_dates and domains[name, place].type.is_temporal
                    if meets_dates or (column.local_dates and domains.key((name, place)) in dated):
                        inputs[name] = given = replace(given, loaded=loader.as_dates(given.loaded, index))
                        column, domains.is_mixed = given.loaded.columns[index], True
                    domains.admit((name, place), Column(column.type or NOTHING, column.has_unknowns))
    _question_headers(problem, inputs, domains, loader)
    try:
        domains.admit_rule_values()
    except RuleError:
        if not (domains.is_mixed and len(problem.queries) > 1):
            raise
    if domains.is_mixed and len(problem.queries) > 1:
        raise Entangled
    return domains


def _question_headers(problem: Problem, inputs: dict[str, Input], domains: Domains, loader: Loader) -> None:
    """A header cell that is a value elsewhere in its domain is probably a value here too."""
    guessed = {
        name: given
        for name, given in inputs.items()
        if given.loaded.layout and given.loaded.layout.header and loader.options(given.loaded.source).header is None
    }
    if not guessed:
        return
    atoms = [
        *(atom for rule in problem.rules for atom in rule.atoms()),
        *(a for rows in problem.facts.values() for a, _ in rows),
    ]
    seen = {
        (domains.key((a.predicate, i)), t.text) for a in atoms for i, t in enumerate(a.terms) if isinstance(t, Constant)
    }
    for name, given in inputs.items():
        for place, index in enumerate(given.columns if given.loaded.layout else ()):
            seen.update((domains.key((name, place)), value) for value in given.loaded.layout.values(index))  # type: ignore[union-attr]
    for name, given in guessed.items():
        source, layout = given.loaded.source, given.loaded.layout
        assert isinstance(source, TextSource) and layout is not None
        for place, index in enumerate(given.columns if not heads_figures(layout.columns, layout.sample) else ()):
            if (domains.key((name, place)), layout.columns[index]) in seen and not layout.columns[index].isdecimal():
                raise unclear_header(source, 1, f'"{layout.columns[index]}" is a value elsewhere')


def headings(problem: Problem, inputs: dict[str, Input]) -> dict[Position, str]:
    """A name for each position: from a header if there is one, and otherwise from a variable."""
    names = {p: str(v) for rule in reversed(problem.rules) for a in rule.atoms() for v, p in a.places() if "#" not in v}
    for name, given in inputs.items():
        for place, index in enumerate(given.columns if given.names else ()):
            names[name, place] = names[problem.feeds[name].predicate, place] = given.names[index]  # type: ignore[index]
    return names


def share_small_files(program: Datalog, inputs: dict[str, Input], domains: Domains) -> dict[str, Input]:
    """Files that were read together stay together, so that the rules over them can be folded into few."""
    kept: dict[str, Input] = {}
    shared: dict[object, str] = {}
    for name, given in inputs.items():
        loaded, columns = given.loaded, [given.loaded.columns[index] for index in given.columns]
        if (
            loaded.file_number is None
            or not loaded.rows
            or any(
                c.has_unknowns or c.note or c.written or c.iso_dates or c.wanted not in (None, "text") for c in columns
            )
        ):
            kept[name] = given
            continue
        key = (loaded.table.name, *(domains[position].storage for position in program.schema[name]))
        if key not in shared:
            shared[key] = program.schema.declare("files", (ID, *program.schema[name]))
            kept[shared[key]] = replace(given, loaded=replace(loaded, rows=0))
        home = kept[shared[key]]
        total = replace(home.loaded, rows=home.loaded.rows + loaded.rows)
        kept[shared[key]] = replace(home, loaded=total, files=(*home.files, loaded.file_number))
        row = program.schema.any_row(name)
        program.rules.append(Rule((row,), (Atom(shared[key], (Constant(str(loaded.file_number)), *row.terms)),)))
    return kept


def typed_queries(
    inputs: dict[str, Input], tables: dict[str, Table], dialect: Dialect, scans: dict[str, Node] | None = None
) -> Iterable[tuple[str, Node]]:
    """Each input as its domains store it. An unknown cell's id is made from its row and its column."""
    unknown = [
        (name, index)
        for name, given in inputs.items()
        for index in given.columns
        if given.loaded.columns[index].has_unknowns
    ]
    for name, table in tables.items():
        given, loaded = inputs[name], inputs[name].loaded
        source, where = (scans[name], []) if scans else (loaded.table, loaded.where)
        columns: list[Node] = []
        if given.files:
            where = [exp.In(this=build.column(FILE_NUMBER), expressions=list(map(build.number, given.files)))]
            columns.append(build.aliased(build.cast(build.column(FILE_NUMBER), "BIGINT"), table.columns[0]))
        if given.has_unknowns:
            numbered = build.select([exp.Star(), build.aliased(dialect.row_number(), _ROW)], source, where=where)
            source, where = build.subquery(numbered, "numbered"), []
        for index, column, domain in zip(given.columns, table.columns[len(columns) :], table.domains[len(columns) :]):
            raw, identity = loaded.columns[index], None
            if raw.has_unknowns:
                spread = build.operator(exp.Mul, build.column(_ROW), build.number(len(unknown)))
                identity = build.operator(exp.Add, spread, build.number(unknown.index((name, index)) + 1))
            columns.append(
                build.aliased(
                    cells.typed(
                        (domain.type.kind == "text" and raw.written) or raw.cell,
                        raw.type or NOTHING,
                        raw.is_text,
                        domain,
                        identity,
                        dialect,
                    ),
                    column,
                )
            )
        yield name, build.select(columns or [build.aliased(exp.true(), NO_COLUMNS)], source, where=where)


def expose(inputs: dict[str, Input], read: set[str], relations: Relations) -> None:
    """Makes a view of each input that is read, or a table if its cells have to be parsed or numbered."""
    tables = {name: relations.catalog[name] for name, given in inputs.items() if name in read and given.loaded.rows}
    for name, query in typed_queries(inputs, tables, relations.engine.dialect):
        given = inputs[name]
        parsed = given.loaded.layout and any(domain.type.kind != "text" for domain in tables[name].domains)
        if given.has_unknowns or parsed:
            relations.run(relations.engine.storing(tables[name].name, query), [])
        else:
            relations.engine.view(tables[name].name, query)
        relations.sizes[name] = given.loaded.rows
