"""Recognises and parses the formats in which dates and timestamps are written."""

from __future__ import annotations

import re
from datetime import datetime, time, timedelta
from typing import NamedTuple

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
ISO_DATE = r"[0-9]{4}-[0-9]{2}-[0-9]{2}"
_MONTH = (
    "((?i:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    "|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?))"
)
_TWO, _YEAR = "([0-9]{1,2})", "([0-9]{4})"
_CLOCK = r"(?:(?:T|,? )((?:[01]?[0-9]|2[0-3]):[0-5][0-9](?::[0-5][0-9](?:\.[0-9]{1,6}0*)?)?)(?: ?([AaPp])\.?[Mm]\.?)?"
_ZONE = r"(?: ?(?:Z|UTC|GMT|([-+](?:[01][0-9]|2[0-3]))(?::?([0-5][0-9]))?))?)?"
_WEEKDAY = r"(?:(?i:mon|tue|wed|thu|fri|sat|sun)[A-Za-z]{0,6},? )?"
# Engines hold a time to the microsecond. The digits after that (group 2) are taken off, and put back as text.
SUB_MICROSECONDS = r"(:[0-9]{2}\.[0-9]{6})([0-9]*[1-9])0*"


class Format(NamedTuple):
    """A time format. Its pattern's groups are the date (1 to 3), the clock, AM or PM, and the zone (6, 7)."""

    date: str
    order: str  # of `y`, `m` and `d`
    names_month: bool = False

    @property
    def pattern(self) -> str:
        return self.date + _CLOCK + _ZONE

    def group(self, part: str) -> int:
        return self.order.index(part) + 1

    def read(self, text: str) -> str | None:
        """Returns the shortest spelling of the time in UTC that a text spells in this format, or None."""
        finer = re.search(SUB_MICROSECONDS, text)
        if not (found := re.fullmatch(self.pattern, re.sub(SUB_MICROSECONDS, r"\1", text) if finer else text)):
            return None
        year, month, day = (found[self.group(part)] for part in "ymd")
        number = MONTHS.index(month[:3].lower()) + 1 if self.names_month else int(month)
        hours, _, rest = (found[4] or "0:00").partition(":")
        hour = int(hours)
        if found[5]:
            if hour > 12:
                return None
            hour = hour % 12 + (12 if found[5] in "Pp" else 0)
        zone = timedelta(hours=int(found[6]), minutes=int(found[6][0] + (found[7] or "0"))) if found[6] else timedelta()
        try:
            local = datetime.combine(datetime(int(year), number, int(day)), time.fromisoformat(f"{hour:02}:{rest}"))
            moment = local - zone
        except (ValueError, OverflowError):
            return None
        return moment.isoformat(" ", "microseconds") + finer[2] if finer else _shortest_time(moment)


ISO = Format(f"{_YEAR}-([0-9]{{2}})-([0-9]{{2}})", "ymd")
ONE_WAY = (
    ISO,
    Format(f"{_YEAR}[-/]{_TWO}[-/]{_TWO}", "ymd"),
    Format(rf"{_YEAR}\.([0-9]{{2}})\.([0-9]{{2}})", "ymd"),
    Format(rf"{_WEEKDAY}{_TWO}\.?[- /]{_MONTH}\.?,?[- /]{_YEAR}", "dmy", names_month=True),
    Format(rf"{_WEEKDAY}{_MONTH}\.? {_TWO},? {_YEAR}", "mdy", names_month=True),
)
TWO_WAY = {order: Format(f"{_TWO}[-./]{_TWO}[-./]{_YEAR}", order) for order in ("dmy", "mdy")}
LIKE_TWO_WAY = r"[0-9]{1,2}[-./][0-9]{1,2}[-./]([0-9]{4}|[0-9]{2})" + _CLOCK.replace("{1,6}0*", "+") + _ZONE

# What a reader would take for a date, a time of day or a duration, whether or not one of the formats reads it.
_ANY_CLOCK = r"[0-9]{1,3}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)?( ?[AaPp]\.?[Mm]\.?)?"
_ANY_ZONE = r"( ?([Zz]|[-+][0-9:]{2,8}|[A-Z]{2,5}([-+][0-9:]+)?|\[?[A-Za-z]+/[A-Za-z_/]+\]?))*"
_ANY_DATE = "|".join(
    [
        r"[-+]?[0-9]{4,6}-[0-9]{1,2}-[0-9]{1,2}( \(BC\))?|[0-9]{4}/[0-9]{1,2}/[0-9]{1,2}|-[0-9]{4}-[0-9]{2}",
        r"[0-9]{1,2}[-/][0-9]{1,2}[-/][0-9]{2,4}|[0-9]{1,2}\. ?[0-9]{1,2}\. ?[0-9]{4}",
        rf"([0-9]{{1,2}}(st|nd|rd|th|\.)?[- /]?)?{_MONTH}\.?,?[- /]?[0-9]{{2,4}}",
        rf"{_MONTH}\.?[- /] ?[0-9]{{1,2}}(st|nd|rd|th)?(,?[- /][0-9]{{2,4}})?",
    ]
)
_DURATION = r"-?P(([0-9]+[YMWD])+(T([0-9.]+[HMS])+)?|T([0-9.]+[HMS])+)"
LIKE_A_TIME = "|".join(
    [
        rf"{_WEEKDAY}({_ANY_DATE})((,? |[Tt:]| at ){_ANY_CLOCK})?{_ANY_ZONE}( [0-9]{{4}})?",
        rf"{_ANY_CLOCK}{_ANY_ZONE}|[0-9]{{1,2}} ?[AaPp][Mm]",
        _DURATION,
    ]
)
# Texts like this, if they all have one shape, are in the order of their times even as text.
LARGEST_UNIT_FIRST = r"([0-9]{4}[-/][-/0-9]*[Tt ]?)?([0-9]+:[0-9:.,]+)? ?(Z|z|UTC|GMT|[-+][0-9:]+)?"

ZONE_AT_END = r":[0-9]{2}(?:\.[0-9]+)?( ?[-+][0-9:]+)$"
STANDARD_SHAPES = ("9999-99-99", "9999-99-99 99:99:99")


class Spelling(NamedTuple):
    """How some times are written. Within one spelling, two texts are equal exactly if their times are."""

    format: Format
    shape: str  # see `shape_of`; or, where the texts differ in shape, a name for their column alone
    has_clock: bool
    is_fine: bool = False  # whether some have digits below the microsecond


def shape_of(text: str) -> str:
    """Returns the text with 9 for each digit and `a` or `A` for each letter, followed by its zone."""
    zone = re.search(ZONE_AT_END, text)
    return re.sub("[A-Z]", "A", re.sub("[a-z]", "a", re.sub("[0-9]", "9", text))) + (zone[1] if zone else "")


def same_shape(example: str) -> str:
    """Returns a regular expression for the texts that have the same `shape_of` as the example."""
    zone = ending[1] if (ending := re.search(ZONE_AT_END, example)) else ""
    classes = ((str.isdigit, "[0-9]"), (str.isupper, "[A-Z]"), (str.islower, "[a-z]"))
    start = example.removesuffix(zone)
    parts = (next((name for test, name in classes if test(character)), _literally(character)) for character in start)
    return "".join(parts) + "".join(map(_literally, zone))


def _literally(character: str) -> str:
    return f"\\{character}" if character in "[]^\\" else f"[{character}]"


def read_time(text: str) -> tuple[str, Spelling] | None:
    """Returns the shortest spelling of the time that a text spells unambiguously, and how it is written; or None."""
    for format in ONE_WAY if 8 <= len(text) <= 70 and re.search("[0-9]{4}", text) else ():
        if shortest := format.read(text):
            return shortest, Spelling(format, shape_of(text), ":" in text, bool(re.search(SUB_MICROSECONDS, text)))
    return None


def _shortest_time(moment: datetime) -> str:
    if moment.time() == time():
        return str(moment.date())
    return str(moment).rstrip("0") if moment.microsecond else str(moment)
