"""Classifies texts that are no numbers, to find those that look like a number or a missing value."""

from __future__ import annotations

import enum
import re

from dyadsql.values.numbers import CODE, is_number

# The patterns are read by Python and by both engines. A bare `none` is an ordinary word in rules.
MARK = r" *((?i:n/?a|n\.a\.?|null|nil|nan|nat|missing|#n/?a|<na>|#(null|value|ref|num|div/0)!|#name\?)|None|NONE"
MARK += r"|\\N|-+|–|—|\?|\.|) *"
SIGNED = r"\+[0-9]*\.?[0-9]+"
_GROUPED = r"[0-9]{1,3}([,.' ’\xa0][0-9]{2,3})*[,.' ’\xa0][0-9]{3}([.,][0-9]+)?|[0-9]+,[0-9]+"
_AMOUNT = rf"({_GROUPED}|[0-9]*\.?[0-9]+)"
_CURRENCY = "[$€£¥₹]"
_SPACE = r"[ \xa0]"
DISGUISED = "|".join(
    [
        r"-?[0-9]{1,3}((,[0-9]{2,3})*,[0-9]{3}(\.[0-9]+)?|(\.[0-9]{3})+,[0-9]+|([' ’\xa0][0-9]{3})+([.,][0-9]+)?)",
        r"-?[0-9]+,[0-9]+",
        rf"[-+(]?{_CURRENCY}{_SPACE}?-?{_AMOUNT}\)?",
        rf"[-+]?{_AMOUNT}{_SPACE}?({_CURRENCY}|%)",
        rf"\({_AMOUNT}\)|−{_AMOUNT}",
        rf"{_SPACE}+-?{_AMOUNT}{_SPACE}*|-?{_AMOUNT}{_SPACE}+",
    ]
)
SUSPECT = f"{MARK}|{SIGNED}|{DISGUISED}"


class Words(enum.IntEnum):
    """What the words of a column are. Each level may hold those before it too."""

    NONE = 0
    MARKS = 1  # for a missing value, and `+3`
    DISGUISED = 2  # numbers such as 1,234
    AMONG_TIMES = 3  # marks, in what is otherwise a column of times
    WORDS = 4
    ANYTHING = 5  # text that is not looked into, and may even spell numbers


def is_mark(text: str) -> bool:
    return bool(re.fullmatch(MARK, text))


def words_of(text: str) -> Words:
    if is_number(text) or re.fullmatch(CODE, text):
        return Words.ANYTHING
    if re.fullmatch(f"{MARK}|{SIGNED}", text):
        return Words.MARKS
    return Words.DISGUISED if re.fullmatch(DISGUISED, text) else Words.WORDS
