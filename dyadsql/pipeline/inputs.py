"""Loads the columns that a problem needs from each source."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from dyadsql.engines.columns import RawColumn
from dyadsql.engines.loader import Loaded, Loader, Request
from dyadsql.errors import DataError
from dyadsql.pipeline.binding import BoundProgram
from dyadsql.pipeline.problem import Feed, Problem
from dyadsql.rules import Position, local_name
from dyadsql.sources import TextSource
from dyadsql.sources.options import loose


@dataclass(frozen=True)
class Input:
    """A relation that a source fills: `columns` of it, in this order."""

    loaded: Loaded
    columns: tuple[int, ...]
    names: Sequence[str] | None
    files: tuple[int, ...] = ()  # if it holds several small files, each under its number

    @property
    def raw_columns(self) -> list[RawColumn]:
        return [self.loaded.columns[index] for index in self.columns]

    @property
    def has_unknowns(self) -> bool:
        return any(column.has_unknowns for column in self.raw_columns)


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


def headings(problem: Problem, inputs: dict[str, Input]) -> dict[Position, str]:
    """A name for each position: from a header if there is one, and otherwise from a variable."""
    names = {p: str(v) for rule in reversed(problem.rules) for a in rule.atoms() for v, p in a.places() if "#" not in v}
    for name, given in inputs.items():
        for place, index in enumerate(given.columns if given.names else ()):
            names[name, place] = names[problem.feeds[name].predicate, place] = given.names[index]  # type: ignore[index]
    return names
