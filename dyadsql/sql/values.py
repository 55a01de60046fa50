"""Represents a value in SQL, and converts it to and from a column. See `values/storage.py` for what is stored."""

from __future__ import annotations

from typing import NamedTuple

from sqlglot import exp

from dyadsql.rules import Constant
from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.conversion import convert, literal, nothing_of
from dyadsql.values import Kind, meet, union
from dyadsql.values.kind import VOID, literal_kind_of
from dyadsql.values.storage import HIDDEN, storage_of

_ANY_IDENTITY = Kind(invented=-1, unknown=-1, anonymous=True)
_WHOLE_DAYS = ("year", "quarter", "month", "week", "day")  # DuckDB takes an hour of a date for an empty range


class Value(NamedTuple):
    kind: Kind
    plain: Node  # in the type of the kind; NULL unless the value is a constant
    id: Node | None = None
    column: Node | None = None  # the whole pair, if it is read from a boxed column
    text: str | None = None  # its shortest spelling, if it is one constant

    @property
    def identity(self) -> Node:
        return build.number(0) if self.id is None else self.id

    def narrowed(self, kind: Kind) -> Value:
        """Returns this value with a narrower kind, once it is known to be of `kind` too."""
        kind = kind.holding(self.kind)
        if kind == self.kind or self.id is None or kind.has_identities:
            return self._replace(kind=kind)
        return Value(kind, self.plain)

    def to(self, kind: Kind) -> Node:
        """Returns the value's constant part, cast to the type of a kind."""
        if self.text is not None and kind.sort:
            return literal(self.text, kind) or nothing_of(kind)
        return convert(self.plain, self.kind, kind)


def of_column(column: Node, kind: Kind) -> Value:
    if not kind.has_identities:
        return Value(kind, column)
    if not kind.sort:
        return Value(kind, nothing_of(kind), column)
    value, identity = (exp.Dot(this=exp.Paren(this=column), expression=exp.to_identifier(f)) for f in ("value", "id"))
    return Value(kind, value, identity, column)


def of_constant(term: Constant) -> Value:
    if term.hidden == -HIDDEN:
        return Value(VOID, nothing_of(VOID))
    if term.hidden:
        return of_identity(build.number(HIDDEN + term.hidden), _ANY_IDENTITY)
    kind = literal_kind_of(term.text)
    return Value(kind, literal(term.text, kind) or nothing_of(kind), text=term.text)


def of_identity(identity: Node, kind: Kind) -> Value:
    bare = kind.holding(Kind())
    return Value(bare, nothing_of(bare), identity)


def stored(value: Value, kind: Kind) -> Node:
    """Returns the expression for a value as a column of some kind stores it."""
    if not kind.has_identities:
        return value.to(kind)
    if value.column is not None and storage_of(value.kind) == storage_of(kind):
        return value.column
    identity = build.cast(value.identity, "BIGINT")
    if not kind.sort:
        return identity
    fields = {"id": identity, "value": value.to(kind)}
    return exp.Struct(expressions=[exp.PropertyEQ(this=exp.to_identifier(k), expression=v) for k, v in fields.items()])


def placeholder(kind: Kind) -> Node:
    """Returns a filler of the right type, for a column that is not in use."""
    return stored(Value(VOID, exp.Null()), kind)


def in_one_type(one: Value, other: Value) -> tuple[Node, Node]:
    """Returns two constants cast to a type in which they are equal exactly if they are one value."""
    if one.text is not None or other.text is not None:
        common = (other if one.text is not None else one).kind
        if common.sort and literal(str(one.text if one.text is not None else other.text), common):
            return _uncast(one.to(common)), _uncast(other.to(common))
    common = union(one.kind, other.kind)
    return one.to(common), other.to(common)


def same(one: Value, other: Value) -> list[Node]:
    """Returns the tests that two values are identical, in a form that an engine can join on."""
    shared = meet(one.kind, other.kind)
    if not (shared.has_identities or shared.void):
        return [build.equal(*in_one_type(one, other))]
    tests = [] if one.id is None and other.id is None else [build.equal(one.identity, other.identity)]
    nullable = [value.kind.void or value.kind.blank for value in (one, other)]
    if all(value.kind.sort or may_be_null for value, may_be_null in zip((one, other), nullable)):
        tests.append(build.not_distinct(*in_one_type(one, other)))
    return [*tests, can_join(one)] if all(nullable) and not shared.void else tests


def can_join(value: Value) -> Node:
    filled = build.is_filled(value.plain)
    return filled if value.id is None else build.any_of([build.compare(exp.NEQ, value.id, build.number(0)), filled])


def identical(one: Node, other: Node, kind: Kind) -> Node:
    """Returns the test that two columns of one kind hold the same value, as DISTINCT sees it."""
    is_nullable = kind.may_be_unknown or (kind.has_identities and kind.sort)
    return build.not_distinct(one, other) if is_nullable else build.equal(one, other)


def _uncast(node: Node) -> Node:
    """Strips the cast from a `date_trunc`, as it keeps DuckDB from making the test a range and skipping rows."""
    inner = node.unnest()
    call = inner.this.unnest() if isinstance(inner, exp.Cast) and inner.to.is_type("date") else None
    if isinstance(call, exp.Anonymous) and call.name == "date_trunc" and call.expressions[0].name in _WHOLE_DAYS:
        return call
    return node
