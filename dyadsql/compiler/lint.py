"""Warns about rules and data that are legal, but are probably mistakes."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice

from dyadsql.analysis.invasion import CONSTANT, Invasion
from dyadsql.compiler.binding import BoundProgram
from dyadsql.compiler.inputs import Inputs
from dyadsql.errors import RuleWarning, did_you_mean
from dyadsql.kinds.flow import Origins
from dyadsql.normalise.problem import Problem
from dyadsql.rules import Fresh, Helper, Program, Role, local_name, role_of, variables_of
from dyadsql.rules.functions import FUNCTIONS, Type
from dyadsql.rules.terms import show
from dyadsql.sources import ReadOptions, Source
from dyadsql.sources.options import find_column, loose
from dyadsql.sources.text.layout import Layout

_MOST_OF_A_KIND = 5
_MOST_TO_COMPARE = 200


def lint(bound: BoundProgram) -> Iterator[RuleWarning]:
    yield from islice(_misspelt_variables(bound), _MOST_OF_A_KIND)
    yield from islice(_uncounted_matches(bound), _MOST_OF_A_KIND)
    yield from _empty_predicates(bound)
    yield from islice(_misspelt_heads(bound), _MOST_OF_A_KIND)
    for source in bound.spare:
        if source.is_python_object and (hint := did_you_mean(source.name, bound.arities)):
            yield RuleWarning(f"`{source.name}` is registered, but no rule reads it", hint=hint)


def lint_options(declared: Iterable[str], sources: Sequence[Source]) -> Iterator[RuleWarning]:
    """Warns about a project's options for a source that does not exist."""
    for name in sorted(set(declared).difference(loose(source.name) for source in sources)):
        hint = did_you_mean(name, (source.name for source in sources)) or "give it a `path`"
        yield RuleWarning(f"dyadsql.toml has options for `{name}`, but no source has that name", hint=hint)


def _uncounted_matches(bound: BoundProgram) -> Iterator[RuleWarning]:
    program = bound.program
    aggregating = [rule for rule in program.statements() if rule.aggregates]
    invasion = Invasion(program.rules if aggregating else ())
    for rule in aggregating:
        for variable, positions in rule.positions.items():
            if invasion.kinds_at(positions) > CONSTANT and not isinstance(variable, Fresh):
                message = f"this aggregate leaves out every match in which `{show(variable)}` is an invented value"
                hint = "to include them, first derive a predicate without that variable, and aggregate over it"
                yield RuleWarning(message, rule.origin and rule.origin.narrow(show(variable)), hint)
                break


def lint_data(program: Program, problem: Problem, inputs: Inputs, defaults: ReadOptions) -> Iterator[RuleWarning]:
    known = [given.names or [str(n + 1) for n in range(max(given.indexes, default=0) + 1)] for given in inputs.values()]
    for column, _ in defaults.types or ():
        if known and not any(find_column(column, names) for names in known):
            yield RuleWarning(f"a type is set for `{column}`, but no source read has that column")
    layouts = {name: given.loaded.layout for name, given in inputs.items() if given.loaded.layout}
    for name, layout in layouts.items():
        if word := layout.total:
            message = (
                f'{inputs[name].loaded.source.place}: its last row looks like a total ("{word}"), and counts as data'
            )
            yield RuleWarning(message, hint=f'delete that row, or leave it out with a test such as X != "{word}"')
    yield from islice(_dropped_labels(program, problem, inputs), _MOST_OF_A_KIND)
    yield from _unquoted_values(program, {problem.feeds[name].predicate: layout for name, layout in layouts.items()})


def _dropped_labels(program: Program, problem: Problem, inputs: Inputs) -> Iterator[RuleWarning]:
    """Warns where a negation or an aggregate leaves out blank nodes, as it does all invented values."""
    feeds = ((problem.feeds[name], given) for name, given in inputs.items())
    labelled = {
        (f.predicate, index) for f, given in feeds for index, c in zip(f.columns, given.columns) if c.has_labels
    }
    origins, asked = Origins(program.rules if labelled else ()), {rule.origin for rule in problem.rules}
    for rule in (rule for rule in program.statements() if labelled and rule.origin in asked):
        if rule.head and role_of(rule.predicate) == Role.VIOLATION:
            continue
        shared = rule.positions if rule.aggregates else [v for v in variables_of(rule.negated) if v in rule.positions]
        for variable in shared:
            if all(not labelled.isdisjoint(origins.of([position])) for position in rule.positions[variable]):
                message = (
                    f"this leaves out every match in which `{show(variable)}` is a blank node or an invented value"
                )
                hint = "to include them, pass --name-blank-nodes, or first derive a predicate without that variable"
                yield RuleWarning(message, rule.origin and rule.origin.narrow(show(variable)), hint)
                break


def _unquoted_values(program: Program, samples: Mapping[str, Layout]) -> Iterator[RuleWarning]:
    """Warns about a capitalised data value without quotes, which is a variable and so matches everything."""
    slips = (
        (variable, rule.origin.narrow(variable))
        for rule in (program.statements() if samples else ())
        if rule.origin and not rule.origin.file.endswith(".txt")  # ChaseBench marks its variables with `?`
        for variable, ((predicate, index), *elsewhere) in rule.positions.items()
        if predicate in samples and not elsewhere and variable not in (*rule.frontier, *rule.ground)
        if len(variable) > 1 and variable in samples[predicate].values(index)
    )
    for variable, place in islice(slips, _MOST_OF_A_KIND):
        message = f"`{variable}` starts with a capital, so it is a variable and matches any value"
        yield RuleWarning(message, place, f'write "{variable}" in quotes for the value, or `_` for any')


def _empty_predicates(bound: BoundProgram) -> Iterator[RuleWarning]:
    program = bound.program
    filled = {*bound.sources, *(atom.predicate for rule in (*program.facts, *program.rules) for atom in rule.head)}
    filled.update((*(entity.name for entity in program.entities), *(view.name for view in program.views)))
    asked_first = reversed([*program.statements()])
    empty = {a.predicate: rule for rule in asked_first for a in rule.reads if a.predicate not in filled}
    empty = {predicate: rule for predicate, rule in empty.items() if not isinstance(predicate, Helper)}
    for predicate, rule in islice(empty.items(), _MOST_OF_A_KIND):
        name = local_name(predicate)
        similar = [local_name(other) for other in filled if abs(len(other) - len(predicate)) < 4][:2000]
        hint = did_you_mean(name, [*similar, *(source.name for source in bound.spare)])
        if name in FUNCTIONS and FUNCTIONS[name].gives == Type.TRUTH:
            hint = "as a function, it needs another atom to give its arguments their values"
        hint = hint or f"pass the folder that holds its file, or --data {name}=FILE"
        yield RuleWarning(
            f"`{name}` has neither data nor rules, so it is empty", rule.origin and rule.origin.narrow(name), hint
        )
    if len(empty) > _MOST_OF_A_KIND:
        yield RuleWarning(f"{len(empty) - _MOST_OF_A_KIND:,} more predicates have neither data nor rules")


def _misspelt_heads(bound: BoundProgram) -> Iterator[RuleWarning]:
    """Warns about a predicate that one statement derives and none reads, if one that is read has a similar name."""
    program = bound.program
    read = {atom.predicate for rule in program.statements() for atom in rule.reads}
    if (
        len(read) > _MOST_TO_COMPARE or program.entities or program.selects or program.views
    ):  # then nobody typed them, or SQL may read them
        return
    heads = [(atom, rule) for rule in (*program.facts, *program.rules) for atom in rule.head]
    writers = Counter(atom.predicate for atom, _ in heads)
    for atom, rule in heads:
        if atom.predicate in read or writers[atom.predicate] > 1 or isinstance(atom.predicate, Helper):
            continue
        name = local_name(atom.predicate)
        used = {other.predicate for other in (*rule.body, *rule.negated, *rule.head)}
        for other in sorted(read):
            is_filled = other in writers or other in bound.sources
            if (
                is_filled
                and bound.arities.get(other) == len(atom.terms)
                and _is_slip(name, local_name(other), other in used)
            ):
                message = f"nothing reads `{name}`, so this statement has no effect"
                yield RuleWarning(
                    message, rule.origin and rule.origin.narrow(name), f"did you mean `{local_name(other)}`?"
                )
                break


def _is_slip(one: str, other: str, side_by_side: bool) -> bool:
    """Returns whether a name looks like a typo. Other digits count as intended; names in one rule must be closer."""
    if one.casefold() == other.casefold():
        return one != other
    if re.sub("[0-9]", "", one) == re.sub("[0-9]", "", other) or min(len(one), len(other)) < 4:
        return False
    return _is_close(one, other) and abs(len(one) - len(other)) < (2 if side_by_side else 3)


def _misspelt_variables(bound: BoundProgram) -> Iterator[RuleWarning]:
    for rule in bound.program.rules:
        for invented in rule.existentials:
            stem = _stem(invented)
            for variable in rule.positions if len(stem) > 1 and not invented.is_anonymous else ():
                # X1 and X2 are two variables on purpose.
                if variable not in rule.frontier and _stem(variable) != stem and _is_close(invented, variable):
                    message = f"`{invented}` is only in the head, so the rule invents a value for it"
                    yield RuleWarning(
                        message, rule.origin and rule.origin.narrow(invented), f"did you mean `{variable}`?"
                    )


def _stem(variable: str) -> str:
    return variable.rstrip("0123456789_")


def _is_close(one: str, other: str) -> bool:
    one, other = one.casefold(), other.casefold()
    swapped = len(one) > 3 and sorted(one) == sorted(other)
    return swapped or difflib.SequenceMatcher(None, one, other).ratio() >= 0.8
