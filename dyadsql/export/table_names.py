"""Chooses the name of each answer's table in a database, and refuses to replace a table that must stay."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence, Set
from dataclasses import dataclass

from dyadsql import graphs
from dyadsql.errors import InputError
from dyadsql.execution.answers import Answer
from dyadsql.places.databases import Listed


@dataclass(frozen=True)
class Tables:
    answers: Mapping[str, Answer]  # by the names that they are to have
    inputs: Set[Hashable]  # the addresses of what the run reads
    replace: bool

    def __post_init__(self) -> None:
        for name in self.answers:
            if sum(other.lower() == name.lower() for other in self.answers) > 1:
                raise InputError(f"[{name}] differs from another label only in case, which a table's name cannot")

    def targets(
        self, place: str, key: object, schema: str, listed: Sequence[Listed], has_case: bool = False
    ) -> list[tuple[Listed, bool]]:
        """Returns the table for each answer in a database that has the `listed` ones, and whether it exists.

        An incomplete answer leaves an earlier table alone, and goes to `NAME.incomplete`.
        """
        same = str if has_case else str.lower
        existing, read = {(table.schema, same(table.name)): table for table in listed}, self._read(key, listed)
        targets = []
        for name, answer in self.answers.items():
            prefix, _, rest = name.partition(".")
            is_qualified = has_case and rest and name != answer.query.label
            table = Listed(rest, prefix) if is_qualified else Listed(name, schema)
            if (old := existing.get((table.schema, same(table.name)))) in read:
                hint = "choose another --out, or another label"
                raise InputError(f"`{name}` in {place} is an input, and the answers would replace it", hint=hint)
            if old and not self.replace:
                raise InputError(f"{place} has a table `{name}` already", hint="pass --replace, or replace=True")
            if old and answer.gap:
                table = table._replace(name=f"{table.name}.incomplete")
            targets.append((table, (table.schema, same(table.name)) in existing))
        return targets

    def _read(self, key: object, listed: Sequence[Listed]) -> Set[Listed]:
        """Returns the tables that the run reads, directly or through views."""

        def beneath(view: Listed) -> list[Listed]:
            names = ((own, rf"(?i)(?<!\w){re.escape(own.name)}(?!\w)") for own in listed if view.definition)
            return [own for own, name in names if re.search(name, view.definition or "")]

        direct = [table for table in listed if (key, table.schema, table.name) in self.inputs]
        return graphs.reachable({table: beneath(table) for table in listed}, direct).keys() if direct else set()
