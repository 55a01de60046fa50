"""Converts Turtle literals (strings, numbers and typed values) to constants."""

from __future__ import annotations

import re
from decimal import Decimal

from dyadsql.rules import Constant
from dyadsql.syntax.rdf import RDF, XSD

NUMERIC_TYPES = r"decimal|double|float|[A-Za-z]*([iI]nt(eger)?|[lL]ong|[sS]hort|[bB]yte)"
NUMERIC = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?"

_ESCAPE = re.compile(r"\\(u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8}|.)", re.DOTALL)
_ESCAPED = {"t": "\t", "b": "\b", "n": "\n", "r": "\r", "f": "\f", '"': '"', "'": "'", "\\": "\\"}


def unescape(text: str) -> str:
    """Returns the text with its escapes resolved. Raises ValueError for an escape that Turtle does not have."""

    def character(found: re.Match[str]) -> str:
        code = found[1]
        if code in _ESCAPED:
            return _ESCAPED[code]
        if len(code) > 1 and 0 < (point := int(code[1:], 16)) <= 0x10FFFF and not 0xD800 <= point <= 0xDFFF:
            return chr(point)
        raise ValueError(f"`\\{code}` is no escape; a backslash is written `\\\\`")

    if re.search("[\x00\ud800-\udfff]", text):
        raise ValueError("this text holds a character that SQL text cannot")
    return _ESCAPE.sub(character, text)


def string(quoted: str) -> str:
    width = 3 if len(quoted) >= 6 and quoted[:3] in ('"""', "'''") else 1
    return unescape(quoted[width:-width])


def number(written: str) -> str:
    """Returns a number's text with any exponent written out. Other digits stay, so that `007` is not `7`."""
    if not is_numeric(written):
        raise ValueError(f"`{written}` is not a number in range")
    return format(Decimal(written), "f") if written[0] == "." or "e" in written.lower() else written


def is_numeric(text: str) -> bool:
    return bool(re.fullmatch(NUMERIC, text))


def is_numeric_type(datatype: str) -> bool:
    return bool(re.fullmatch(NUMERIC_TYPES, datatype.removeprefix(XSD)))


def of_rdf(lexical: str, datatype: str) -> Constant:
    """Returns the constant that the same literal would give if it were read from RDF data."""
    if datatype == f"{RDF}PlainLiteral":
        return Constant(lexical.removesuffix("@"), quoted=True)
    truths = {"1": "true", "0": "false"} if datatype == f"{XSD}boolean" else {}
    return typed(truths.get(lexical, lexical), datatype)


def typed(lexical: str, datatype: str) -> Constant:
    if not datatype.startswith(XSD):
        return Constant(f"{lexical}^^<{datatype}>")
    if is_numeric_type(datatype) and is_numeric(lexical):
        return Constant.bare(format(Decimal(lexical), "f"))
    return Constant(lexical, quoted=True)
