"""Builds the SQL that prints a number or a time in its shortest spelling, and that parses a time from text."""

from __future__ import annotations

from collections.abc import Sequence

from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.templates import fill, let
from dyadsql.values import Kind, Sort
from dyadsql.values.storage import sql_type
from dyadsql.values.times import ISO, ISO_DATE, MONTHS, ONE_WAY, SUB_MICROSECONDS, Format

_PARTS = r"'^[-+]?([0-9]*)\.?([0-9]*)[eE]?([-+]?[0-9]*)$'"
_DIGITS = f"concat(regexp_extract(:a, {_PARTS}, 1), regexp_extract(:a, {_PARTS}, 2))"
_POINT = f"length(regexp_extract(:a, {_PARTS}, 1)) + coalesce(TRY_CAST(regexp_extract(:a, {_PARTS}, 3) AS INT), 0)"
_PADDED = "concat(repeat('0', greatest(0, 1 - :b)), :a, repeat('0', greatest(0, :b - length(:a))))"
_POINTED = "concat(substr(:a, 1, greatest(1, :b)), '.', substr(:a, greatest(1, :b) + 1))"
_TRIMMED = r"regexp_extract(:a, '^0*([0-9]+(\.[0-9]*[1-9])?)\.?0*$', 1)"
_SIGNED = "CASE WHEN starts_with(:a, '-') AND :b <> '0' THEN concat('-', :b) ELSE :b END"
_SHORTEST = r"""CASE
    WHEN regexp_full_match(:a, '0|-?[1-9][0-9]*|-?(0|[1-9][0-9]*)\.[0-9]*[1-9]') THEN :a
    WHEN regexp_full_match(:a, '-?[1-9][0-9]*\.[0-9]*') THEN rtrim(rtrim(:a, '0'), '.')
    WHEN regexp_full_match(:a, '[-+]?[0-9.]+([eE][-+]?[0-9]+)?') THEN :b
    ELSE replace(:a, 'Infinity', 'inf') END"""
_ENGINES_OWN = ISO_DATE + r"([T ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9](\.[0-9]{1,6})?)?Z?)?"


def shortest_number(text: Node) -> Node:
    """Returns the shortest spelling of a number in any spelling, however many digits it has."""

    def general(text: Node) -> Node:
        moved = fill(_POINTED.replace(":a", _PADDED), fill(_DIGITS, text), fill(_POINT, text))
        return fill(_SIGNED, text, fill(_TRIMMED, moved))

    return let(text, lambda text: fill(_SHORTEST, text, general(text)))


def shortest_text(value: Node, kind: Kind) -> Node:
    """Returns the expression for the text that a value equals."""
    if kind.is_fine:
        return value
    if kind.sort == Sort.TIMESTAMP:
        return fill("regexp_replace(CAST(:a AS TEXT), ' 00:00:00$', '')", value)
    return as_text(value, kind)


def as_text(value: Node, kind: Kind) -> Node:
    """Returns a value as text functions see it, which for a timestamp has its time of day even at midnight."""
    stored = sql_type(kind)
    if kind.is_fine:
        return fill("CASE WHEN length(:a) = 10 THEN :a || ' 00:00:00' ELSE :a END", value)
    if stored == "TEXT":
        return value
    text = build.cast(value, "TEXT")
    if stored == "DOUBLE":
        return shortest_number(text)
    return fill("rtrim(rtrim(:a, '0'), '.')", text) if kind.numbers and kind.numbers.places else text


def read_time(text: Node, formats: Sequence[Format] = ONE_WAY) -> Node:
    """Returns the expression that parses a timestamp in UTC by the first format that fits, or else gives NULL."""

    def by_format(text: Node) -> Node:
        branches = [(matches(text, format.pattern), _read(text, format)) for format in formats]
        if ISO in formats:
            branches.insert(0, (matches(text, _ENGINES_OWN), fill("TRY_CAST(rtrim(:a, 'Z') AS TIMESTAMP)", text)))
        return build.case(*branches)

    return let(text, by_format)


def read_fine_time(text: Node, formats: Sequence[Format]) -> Node:
    """Returns the shortest spelling of the time that a text spells, with all the digits of its fraction, or NULL."""
    return let(text, lambda text: with_fine_digits(read_time(to_microseconds(text), formats), fine_digits(text)))


def to_microseconds(text: Node) -> Node:
    """Returns the text of a time without its digits below the microsecond."""
    template = r"CASE WHEN length(:a) > 23 THEN regexp_replace(:a, :b, '\1') ELSE :a END"
    return fill(template, text, build.string(SUB_MICROSECONDS))


def fine_digits(text: Node) -> Node:
    """Returns the digits below the microsecond in the text of a time, which may be none."""
    return build.call("regexp_extract", text, build.string(SUB_MICROSECONDS), build.number(2))


def with_fine_digits(time: Node, digits: Node) -> Node:
    """Returns the shortest spelling of a timestamp that has some more digits below the microsecond."""
    template = """CASE WHEN :b = '' THEN regexp_replace(CAST(:a AS TEXT), ' 00:00:00$', '')
        ELSE strftime(:a, '%Y-%m-%d %H:%M:%S.%f') || :b END"""
    return fill(template, time, digits)


def _read(text: Node, format: Format) -> Node:
    def group(number: int) -> Node:
        return build.call("regexp_extract", text, build.string(f"^{format.pattern}$"), build.number(number))

    year, month, day = (group(format.group(part)) for part in "ymd")
    if format.names_month:
        position = "instr(:b, lower(substr(:a, 1, 3)))"
        month = fill(f"CAST(CAST(({position} + 3) / 4 AS INT) AS TEXT)", month, build.string(" ".join(MONTHS)))
    clock = "CASE WHEN :d = '' THEN '00:00:00' WHEN length(:d) <= 5 THEN concat(:d, ':00') ELSE :d END"
    local = f"TRY_CAST(concat(:a, '-', :b, '-', :c, ' ', {clock}) AS TIMESTAMP)"
    zone = "coalesce(TRY_CAST(:e AS INT) * 60 + TRY_CAST(concat(substr(:e, 1, 1), '0', :f) AS INT), 0)"
    # On a twelve-hour clock, 12 stands for 0. A later hour there makes no time.
    hour = "TRY_CAST(split_part(:d, ':', 1) AS INT)"
    noon = f"""CASE WHEN :g = '' THEN 0 WHEN {hour} <= 12
        THEN CASE WHEN {hour} = 12 THEN -720 ELSE 0 END + CASE WHEN upper(:g) = 'P' THEN 720 ELSE 0 END END"""
    return fill(f"{local} + to_minutes({noon} - {zone})", year, month, day, group(4), group(6), group(7), group(5))


def matches(text: Node, pattern: str) -> Node:
    return build.call("regexp_full_match", text, build.string(pattern))
