"""Ties a program to its sources: which predicate each one feeds, and which column each name means."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.analysis.monotonicity import Movement
from dyadsql.compiler.copies import copied, copies_of, with_copies
from dyadsql.compiler.foreign import with_foreign_functions
from dyadsql.compiler.ontologies.names import as_class, with_full_names, with_puns_apart, with_things
from dyadsql.engines.functions import Functions
from dyadsql.errors import DataError, RuleError, Span, did_you_mean
from dyadsql.normalise.sugar import desugar
from dyadsql.rules import (
    EQUALS,
    Anonymous,
    Atom,
    Call,
    Constant,
    Helper,
    Program,
    Query,
    Role,
    Rule,
    Term,
    Variable,
    local_name,
    variables_in,
)
from dyadsql.rules.functions import FUNCTIONS, Type
from dyadsql.sources import Source
from dyadsql.sources.discovery import Skipped
from dyadsql.sources.edits.log import Edits
from dyadsql.sources.options import find_column, loose
from dyadsql.sources.rdf.terms import Selection
from dyadsql.syntax.normal_form import is_sugared, normal_form

ColumnNames: TypeAlias = Callable[[Source], tuple[Sequence[str], bool]]


@dataclass(frozen=True)
class BoundProgram:
    """A program whose queries all have labels, and whose atoms all go by position."""

    program: Program
    sources: dict[str, list[Source]]
    arities: dict[str, int]
    first_use: dict[str, Span | None]
    by_name: frozenset[str]  # the predicates whose columns some atom names
    spare: list[Source]  # the sources that feed no predicate
    skipped: list[tuple[Source, str]]  # the files of a folder that are not read, each with the reason
    calls_foreign: bool  # whether some rule calls one of the engine's own functions
    written: Program  # with its groups and windows as the user has them
    edits: Mapping[str, Edits] = field(default_factory=dict)  # by the names of their sources

    def as_sets(self) -> BoundProgram:
        """Returns the program without the numbered copies of rows, which no rule file could read."""
        return replace(self, program=_in_plain_rules(self.written, (), self.arities))

    def asking(self, queries: Sequence[Query], rules: Sequence[Rule] = ()) -> BoundProgram:
        """Returns the program with other queries, more rules and no constraints. They are given as in `written`."""
        written = replace(self.written, rules=(*self.written.rules, *rules), queries=tuple(queries), constraints=())
        return replace(self, program=_in_plain_rules(written, self.sources, self.arities))

    @property
    def parts(self) -> dict[str, int]:
        return {predicate: len(sources) for predicate, sources in self.sources.items()}


def label_queries(program: Program) -> Program:
    queries = [query.labelled(query.label or f"q{place}") for place, query in enumerate(program.queries, 1)]
    seen: dict[str | None, Query] = {}
    for query in queries:
        if (other := seen.setdefault(query.label, query)) != query:
            hint = "give each query a label of its own; one with none is q1, q2, ... by its place"
            raise RuleError(
                f"the label [{query.label}] is already used at {other.rule.origin}", query.rule.origin, hint
            )
    for number, select in enumerate(program.selects):
        if select.name in seen or any(
            select.name == other.name and select != other for other in program.selects[:number]
        ):
            raise RuleError(f"the label [{select.name}] is already used", select.origin, "give this file another name")
    return replace(
        program,
        selects=tuple(dict.fromkeys(program.selects)),
        queries=tuple({query.label: query for query in queries}.values()),
    )


def bind(
    program: Program,
    sources: Iterable[Source],
    column_names: ColumnNames,
    functions: Functions,
    keeps_repeats: Callable[[Source], bool | None],
) -> BoundProgram:
    sources = list(sources)
    program = with_full_names(program, {source.name for source in sources if not source.is_fallback})
    if program.entities:
        program = _with_vocabulary(with_puns_apart(program))
    first_use = {atom.predicate: rule.origin for rule in reversed([*program.statements()]) for atom in rule.atoms()}
    first_use.pop(EQUALS, None)
    first_use |= {g.as_atom.predicate: r.origin for r in program.statements() for g in r.groups if g.as_atom}
    fed, spare, skipped = _feed(program, sources, first_use)
    by_name = frozenset(atom.predicate for rule in program.statements() for atom in rule.atoms() if atom.names)
    if by_name:
        headers = {p: column_names(fed[p][0]) for p in by_name if p in fed} | _declared_headers(program)
        program = program.map_rules(lambda rule: _place_columns(rule, headers))
    program, calls_foreign = with_foreign_functions(_without_look_alikes(program, fed, functions), functions)
    arities = _arities(program)
    if kept := [predicate for predicate, own in fed.items() if all(map(keeps_repeats, own))]:
        derived = {atom.predicate for rule in (*program.facts, *program.rules) for atom in rule.head}
        fed |= {copies_of(predicate): fed[predicate] for predicate in kept if predicate not in derived}
    plain = _in_plain_rules(program, fed, arities)
    _check_recursions(plain.rules)
    return BoundProgram(plain, fed, arities, first_use, by_name, spare, skipped, calls_foreign, program)


def _with_vocabulary(program: Program) -> Program:
    """Returns a program with the rules for those of RDF's and OWL's own names that it uses."""
    # Most runs have no use for these.
    from dyadsql.compiler.ontologies.clashes import with_clashes
    from dyadsql.compiler.ontologies.hierarchy import with_subclasses, with_types

    return with_subclasses(with_things(with_clashes(with_types(program))))


def _in_plain_rules(program: Program, fed: Collection[str], arities: dict[str, int]) -> Program:
    program = desugar(with_copies(program, {copied(name) for name in fed if copied(name) != name}))
    return replace(program, rules=program.rules + tuple(_top_rules(program, arities)))


def check_together(
    program: Program, sources: Iterable[Source], column_names: ColumnNames, functions: Functions
) -> None:
    """Raises the errors in a program that no data registered later could mend."""
    program = with_puns_apart(program)
    named = {atom.predicate for rule in program.statements() for atom in rule.atoms() if atom.names}
    fed, headers = (
        _feed(program, list(sources), {a.predicate for rule in program.statements() for a in rule.atoms()})[0],
        {},
    )
    for predicate in named.intersection(fed):
        with suppress(DataError):  # its options may yet be set
            headers[predicate] = column_names(fed[predicate][0])
    headers |= _declared_headers(program)
    known = {predicate for predicate, (_, has_names) in headers.items() if has_names}

    def aside(atom: Atom) -> Atom:
        is_waiting = atom.names and atom.predicate not in known
        return atom.renamed(Helper(atom.predicate, Role.DATA, len(atom.terms))) if is_waiting else atom

    if named:
        program = program.map_rules(lambda rule: _place_columns(rule.map_atoms(aside), headers))
    program = with_foreign_functions(_without_look_alikes(program, fed, functions), functions)[0]
    _arities(program)
    _check_recursions(desugar(program).rules)


def _declared_headers(program: Program) -> dict[str, tuple[Sequence[str], bool]]:
    return {predicate: (names, True) for predicate, names in program.column_names.items()}


def _check_recursions(rules: Sequence[Rule]) -> None:
    if not all(rule.is_conjunctive for rule in rules):
        dependencies = Dependencies(rules)
        dependencies.check_stratified()
        Movement(dependencies)


def _feed(
    program: Program, sources: Sequence[Source], predicates: Collection[str]
) -> tuple[dict[str, list[Source]], list[Source], list[tuple[Source, str]]]:
    """Returns the sources of each predicate, those that feed none, and the files that are skipped, with the reason."""
    entities = {entity.name for entity in program.entities}
    fed, spare = _assign((source for source in sources if not source.is_fallback), predicates, entities)
    skipped: list[tuple[Source, str]] = [(s, s.problem) for s in sources if isinstance(s, Skipped)]
    if fallbacks := [source for source in sources if source.is_fallback and not isinstance(source, Skipped)]:
        taken = {*fed, *(atom.predicate for rule in (*program.facts, *program.rules) for atom in rule.head)}
        for predicate, own in _assign(fallbacks, predicates, entities)[0].items():
            # The rules of its own ontology do not displace a graph.
            if predicate not in fed and (own[0].has_blank_nodes or (predicate not in taken and len(own) == 1)):
                fed[predicate] = own
            else:
                reason = f"`{local_name(predicate)}` has other data or rules; to read it too, name it with --data"
                skipped += [(source, reason) for source in own if source.files]
    return fed, spare, skipped


def _assign(
    sources: Iterable[Source], predicates: Iterable[str], entities: Set[str] = frozenset()
) -> tuple[dict[str, list[Source]], list[Source]]:
    """Matches each source to the predicate with its name, or the only one that differs in case, spacing or namespace.

    One of the `entities` can have both kinds of source. Also returns the sources that match no predicate.
    """
    fed: dict[str, list[Source]] = {}
    known = set(predicates)
    strays: list[Source] = []
    for source in sources:
        is_class = isinstance(source, Selection) and len(source.cells) == 1 and as_class(source.name) in entities
        name = as_class(source.name) if is_class else source.name
        (fed.setdefault(name, []) if name in known else strays).append(source)
    alike: dict[str, list[str]] = {}
    for predicate in known - (fed.keys() - entities) if strays else ():
        if not isinstance(predicate, Helper):
            alike.setdefault(loose(local_name(predicate)), []).append(predicate)
    spare: list[Source] = []
    for source in strays:
        matches = alike.get(loose(source.name), [])
        matches = [name for name in matches if local_name(name) == source.name and name in entities] or matches
        (fed.setdefault(matches[0], []) if len(matches) == 1 else spare).append(source)
    return fed, spare


def _place_columns(rule: Rule, headers: dict[str, tuple[Sequence[str], bool]]) -> Rule:
    count = 0

    def place(atom: Atom) -> Atom:
        nonlocal count
        if not atom.names:
            return atom
        columns, named = headers.get(atom.predicate, ((), False))
        if not named:
            message = f"`{local_name(atom.predicate)}` has no data with a header, so its columns have no names"
            raise RuleError(
                message, _at(rule, atom.predicate), "give its terms in order, or name its columns with @columns"
            )
        count += 1
        terms: list[Term] = [Anonymous(f"{count}.{index}") for index in range(len(columns))]
        taken = set()
        for name, term in zip(atom.names, atom.terms):
            found = find_column(name, columns)
            if len(found) != 1 or found[0] in taken:
                problem = {0: "no column", 1: "been given twice the column"}.get(len(found), "several columns called")
                hint = did_you_mean(name, columns) or f"its columns are {', '.join(columns)}"
                raise RuleError(f"`{local_name(atom.predicate)}` has {problem} `{name}`", _at(rule, name), hint)
            taken.add(found[0])
            terms[found[0]] = term
        return Atom(atom.predicate, tuple(terms))

    return rule.map_atoms(place) if any(atom.names for atom in rule.atoms()) else rule


def _without_look_alikes(program: Program, fed: Collection[str], functions: Functions) -> Program:
    """Resolves syntax that is either an atom or a test or group: it is an atom if its predicate has data or rules."""
    tests = {name for name, function in FUNCTIONS.items() if function.gives == Type.TRUTH}
    filled = {*fed, *(view.name for view in program.views), *(entity.name for entity in program.entities)}
    filled.update(atom.predicate for rule in program.statements() for atom in rule.head)
    reading = (rule for rule in program.statements() if len(rule.atoms()) > len(rule.head) + 1)
    empty = {
        a.predicate for rule in reading for a in rule.atoms() if a.predicate not in filled and _may_be_test(a, rule)
    }
    tests.update(name for name in empty if name not in FUNCTIONS and functions.is_test(name))

    def is_unsure(rule: Rule) -> bool:
        return bool(rule.groups) or any(atom.predicate in tests for atom in rule.reads)

    if not any(map(is_unsure, program.statements())):
        return program
    tests -= filled

    def settled(rule: Rule, around: Set[Term]) -> Rule:
        atoms = [group.as_atom for group in rule.groups if group.as_atom and group.as_atom.predicate in filled]
        others = replace(rule, head=(), body=tuple(a for a in rule.body if a.predicate not in tests), negated=())
        known = {*around, *others.variables()}

        def is_test(atom: Atom) -> bool:
            is_bound = all(variable in known for term in atom.terms for variable in variables_in(term))
            return atom.predicate in tests and not atom.names and is_bound

        literals = [*((atom, "true") for atom in rule.body), *((atom, "false") for atom in rule.negated)]
        calls = (Call("=", (Call(a.predicate, a.terms), Constant(holds))) for a, holds in literals if is_test(a))
        return replace(
            rule,
            body=(*(atom for atom in rule.body if not is_test(atom)), *atoms),
            negated=tuple(atom for atom in rule.negated if not is_test(atom)),
            conditions=(*rule.conditions, *calls),
            groups=tuple(g.map(lambda own: settled(own, known)) for g in rule.groups if g.as_atom not in atoms),
        )

    def normal(rule: Rule) -> Rule:
        return rule if not is_unsure(rule) or is_sugared(rule := settled(rule, set())) else normal_form(rule)

    return program.map_rules(normal)


def _may_be_test(atom: Atom, rule: Rule) -> bool:
    """Returns whether an atom has the name and the place of a function: all its variables occur elsewhere too."""
    if not (atom.terms and re.fullmatch("[a-z][a-z0-9_]{2,}", atom.predicate)):
        return False
    others = rule.with_head().map_atoms(lambda other: other._replace(terms=()) if other is atom else other)
    return others.variables().keys() >= set(atom.variables)


def _at(rule: Rule, word: str) -> Span | None:
    return rule.origin and rule.origin.narrow(local_name(word))


def _arities(program: Program) -> dict[str, int]:
    first: dict[str, tuple[int, Rule]] = {}
    for rule in program.statements():
        for atom in rule.atoms():
            arity, other = first.setdefault(atom.predicate, (len(atom.terms), rule))
            if arity != len(atom.terms):
                name = local_name(atom.predicate)
                message = f"`{name}` has {len(atom.terms)} arguments here, but {arity} at {other.origin}"
                raise RuleError(message, _at(rule, atom.predicate), "write `_` for a column that does not matter")
    for named, origin in program.columns:
        if (arity := first.get(named.predicate, (len(named.terms),))[0]) != len(named.terms):
            raise RuleError(f"`{local_name(named.predicate)}` has {arity} columns, not {len(named.terms)}", origin)
    return {predicate: arity for predicate, (arity, _) in first.items() if predicate != EQUALS}


def _top_rules(program: Program, arities: dict[str, int]) -> Iterable[Rule]:
    """Yields the rules that make each `@top` predicate true of every value, if some rule reads it."""
    read = {atom.predicate for rule in program.statements() for atom in rule.reads} if program.tops else ()
    for top, origin in dict(program.tops).items():
        if top in read and arities[top] != 1:
            raise RuleError(f"`{top}` is the @top predicate, so it has one argument", origin)
        for predicate, arity in arities.items() if top in read else ():
            row = Atom(predicate, tuple(Variable(f"X{index + 1}") for index in range(arity)))
            if predicate != top and not isinstance(predicate, Helper):
                yield from (Rule((Atom(top, (term,)),), (row,), origin=origin) for term in row.terms)
