"""Looks up the functions that an engine has besides dyadsql's own: DuckDB's, the user's, and the program's macros."""

from __future__ import annotations

import hashlib
import itertools
import re
import uuid
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import duckdb
from sqlglot import exp

from dyadsql.engines.base import Engine
from dyadsql.errors import RuleError, Span, did_you_mean
from dyadsql.rules import Constant, Foreign, Macro
from dyadsql.rules.functions import AGGREGATES, FUNCTIONS
from dyadsql.rules.terms import Signature
from dyadsql.sql import build, foreign
from dyadsql.sql.dialects import DUCKDB
from dyadsql.syntax import sql_trees

_MOST_TRIES = 64
_CLOCK = {"current_timestamp", "current_date", "current_time", "localtime", "localtimestamp", "current_user", "user"}
_LISTING = """SELECT lower(function_name), function_type, stability, return_type, macro_definition, len(parameter_types)
    FROM duckdb_functions() WHERE function_type IN ('scalar', 'macro', 'aggregate', 'window') AND """
_IN_OTHER_WORDS = {"ifnull": "write `coalesce(X, other)`", "cast": "write `text(X)`, `number(X)` or `date(X)`"}


class _Overload(NamedTuple):
    type: str
    stability: str | None
    result: str | None
    definition: str | None
    arity: int


def _by_name(rows: Sequence[tuple[Any, ...]]) -> dict[str, list[_Overload]]:
    found: dict[str, list[_Overload]] = {}
    for name, *rest in rows:
        found.setdefault(name, []).append(_Overload(*rest))
    return found


@cache
def _built_in() -> dict[str, list[_Overload]]:
    return _by_name(sql_trees.ask(_LISTING + "internal"))


class Functions:
    """The functions of one call. Listing them takes a tenth of a second, so that is put off until one is needed."""

    def __init__(self, engine: Engine, macros: Sequence[Macro]) -> None:
        self._engine, self._macros = engine, {macro.name: macro for macro in macros}
        self._foreign: dict[str, Foreign] = {}
        self.uses_the_users = False  # whose definitions can change between calls without a sign

    @cached_property
    def _users(self) -> Mapping[str, list[_Overload]]:
        if not self._engine.is_borrowed or self._engine.dialect != DUCKDB:
            return {}
        # A Python function counts as internal, so it is told by its name.
        macros = _by_name(self._engine.fetch(exp.var(_LISTING + "NOT internal")))
        internal = _by_name(self._engine.fetch(exp.var(_LISTING + "internal")))
        added = {name: overloads for name, overloads in internal.items() if name not in _built_in()}
        return {name: overloads for name, overloads in (added | macros).items() if name not in self._macros}

    @cached_property
    def _all(self) -> Mapping[str, list[_Overload]]:
        """All functions, once the program's macros have been checked and are defined in the engine."""
        own: dict[str, list[_Overload]] = {}
        for name, macro in self._macros.items():
            if name in _built_in():
                raise RuleError(f"there is a function `{name}` already", macro.origin, "give the macro another name")
            own[name] = [_Overload("macro", None, None, _checked_body(macro), -1)]
        users = self._users
        self._engine.define_macros(list(self._macros.values()))
        return {**_built_in(), **users, **own}

    def define_macros(self) -> None:
        if self._macros:
            self.require(next(iter(self._macros)), None)

    def _reached(self, name: str, seen: set[str]) -> Iterator[str]:
        """Yields a function, and all the functions and keywords in its definition if it is a macro."""
        if name not in seen:
            seen.add(name)
            yield name
            for definition in filter(None, (overload.definition for overload in self._all.get(name, ()))):
                code = re.sub("'[^']*'", "", definition.lower())
                for word, bracket in re.findall(r'(\w+)"?(\s*\()?', code):
                    yield from self._reached(word, seen) if bracket or word in _CLOCK else ()

    def require(self, name: str, span: Span | None) -> None:
        if name not in self._all:
            names = [other for other in (*FUNCTIONS, *AGGREGATES, *self._all) if other.isidentifier()]
            hint = _IN_OTHER_WORDS.get(name) or did_you_mean(name, names)
            raise RuleError(f"there is no function `{name}`", span, hint)
        self.uses_the_users |= not self._users.keys().isdisjoint(self._reached(name, set()))

    def is_volatile(self, name: str, arity: int | None = None) -> bool:
        """Returns whether a function can give another result for the same arguments, as `random` and `now` can."""
        if (name, arity) == ("age", 1):  # which counts from today
            return True
        for reached in self._reached(name, set()):
            stabilities = {overload.stability for overload in self._all.get(reached, ())}
            if reached in _CLOCK or (stabilities and not stabilities & {"CONSISTENT", None} and reached != "error"):
                return True
        return False

    def is_aggregate(self, name: str) -> bool:
        return any(
            own.type == "aggregate" for reached in self._reached(name, set()) for own in self._all.get(reached, ())
        )

    def is_test(self, name: str) -> bool:
        """Returns whether a function may give a truth value. A macro of the user's does not say, and so may."""
        overloads = self._all.get(name, ())
        return any(o.result == "BOOLEAN" and o.type == "scalar" for o in overloads) or (
            name not in _built_in() and any(overload.type == "macro" for overload in overloads)
        )

    def foreign(self, name: str, arity: int, span: Span | None) -> Foreign:
        """Returns a function that a rule calls, or raises if a rule cannot call it."""
        self.require(name, span)
        if self.is_volatile(name, arity):
            hint = "an answer depends on the rules and the data alone; pass such a value as a $parameter"
            raise RuleError(f"`{name}` is volatile: it can give another result each time", span, hint)
        if self.is_aggregate(name):
            raise RuleError(f"`{name}` is an aggregate that rules do not have", span, "use it in a SELECT or a view")
        if self._engine.dialect != DUCKDB:
            raise RuleError(
                f"`{name}` is a function of DuckDB's, which Spark does not have with the same meaning", span
            )
        if name not in self._foreign:
            function, reached = Foreign(name), list(self._reached(name, set()))
            definitions = repr([self._macros[other].definition for other in reached if other in self._macros])
            is_theirs = not self._users.keys().isdisjoint(reached)
            function.version = uuid.uuid4().hex if is_theirs else hashlib.sha256(definitions.encode()).hexdigest()
            function.signature = cache(partial(self._signature, name))
            self._foreign[name] = function
        return self._foreign[name]

    def _signature(self, name: str, options: Sequence[Sequence[Constant | str]]) -> Signature | str:
        """Returns the first way to pass the arguments that the engine accepts, or else its complaint at the first."""
        complaints = []
        for choice in itertools.islice(itertools.product(*options), _MOST_TRIES):
            cells = [build.aliased(foreign.placeholder(own), f"c{n}") for n, own in enumerate(choice)]
            given = [
                foreign.literal(own) if isinstance(own, Constant) else build.column(f"c{n}")
                for n, own in enumerate(choice)
            ]
            row = build.subquery(build.select(cells), "given") if cells else None
            query = build.select([build.call("try", foreign.call(name, given))], row)
            try:
                (result,) = self._engine.types_of(query)
            except duckdb.Error as error:
                complaints.append(
                    re.sub(r"^[\w ]+ Error: ", "", str(error)).splitlines()[0].partition(". You might")[0]
                )
                continue
            return Signature(tuple("" if isinstance(own, Constant) else own for own in choice), result)
        return complaints[0]


def _checked_body(macro: Macro) -> str:
    """Returns what follows a macro's name, after checking that it reads no table and no file."""
    for (_, word), (_, before) in zip((words := sql_trees.tokens(macro.definition))[1:], words):
        if word.lower() in ("select", "pivot", "unpivot", "table") or (word.lower(), before) == ("from", "("):
            raise RuleError(f"the macro `{macro.name}` has a subquery", macro.origin, "write a view for that part")
    return macro.definition
