"""Stores the rules of a connection, by the names under which they were added."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from dyadsql.analysis.decomposition import check_pair
from dyadsql.compiler.binding import label_queries
from dyadsql.errors import InputError, did_you_mean
from dyadsql.rules import Program, Rule


@dataclass(frozen=True, eq=False)
class Rulebook:
    """An immutable set of rules. Each change returns a new one, so a change that is refused leaves no trace."""

    program: Program = field(default_factory=Program)
    hg_rules: tuple[Rule, ...] = ()  # of the dyadic pairs that the user wrote
    parts: tuple[tuple[str | None, Program], ...] = ()

    def adding(self, more: Program, name: str | None = None) -> Rulebook:
        if name is None or name not in dict(self.parts):
            return replace(self, program=label_queries(self.program + more), parts=(*self.parts, (name, more)))
        return self._of([(own, more if own == name else part) for own, part in self.parts])

    def adding_pair(self, hg: Program, main: Program) -> Rulebook:
        """Returns the rulebook with a dyadic pair added, after checking it. Earlier rules count as main rules too."""
        earlier = [rule for rule in self.program.rules if rule not in self.hg_rules]
        check_pair([*self.hg_rules, *hg.rules], [*earlier, *main.rules])
        return replace(self.adding(hg + main), hg_rules=(*self.hg_rules, *hg.rules))

    def without(self, name: str) -> Rulebook:
        names = [own for own, _ in self.parts if own is not None]
        if name not in names:
            hint = did_you_mean(str(name), names) or f"the names are: {', '.join(names) or 'none'}"
            raise InputError(f"no rules were added under the name {name!r}", hint=hint)
        return self._of([(own, part) for own, part in self.parts if own != name])

    def _of(self, parts: list[tuple[str | None, Program]]) -> Rulebook:
        book = Rulebook(hg_rules=self.hg_rules)
        for name, part in parts:
            book = book.adding(part, name)
        return book
