"""Builds the queries that read RDF terms, from lines of N-Triples and from the cells of Nemo's imports.

A term becomes two columns: its value as text, and its `TermType`.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from sqlglot import exp

from dyadsql.sql import build
from dyadsql.sql.build import Node
from dyadsql.sql.dialects import DUCKDB
from dyadsql.sql.spelling import matches, shortest_number
from dyadsql.sql.templates import fill
from dyadsql.syntax.literals import NUMERIC, NUMERIC_TYPES
from dyadsql.syntax.rdf import NO_LANGUAGE, XSD, TermType

_CODE = r"\\u[0-9A-Fa-f]{4}|\\U[0-9A-Fa-f]{8}"
_IN_IRI = r'[^\x00-\x20<>"{}|^`\\]'
_IRI, _PLAIN_IRI = f"<(?:{_IN_IRI}|{_CODE})*>", f"<{_IN_IRI}*>"
_BLANK = r'_:[^\s<>"#.]+(?:\.+[^\s<>"#.]+)*'
_TAG = "@[a-zA-Z]+(?:-[a-zA-Z0-9]+)*"
_LITERAL = rf'"(?:[^"\\]|\\[tbnrf"\\\x27]|{_CODE})*"(?:{_TAG}|\^\^{_IRI})?'
_NODE = f"(?:{_IRI}|{_BLANK})"
_USUAL = rf'{_PLAIN_IRI} {_PLAIN_IRI} (?:{_PLAIN_IRI}|"[^"\\>]*"(?:{_TAG}|\^\^{_PLAIN_IRI})?) \.'
_CLOCK = r"T(([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](\.[0-9]+)?|24:00:00(\.0+)?)"
_NOT_FINITE = "[-+]?INF|NaN"
_NUMBER = "CASE WHEN ends_with(:a, 'INF') THEN lower(ltrim(:a, '+')) WHEN :a <> 'NaN' THEN :b END"

XSD_DAY = "-?[0-9]{4,5}-[0-9]{2}-[0-9]{2}"
XSD_ZONE = "Z|[-+][01][0-9]:[0-5][0-9]"
NO_STATEMENT = "\ufeff?\\s*(#.*)?"


def statement(has_graphs: bool) -> str:
    """Returns the regular expression for a line of N-Triples or N-Quads. Both Python and the engine read it."""
    return (
        rf"\s*{_NODE}\s*{_IRI}\s*(?:{_NODE}|{_LITERAL})\s*" + (rf"{_NODE}?\s*" if has_graphs else "") + r"\.\s*(?:#.*)?"
    )


def type_column(name: str) -> str:
    return f"{name}_type"


def _type(kind: TermType) -> Node:
    return build.number(int(kind))


def _each(items: Node, change: Node) -> Node:
    return exp.Transform(
        this=items, expression=exp.Lambda(this=change, expressions=[exp.to_identifier("item")], colon=True)
    )


def _layer(source: Node, **columns: Node) -> Node:
    return build.subquery(build.select([exp.Star(), *map(build.aliased, columns.values(), columns)], source), "terms")


def _unescaped(text: Node) -> Node:
    pieces = build.call("regexp_extract_all", text, build.string(rf"{_CODE}|\\.|[^\\]+"))
    template = """CASE WHEN NOT starts_with(:a, :b) THEN :a
        WHEN length(:a) > 2 THEN chr(CAST('0x' || substr(:a, 3) AS INT))
        ELSE translate(substr(:a, 2), 'tbnrf', :c) END"""
    piece = fill(template, exp.var("item"), build.string("\\"), build.string("\t\b\n\r\f"))
    return fill(
        "CASE WHEN contains(:a, :b) THEN array_to_string(:c, '') ELSE :a END",
        text,
        build.string("\\"),
        _each(pieces, piece),
    )


def statements(lines: Node, scope: str, has_graphs: bool) -> Node:
    """Returns the query that parses lines into columns s, p, o and g. `scope` prefixes each blank node's label."""
    scoped = build.select([build.column("line"), build.aliased(build.string(scope), "scope")], lines)
    given = exp.CTE(this=scoped, alias=exp.TableAlias(this=build.name("given")), materialized=False)
    query = build.everything(build.subquery(exp.var(_parsing(has_graphs)), "parsed"))
    query.set("with_", exp.With(expressions=[given]))
    return query


@cache
def _parsing(has_graphs: bool) -> str:
    """Returns the SQL that parses the table `given`. It is long, and an ontology may have hundreds of files.

    A line is first cut into tokens that lack their closing `>` and have no quote inside, which is quick on most.
    """
    line = build.column("line")
    unquoted = fill(
        "replace(replace(ltrim(:a, :b), :c, :d), :e, :f)",
        line,
        *map(build.string, ("\ufeff", "\\\\", "\\u005C", '\\"', "\\u0022")),
    )
    found = build.call("regexp_extract_all", unquoted, build.string(f"{_NODE}|{_LITERAL}|#.*"))
    token = fill("regexp_replace(:a, '>$', '')", exp.var("item"))
    tokens = build.case(
        (matches(line, _USUAL), fill("string_split(:a, '> ')", line)),
        (
            matches(line, "\ufeff?" + statement(has_graphs)),
            _each(found, build.case((fill("starts_with(:a, '<')", token), _unescaped(token)), default=token)),
        ),
        default=build.call("error", build.string("a line is no statement")),
    )
    is_statement = fill("CASE WHEN starts_with(:a, '<') THEN TRUE ELSE NOT :b END", line, matches(line, NO_STATEMENT))
    rows = build.subquery(
        build.select(
            [build.aliased(tokens, "tokens"), build.column("scope")], build.table("given"), where=[is_statement]
        ),
        "lines",
    )
    rows = _layer(rows, **{name: fill(f"list_extract(tokens, {number})") for number, name in enumerate("spog", 1)})
    rows = _layer(rows, literal=fill("""CASE WHEN starts_with(o, '"') THEN string_split(o, '"') END"""))
    rows = _layer(
        rows,
        written=_unescaped(fill("list_extract(literal, 2)")),
        suffix=fill("replace(replace(list_extract(literal, 3), ' .', ''), :a, '')", build.string(f"@{NO_LANGUAGE}")),
    )
    # XML Schema ignores the white space around a number, a time or a truth value.
    is_xsd = fill("starts_with(suffix, :a) AND NOT ends_with(suffix, 'tring')", build.string(f"^^<{XSD}"))
    trimmed = fill("trim(written, :a)", build.string(" \t\r\n"))
    rows = _layer(rows, lexical=build.case((is_xsd, trimmed), default=build.column("written")))
    rows = _layer(rows, literal_type=_type_of_literal(build.column("lexical"), build.column("suffix")))
    columns = []
    for name in "spog" if has_graphs else "spo":
        token = build.column(name)
        is_blank, is_iri = (fill("starts_with(:a, :b)", token, build.string(start)) for start in "_<")
        other = (
            _value_of_literal(*map(build.column, ("lexical", "suffix", "literal_type")))
            if name == "o"
            else build.string("tag:nemo:defaultgraph")
        )
        iri = fill("substr(:a, 2)", token)
        value = build.case((is_iri, iri), (is_blank, fill("scope || :a", token)), default=other)
        kind = build.case(
            (is_iri, _type(TermType.IRI)),
            (is_blank, _type(TermType.NULL)),
            default=fill("literal_type" if name == "o" else "0"),
        )
        columns += _term(name, value, kind)
    return DUCKDB.text(build.select(columns, rows))


def _term(name: str, value: Node, kind: Node) -> list[Node]:
    return [build.aliased(value, name), build.aliased(build.cast(kind, "INT"), type_column(name))]


def _type_of_literal(text: Node, suffix: Node) -> Node:
    """Returns the `TermType` of a literal, whose suffix is empty, a language tag, or `^^<` and a datatype."""

    def is_of(name: str, *patterns: str) -> Node:
        return build.all_of(
            [build.equal(suffix, build.string(f"^^<{XSD}{name}")), *(matches(text, p) for p in patterns)]
        )

    is_day = fill("TRY_CAST(regexp_extract(:a, :b) AS DATE) IS NOT NULL", text, build.string(XSD_DAY))
    fits = fill("TRY_CAST(:a AS BIGINT) IS NOT NULL", text)
    whole = build.case(
        (build.all_of([matches(text, r"[-+]?[0-9]+(\.0*)?"), fits]), _type(TermType.INTEGER)),
        default=_type(TermType.DECIMAL),
    )
    return build.case(
        (fill(":a IS NULL OR :a = ''", suffix), _type(TermType.STRING)),
        (is_of("integer", "-?[0-9]{1,18}"), _type(TermType.INTEGER)),
        (is_of("string"), _type(TermType.STRING)),
        (fill("NOT starts_with(:a, :b)", suffix, build.string(f"^^<{XSD}")), _type(TermType.TAGGED)),
        (is_of("double", f"{NUMERIC}|{_NOT_FINITE}"), _type(TermType.DOUBLE)),
        (is_of("float", f"{NUMERIC}|{_NOT_FINITE}"), _type(TermType.FLOAT)),
        (build.all_of([matches(suffix, f".*#({NUMERIC_TYPES})"), matches(text, NUMERIC)]), whole),
        (is_of("boolean", "true|false|1|0"), _type(TermType.BOOLEAN)),
        (build.all_of([is_of("date", f"{XSD_DAY}({XSD_ZONE})?"), is_day]), _type(TermType.DATE)),
        (build.all_of([is_of("dateTime", XSD_DAY + _CLOCK), is_day]), _type(TermType.TIME)),
        (
            build.all_of(
                [
                    matches(suffix, ".*#dateTime(Stamp)?"),
                    matches(text, f"{XSD_DAY}{_CLOCK}({XSD_ZONE})"),
                    is_day,
                ]
            ),
            _type(TermType.INSTANT),
        ),
        default=_type(TermType.LITERAL),
    )


def _value_of_literal(text: Node, suffix: Node, kind: Node) -> Node:
    numbers = (TermType.INTEGER, TermType.DOUBLE, TermType.FLOAT, TermType.DECIMAL)
    return build.case(
        (build.is_in(kind, map(_type, numbers)), fill(_NUMBER, text, shortest_number(text))),
        (build.equal(kind, _type(TermType.BOOLEAN)), fill("CAST(:a IN ('true', '1') AS TEXT)", text)),
        (
            build.equal(kind, _type(TermType.TAGGED)),
            fill("CASE WHEN starts_with(:b, '@') THEN :a || lower(:b) ELSE :a || :b || '>' END", text, suffix),
        ),
        default=text,
    )


def cells(rows: Node, columns: Sequence[tuple[int, TermType | None]]) -> Node:
    """Returns the query that reads c0, c1, ... as Nemo does, dropping a row if a cell is not of its column's type."""
    selected, tests = [], []
    for number, (index, kind) in enumerate(columns):
        cell = fill("coalesce(:a, '')", build.column(f"c{index}"))
        if kind == TermType.STRING:
            selected += _term(f"c{number}", cell, _type(kind))
        elif kind == TermType.INTEGER:
            tests.append(matches(cell, "[-+]?[0-9]+"))
            fits = fill("TRY_CAST(:a AS BIGINT) IS NOT NULL", cell)
            value = fill("coalesce(CAST(TRY_CAST(:a AS BIGINT) AS TEXT), :b)", cell, shortest_number(cell))
            selected += _term(f"c{number}", value, build.case((fits, _type(kind)), default=_type(TermType.DECIMAL)))
        elif kind == TermType.DOUBLE:
            tests += [matches(cell, NUMERIC), fill("isfinite(TRY_CAST(:a AS DOUBLE))", cell)]
            selected += _term(
                f"c{number}", shortest_number(fill("CAST(TRY_CAST(:a AS DOUBLE) AS TEXT)", cell)), _type(kind)
            )
        else:
            rows, value, own = _any_cell(rows, cell, f"any{number}")
            selected += _term(f"c{number}", value, own)
    return build.select(selected or [build.aliased(exp.true(), "present")], rows, where=tests)


def _any_cell(rows: Node, cell: Node, stem: str) -> tuple[Node, Node, Node]:
    text, suffix, lexical, kind = (build.column(f"{stem}_{part}") for part in ("text", "suffix", "lexical", "type"))
    rows = _layer(rows, **{text.name: fill("trim(:a, :b)", cell, build.string(" \t\r\n"))})
    quoted = rf'(?s)^"(.*)"({_TAG}|\^\^<[^>]*|)>?$'
    is_quoted = build.all_of([fill("""starts_with(:a, '"')""", text), matches(text, quoted)])
    part = (build.call("regexp_extract", text, build.string(quoted), build.number(group)) for group in (1, 2))
    number = (matches(text, r"[-+]?[0-9]+"), build.string(f"^^<{XSD}integer"))
    fraction = (matches(text, r"[-+]?[0-9]+\.[0-9]*"), build.string(f"^^<{XSD}decimal"))
    is_iri = matches(text, "(?s)<.*>")
    values = {
        lexical.name: build.case((is_quoted, next(part)), (is_iri, fill("array_slice(:a, 2, -2)", text)), default=text),
        suffix.name: build.case(
            number,
            fraction,
            (is_quoted, next(part)),
            (is_iri, exp.Null()),
            (matches(text, r"(?s)|.*\s.*"), build.string("")),
        ),
    }
    rows = _layer(rows, **values)
    rows = _layer(
        rows,
        **{
            kind.name: build.case(
                (build.is_null(suffix), _type(TermType.IRI)), default=_type_of_literal(lexical, suffix)
            )
        },
    )
    return rows, _value_of_literal(lexical, suffix, kind), kind
