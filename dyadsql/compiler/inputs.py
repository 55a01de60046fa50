"""Loads the columns that a problem needs from each source."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace

from sqlglot import exp

from dyadsql.compiler.binding import BoundProgram
from dyadsql.compiler.copies import copied
from dyadsql.compiler.environment import Environment
from dyadsql.compiler.needed_rows import needed_rows
from dyadsql.datalog import Datalog, Given
from dyadsql.datalog.program import Statistics
from dyadsql.datalog.storage import ID
from dyadsql.errors import DataError, counted
from dyadsql.kinds.codes import join_as_written
from dyadsql.kinds.flow import linked_positions
from dyadsql.kinds.inference import inspected_positions
from dyadsql.normalise.problem import Feed, Problem
from dyadsql.rules import Atom, Constant, Position, Rule, local_name
from dyadsql.sources.edits.apply import load_edited
from dyadsql.sources.filters import ALL_ROWS, RowFilter
from dyadsql.sources.inference.judge import DECIMAL_COMMAS, ambiguous_number
from dyadsql.sources.loader import Loader
from dyadsql.sources.options import lined_up, loose
from dyadsql.sources.relation import Copies, Input, id_of
from dyadsql.sources.script_guards import Assumption, unchanged
from dyadsql.sources.source import Request
from dyadsql.sources.text.header import heads_figures, unclear_header
from dyadsql.sources.text.source import TextFile
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.spelling import shortest_number
from dyadsql.sql.templates import fill
from dyadsql.tuning import Shortcut
from dyadsql.values import Kind, Sort, union
from dyadsql.values.numbers import is_number, is_shortest_number
from dyadsql.values.storage import sql_type

Inputs = Mapping[str, Input]


def load_inputs(
    problem: Problem, environment: Environment, filters: Mapping[str, RowFilter] | None = None
) -> dict[str, Input]:
    """Loads each feed of a problem. `filters` say which rows are needed, in place of the problem's own rules."""
    bound, loader, inspected = environment.bound, environment.loader, inspected_positions(problem)
    is_fetched = any(bound.sources[feed.predicate][feed.part].takes_filters for feed in problem.feeds.values())
    is_filtered = is_fetched and not bound.program.same and environment.tuning.allows(Shortcut.FILTERS_AT_SOURCES)
    rows = (filters or needed_rows(problem)) if is_filtered else {}
    placed = [
        _place(name, feed, inspected, rows.get(name, ALL_ROWS), bound, loader) for name, feed in problem.feeds.items()
    ]
    bits = (1 << number for number in itertools.count())
    inputs = {}
    unedited = [request for request, _ in placed if request.source.name not in bound.edits]
    read = dict(zip(unedited, loader.load(unedited)))
    for (name, feed), (request, names) in zip(problem.feeds.items(), placed):
        namesakes = (source for source in bound.sources[feed.predicate] if source.name == request.source.name)
        is_first = next(namesakes) is request.source
        loaded = read.get(request) or load_edited(request, bound.edits[request.source.name], is_first, loader)
        unknown = tuple(next(bits) if loaded.columns[index].has_unknowns else 0 for index in request.columns)
        copies = Copies(feed.part, len(bound.sources[feed.predicate])) if request.arity in feed.columns else None
        inputs[name] = Input(loaded, request.columns, names, unknown, is_first=is_first, copies=copies)
    _check_thousands(inputs)
    _check_headers(problem, inputs, loader)
    return _with_ids(inputs, loader)


def _with_ids(inputs: dict[str, Input], loader: Loader) -> dict[str, Input]:
    """Returns the inputs with the first salt under which all labels of invented values get distinct ids."""
    labels = [
        build.select([build.aliased(column.raw.label, "label")], given.loaded.table, where=given.loaded.where)
        for given in inputs.values()
        for column in given.columns
        if column.has_labels and column.raw.label
    ]
    for salt in itertools.count() if labels else ():
        label, every = build.column("label"), build.subquery(build.union_all(labels), "labels")
        distinct = build.subquery(build.everything(every, where=[build.is_filled(label)], distinct=True), "labels")
        counts = [build.count_rows(), fill("count(DISTINCT :a)", id_of(label, salt))]
        if len(set(loader.engine.fetch(build.select(counts, distinct))[0])) == 1:
            return {name: replace(given, salt=salt) for name, given in inputs.items()}
    return inputs


def _place(
    relation: str, feed: Feed, inspected: Set[Position], rows: RowFilter, bound: BoundProgram, loader: Loader
) -> tuple[Request, Sequence[str] | None]:
    """Returns a feed's load request and header. Files whose headers differ only in order are lined up by name."""
    predicate = copied(feed.predicate)
    arity, name = bound.arities[predicate], local_name(predicate)
    first, source = bound.sources[predicate][0], bound.sources[predicate][feed.part]
    names, named = loader.header(source, arity)
    if len(names) != arity:
        use = bound.first_use[predicate]
        found = counted(len(names), "column") + (f" ({', '.join(names)[:200]})" if named else "")
        line = ": line 1" if isinstance(source, TextFile) else ""
        hint = "correct the rule or the file, or set --delimiter"
        if len(names) > arity and named:
            hint = f"write `_` for a column that does not matter, or name those that do: {name}({loose(names[0])} => X)"
        raise DataError(f"{source.place}{line} has {found}, but `{name}` has {arity}", use and use.narrow(name), hint)
    wanted = None if source is first else loader.header(first, arity)[0]
    if (order := lined_up(names, wanted, predicate in bound.by_name)) is None:
        hint = "give them the same columns, or a predicate each"
        raise DataError(f"{source.place} and {first.place} are both `{name}`, but their columns differ", hint=hint)
    columns = tuple(order[index] for index in feed.columns if index < arity)
    looked_into = frozenset(index for place, index in enumerate(columns) if (relation, place) in inspected)
    rows = rows if source.takes_filters and source.name not in bound.edits else ALL_ROWS
    rows = frozenset(frozenset(test._replace(column=columns[test.column]) for test in tests) for tests in rows)
    return Request(source, arity, columns, looked_into, rows), names if named else None


def _check_thousands(inputs: Inputs) -> None:
    columns = [column for given in inputs.values() for column in given.columns]
    for column in columns if any(column.note == DECIMAL_COMMAS for column in columns) else ():
        if column.may_be_thousands:
            raise ambiguous_number(column.raw, column.may_be_thousands)


def _check_headers(problem: Problem, inputs: Inputs, loader: Loader) -> None:
    """Raises if a guessed header cell is a value in a column that it is joined with, and so is probably data."""
    layouts = {name: given.loaded.layout for name, given in inputs.items() if given.loaded.layout}
    guessed = {
        name: layout
        for name, layout in layouts.items()
        if layout.header and loader.options(inputs[name].loaded.source).header is None
        if not heads_figures(layout.columns, layout.sample)
    }
    if not guessed:
        return
    links = linked_positions(problem.rules)
    facts = (atom for rows in problem.facts.values() for atom, _ in rows)
    seen = {
        (links.find((atom.predicate, index)), term.text)
        for atom in (*(atom for rule in problem.rules for atom in rule.atoms()), *facts)
        for index, term in enumerate(atom.terms)
        if isinstance(term, Constant)
    }
    for name, layout in layouts.items():
        for place, index in enumerate(inputs[name].indexes):
            seen.update(zip(itertools.repeat(links.find((name, place))), layout.values(index)))
    for name, layout in guessed.items():
        for place, index in enumerate(inputs[name].indexes):
            if (links.find((name, place)), layout.columns[index]) in seen and not layout.columns[index].isdecimal():
                raise unclear_header(inputs[name].loaded.source, 1, f'"{layout.columns[index]}" is a value elsewhere')


def with_codes(
    problem: Problem, inputs: Inputs, loader: Loader, assumed: list[Assumption] | None
) -> tuple[Problem, Inputs]:
    """Rewrites the joins on codes such as 250.00 to read their numbers as written."""
    long = {(name, place) for name, given in inputs.items() for place, c in enumerate(given.columns) if c.is_long}
    if not long:
        return problem, inputs

    def cells(position: Position) -> Node:
        given = inputs[position[0]]
        cell = build.aliased(given.columns[position[1]].raw.cell, "cell")
        return build.select([cell], given.loaded.table, where=given.loaded.where)

    def spelt_alike(numbers: Sequence[Position], texts: Sequence[Position], constants: Sequence[str]) -> bool:
        cell = build.column("cell")
        constants = [text for text in constants if is_number(text) and not is_shortest_number(text)]
        tests = [exp.In(this=cell, query=build.subquery(cells(position))) for position in texts]
        if not (among := [*tests, *([build.is_in(cell, map(build.string, constants))] if constants else [])]):
            return False
        written = build.everything(build.subquery(build.union_all(list(map(cells, numbers))), "numbers"), distinct=True)
        where = [build.any_of(among), build.compare(exp.NEQ, cell, shortest_number(cell))]
        found = exp.Exists(this=build.everything(build.subquery(written, "written"), where=where))
        if assumed is not None:
            place = inputs[numbers[0][0]].columns[numbers[0][1]].raw.place
            assumed.append(
                unchanged(place, build.select([found]), "it meets a text in another spelling", loader.engine)
            )
        return bool(loader.engine.fetch(build.select([found]))[0][0])

    rewritten = join_as_written(problem, {name: given.kinds for name, given in inputs.items()}, long, spelt_alike)
    originals = {(feed.predicate, feed.part): inputs[name] for name, feed in problem.feeds.items()}
    twins = {}
    for name, feed in rewritten.feeds.items():
        given = originals[feed.predicate, feed.part]
        indexes = (index for column, index in zip(feed.columns, given.indexes) if column in feed.as_written)
        twins[name] = replace(given, as_written=frozenset(indexes))
    return rewritten, twins


def as_stored(given: Input, identities: int, statistics: Statistics | None) -> Given:
    """Returns how an input is stored. Only the empty cells that something can tell apart keep an identity."""

    def stored(kind: Kind) -> Kind:
        return kind._replace(unknown=0, blank=True) if kind.unknown & ~identities else kind

    return Given(given.loaded.rows, tuple(stored(kind.literal) for kind in given.kinds), statistics)


def share_small_files(program: Datalog, inputs: Inputs) -> tuple[Datalog, Inputs]:
    """Keeps files that were read together in one relation, so that the rules over them can be merged into few."""
    kept: dict[str, Input] = {}
    groups: dict[object, list[str]] = {}
    for name, given in inputs.items():
        if given.loaded.file_number is not None and given.loaded.rows and _is_ordinary(given):
            key = (given.loaded.table.name, given.indexes, *map(sql_type, given.kinds))
            groups.setdefault(key, []).append(name)
        else:
            kept[name] = given
    if not groups:
        return program, inputs
    sizes, rules, schema = {name: program.inputs[name] for name in kept}, list(program.rules), program.schema.copy()
    for names in groups.values():
        home = schema.declare("files", 1 + program.schema[names[0]])
        numbers = tuple(inputs[name].loaded.file_number or 0 for name in names)
        kept[home] = replace(inputs[names[0]], files=numbers)
        kinds = program.inputs[names[0]].kinds
        for name, number in zip(names, numbers):
            kinds, row = tuple(map(union, kinds, program.inputs[name].kinds)), program.schema.any_row(name)
            rules.append(Rule((row,), (Atom(home, (Constant(str(number)), *row.terms)),)))
        sizes[home] = Given(sum(program.inputs[name].rows for name in names), (ID, *kinds))
    return replace(program, schema=schema, inputs=sizes, rules=rules), kept


def _is_ordinary(given: Input) -> bool:
    """Returns whether an input's columns are read just as those of any other file with the same types would be."""
    return not (given.as_written or given.copies) and all(
        not (column.has_unknowns or column.has_labels)
        and (column.value is column.raw.cell or (column.kind.sort == Sort.NUMBER and column.is_plain))
        for column in given.columns
    )
