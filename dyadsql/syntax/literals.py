"""The value that a Turtle literal stands for."""

from __future__ import annotations

import re
from decimal import Decimal

from dyadsql.rules import Constant

_XSD = "http://www.w3.org/2001/XMLSchema#"
_NUMERIC_TYPES = re.compile(r"decimal|double|float|.*([iI]nt(eger)?|[lL]ong|[sS]hort|[bB]yte)")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_ESCAPE = re.compile(r"\\(u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8}|.)", re.DOTALL)
_ESCAPED = {"t": "\t", "b": "\b", "n": "\n", "r": "\r", "f": "\f", '"': '"', "'": "'", "\\": "\\"}


def unescape(text: str) -> str:
    """Raises ValueError for an escape that Turtle does not have."""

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
    """Digits stay as they are, so that `007` is not `7`; an exponent is written out."""
    if not _NUMBER.fullmatch(written):
        raise ValueError(f"`{written}` is not a number in range")
    return format(Decimal(written), "f") if written[0] == "." or "e" in written.lower() else written


def typed(lexical: str, datatype: str) -> Constant:
    if not datatype.startswith(_XSD):
        return Constant(f"{lexical}^^<{datatype}>")
    if _NUMERIC_TYPES.fullmatch(datatype.removeprefix(_XSD)) and _NUMBER.fullmatch(lexical):
        return Constant.bare(format(Decimal(lexical), "f"))
    return Constant(lexical, quoted=True)
