"""Names the invented values of a model by digests, so that unrelated rows and rules change no name.

Users store these names, so their recipe is a format, and `tests/test_stable_names.py` pins it. A name is the first 32
hex digits of the SHA-256 of `RULE:PLACE,VALUE,VALUE...`:

RULE    the same digest of the rule's text, without its label and with its variables renamed V1, V2, ...
PLACE   which of the rule's existential variables this is, from 0
VALUE   a value of the frontier: `LENGTH:TEXT` for a constant, `_NAME` for an invented value, `?` for an unknown one
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import replace

from sqlglot import exp

from dyadsql.errors import Span
from dyadsql.execution.relations import Relations
from dyadsql.normalise.problem import hidden_numbers
from dyadsql.rules import Constant, Helper, Program, Rule, Term, Variable, rewrite
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.spelling import shortest_text
from dyadsql.sql.templates import fill
from dyadsql.sql.values import Value
from dyadsql.values.storage import HIDDEN

_DIGITS = 32
_COLUMNS = ("id", "digest", "name")  # a name differs from its digest only if another value has that digest too


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGITS]


def _digest_in_sql(text: Node) -> Node:
    return fill(f"substr(:a, 1, {_DIGITS})", exp.SHA2(this=text, length=build.number(256)))


def _canonical(rule: Rule) -> str:
    names = {variable: Variable(f"V{number}") for number, variable in enumerate(rule.variables(), 1)}

    def plain(term: Term) -> Term:
        if isinstance(term, Constant):
            return Constant(term.text, is_parameter=term.is_parameter)
        return names[term] if isinstance(term, Variable) else term

    rule = replace(rule, assignments=tuple((names[variable], value) for variable, value in rule.assignments))
    rule = rule.map_atoms(lambda atom: atom.renamed("helper") if isinstance(atom.predicate, Helper) else atom)
    return str(rule.map_terms(lambda term: rewrite(term, plain)))


class StableNames:
    def __init__(self, written: Program) -> None:
        """`written` is the program as it was parsed, on which no header and no parameter has left a mark."""
        self._table = ""  # of the names, once they are assigned
        self._written: dict[Span | None, list[Rule]] = {}
        for rule in (*written.facts, *written.rules):
            self._written.setdefault(rule.origin, []).append(rule)

    def prefixes(self, rule: Rule) -> list[str]:
        """Returns `RULE:PLACE` for each existential variable of a rule that the compiler has made of a written one."""
        heads = {atom.predicate for atom in rule.head}
        written = max(
            self._written.get(rule.origin, [rule]) if rule.origin else [rule],
            key=lambda own: len(heads.intersection(atom.predicate for atom in own.head)),
        )
        places = {variable: place for place, variable in enumerate(written.existentials)}
        return [f"{_digest(_canonical(written))}:{places.get(own, n)}" for n, own in enumerate(rule.existentials)]

    def assign(self, null_tables: Sequence[tuple[str, Rule]], program: Program, relations: Relations) -> None:
        """Names the nulls in some null tables, each given with its rule, and the variables of a program's facts.

        A merged null has several rows, and waits until all their frontiers have names. On a cycle it cannot wait.
        """
        engine = relations.engine
        self._table, new = engine.names.fresh("names"), engine.names.fresh("new names")
        engine.store(self._table, self._of_facts(program))
        tables = [(relations.catalog[name], rule) for name, rule in null_tables if relations.may_have_rows(name)]
        digests = [
            self._digests(table.source("found"), table.values("found"), prefixes, place)
            for table, rule in tables
            for prefixes in [self.prefixes(rule)]
            for place in range(len(prefixes))
        ]
        while digests and any(engine.store(new, self._next(digests, waits)) for waits in (True, False)):
            engine.appending(self._table, new)()

    def _of_facts(self, program: Program) -> Node:
        rows = [(0, "")]
        for (place, variable), number in hidden_numbers(program).items():
            prefixes = dict(zip(program.facts[place].existentials, self.prefixes(program.facts[place])))
            rows.append((HIDDEN + number, _digest(prefixes[variable])))
        cells = [exp.tuple_(build.number(number), build.string(name)) for number, name in rows]
        values = exp.Values(expressions=cells, alias=build.table_alias("facts", ("id", "name")))
        row = [build.cast(build.column("id"), "BIGINT"), build.column("name"), build.column("name")]
        return build.select(map(build.aliased, row, _COLUMNS), values, where=[fill("id <> 0")])

    def name_of(self, value: Value, alias: str) -> tuple[Node, list[Node]]:
        """Returns the name of a value if it is invented, or else NULL, with the joins that find it."""
        if not (value.kind.invented or value.kind.anonymous):
            return build.cast(exp.Null(), "TEXT"), []
        on = [build.equal(build.column("id", alias), value.identity)]
        of_data = _digest_in_sql(fill("'data:' || CAST(:a AS TEXT)", value.identity))  # whose id is a label's digest
        name = fill(
            f"coalesce(:a, CASE WHEN :b >= {HIDDEN} THEN :c END)", build.column("name", alias), value.identity, of_data
        )
        return name, [build.join(build.table(self._table, alias), on, side="LEFT")]

    def _digests(self, table: Node, values: Sequence[Value], prefixes: Sequence[str], place: int) -> Node:
        """Returns the ids of one column's nulls, each with its digest, or with NULL if its frontier lacks a name."""
        frontier, null = values[: -len(prefixes)], values[len(values) - len(prefixes) + place]
        text, joins = build.string(prefixes[place]), list[Node]()
        for number, value in enumerate(frontier):
            name, own = self.name_of(value, f"name{number}")
            constant = fill("CAST(length(:a) AS TEXT) || ':' || :a", shortest_text(value.plain, value.kind))
            part = f"CASE WHEN :b < 0 OR :b >= {HIDDEN} THEN '_' || :c ELSE coalesce(:d, '?') END"
            text, joins = fill(f":a || ',' || {part}", text, value.identity, name, constant), [*joins, *own]
        row = [build.cast(null.identity, "BIGINT"), _digest_in_sql(text)]
        return build.select(
            map(build.aliased, row, _COLUMNS), table, joins=joins, where=[fill(":a < 0", null.identity)]
        )

    def _next(self, digests: Sequence[Node], waits: bool) -> Node:
        """Returns the next names. Nulls for two empty cells can have one digest, and are then told apart by a count."""
        every = build.subquery(build.union_all([own.copy() for own in digests]), "own")
        unnamed = build.join(build.table(self._table, "named"), [fill("named.id = own.id")], "ANTI")
        row = [fill("own.id"), build.aliased(fill("min(digest)"), "digest")]
        least = build.select(row, every, joins=[unnamed], group=[fill("own.id")])
        least = least.having(fill("count(digest) = count(*)" if waits else "count(digest) > 0"))
        counts = build.select(
            [fill("digest"), build.aliased(build.count_rows(), "taken")],
            build.table(self._table),
            group=[fill("digest")],
        )
        earlier = build.join(build.subquery(counts, "earlier"), [fill("earlier.digest = own.digest")], side="LEFT")
        rank = fill("coalesce(taken, 0) + row_number() OVER (PARTITION BY own.digest ORDER BY id DESC)")
        row = [fill("id"), fill("own.digest"), build.aliased(rank, "tie")]
        ranked = build.subquery(build.select(row, build.subquery(least, "own"), joins=[earlier]), "ranked")
        name = fill(
            "CASE tie WHEN 1 THEN digest ELSE :a END", _digest_in_sql(fill("digest || '#' || CAST(tie AS TEXT)"))
        )
        return build.select([fill("id"), fill("digest"), build.aliased(name, "name")], ranked)
