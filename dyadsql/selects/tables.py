"""Says which predicate a table's name in a SELECT stands for, and what its columns are called."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import NamedTuple

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.analysis.invasion import Invasion
from dyadsql.compiler.environment import Environment
from dyadsql.errors import RuleError, Span, did_you_mean
from dyadsql.rules import Helper, Program, Variable, local_name
from dyadsql.sources.options import loose


class Predicate(NamedTuple):
    name: str
    columns: tuple[str, ...]
    is_source: bool  # whether it has nothing but sources, and so is their rows as they are
    is_costly: bool  # whether it rests on a join, so that it may be far larger than the data
    invadable: frozenset[int]  # the columns that can hold an invented value


def match_name(name: str, candidates: Collection[str], span: Span | None = None) -> str | None:
    """Returns the candidate that a table's name means: the same, or else the only one that differs in case."""
    for simplified in (str, local_name, lambda text: local_name(text).casefold()):
        found = [candidate for candidate in candidates if simplified(candidate) == simplified(name)]
        if found[1:]:
            raise RuleError(
                f"`{name}` could be {' or '.join(sorted(found))}", span, "write the name exactly, in quotes"
            )
        if found:
            return found[0]
    return None


class Predicates:
    def __init__(self, environment: Environment, written: Program) -> None:
        self._written = written  # as the user has it, before any rule is split
        self._environment, self._bound, self._program = environment, environment.bound, environment.bound.program
        self._names = [name for name in self._bound.arities if not isinstance(name, Helper)]

    @cached_property
    def _invaded(self) -> set[tuple[str, int]]:
        return Invasion(self._program.rules + self._program.facts, mergeable=True).invaded

    @cached_property
    def _labelled(self) -> set[str]:
        """The predicates that depend on data with blank nodes, or with other invented values."""
        options, sources = self._environment.loader.options, self._bound.sources.items()
        names = (name for name, own in sources if any(s.has_blank_nodes or options(s).invented for s in own))
        return Dependencies(self._program.rules).downstream(names)

    @cached_property
    def _costly(self) -> set[str]:
        joining = (rule for rule in self._program.rules if len(rule.body) > 1 or rule.aggregates or rule.unnested)
        return Dependencies(self._program.rules).downstream(atom.predicate for rule in joining for atom in rule.head)

    def named(self, name: str, span: Span) -> Predicate:
        fed = (
            own for own, sources in self._bound.sources.items() if any(loose(s.name) == loose(name) for s in sources)
        )
        if not (found := match_name(name, self._names, span) or next(fed, None)):
            others = (*map(local_name, self._names), *(source.name for source in self._bound.spare))
            is_path = "." in name or "/" in name
            hint = (
                "a SELECT opens no file: register it, or pass it with --data" if is_path else did_you_mean(name, others)
            )
            raise RuleError(f"there is no predicate or table `{name}`", span, hint)
        arity, is_labelled = self._bound.arities[found], found in self._labelled
        is_defined = any(
            atom.predicate == found for rule in (*self._program.facts, *self._program.rules) for atom in rule.head
        )
        is_source = found in self._bound.sources and not (is_defined or is_labelled)
        invadable = frozenset(index for index in range(arity) if is_labelled or (found, index) in self._invaded)
        return Predicate(found, unique(self._columns(found, arity)), is_source, found in self._costly, invadable)

    def _columns(self, predicate: str, arity: int) -> Iterable[str]:
        if declared := self._program.column_names.get(predicate):
            return declared
        for source in self._bound.sources.get(predicate, ())[:1]:
            if (header := self._environment.loader.header(source, arity)).is_named and len(header.names) == arity:
                return header.names
        heads = (atom.terms for rule in self._written.rules for atom in rule.head if atom.predicate == predicate)
        terms = next(heads, (None,) * arity)
        return (
            term if isinstance(term, Variable) and term[0].isalpha() else f"column{index}"
            for index, term in enumerate(terms, 1)
        )


def unique(names: Iterable[str]) -> tuple[str, ...]:
    """Returns column names that differ even where case is ignored, as DuckDB needs them to."""
    found: dict[str, str] = {}
    for name in names:
        while name.casefold() in found:
            name += "_1"
        found[name.casefold()] = str(name)
    return tuple(found.values())
