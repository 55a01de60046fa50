"""Recognises and parses the formats in which dates and timestamps are written."""

from __future__ import annotations

import re
from datetime import UTC, datetime, time, timedelta
from typing import NamedTuple

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
ISO_DATE = r"[0-9]{4}-[0-9]{2}-[0-9]{2}"
_MONTH = (
    "((?i:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    "|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?))"
)
_TWO, _YEAR = "([0-9]{1,2})", "([0-9]{4})"
_CLOCK = r"(?:(?:T|,? )((?:[01]?[0-9]|2[0-3]):[0-5][0-9](?::[0-5][0-9](?:\.[0-9]{1,6})?)?)0{0,3}"
_ZONE = r"(?: ?(?:Z|UTC|([-+](?:[01][0-9]|2[0-3]))(?::?([0-5][0-9]))?))?)?"


class Format(NamedTuple):
    """A time format. Its pattern's groups are the date (1 to 3), the clock, and the zone's hours and minutes."""

    date: str
    order: str  # of `y`, `m` and `d`
    names_month: bool = False

    @property
    def pattern(self) -> str:
        return self.date + _CLOCK + _ZONE

    def group(self, part: str) -> int:
        return self.order.index(part) + 1

    def read(self, text: str) -> datetime | None:
        """Returns the time in UTC that a text spells in this format, or None."""
        if not (found := re.fullmatch(self.pattern, text)):
            return None
        year, month, day = (found[self.group(part)] for part in "ymd")
        number = MONTHS.index(month[:3].lower()) + 1 if self.names_month else int(month)
        clock = found[4] or "00:00"
        zone = timedelta(hours=int(found[5]), minutes=int(found[5][0] + (found[6] or "0"))) if found[5] else timedelta()
        try:
            start = datetime(int(year), number, int(day))
            return datetime.combine(start, time.fromisoformat(clock if clock[2] == ":" else f"0{clock}")) - zone
        except (ValueError, OverflowError):
            return None


ISO = Format(f"{_YEAR}-([0-9]{{2}})-([0-9]{{2}})", "ymd")
ONE_WAY = (
    ISO,
    Format(f"{_YEAR}[-/]{_TWO}[-/]{_TWO}", "ymd"),
    Format(rf"{_YEAR}\.([0-9]{{2}})\.([0-9]{{2}})", "ymd"),
    Format(rf"{_TWO}\.?[- /]{_MONTH}\.?,?[- /]{_YEAR}", "dmy", names_month=True),
    Format(rf"{_MONTH}\.? {_TWO},? {_YEAR}", "mdy", names_month=True),
)
TWO_WAY = {order: Format(f"{_TWO}[-./]{_TWO}[-./]{_YEAR}", order) for order in ("dmy", "mdy")}
LIKE_TWO_WAY = r"[0-9]{1,2}[-./][0-9]{1,2}[-./]([0-9]{4}|[0-9]{2})" + _CLOCK + _ZONE

ZONE_AT_END = r":[0-9]{2}(?:\.[0-9]+)?( ?[-+][0-9:]+)$"
STANDARD_SHAPES = ("9999-99-99", "9999-99-99 99:99:99")


class Spelling(NamedTuple):
    """How some times are written. Within one spelling, two texts are equal exactly if their times are."""

    format: Format
    shape: str  # see `shape_of`; or, where the texts differ in shape, a name for their column alone
    has_clock: bool


def shape_of(text: str) -> str:
    """Returns the text with 9 for each digit and `a` or `A` for each letter, followed by its zone."""
    zone = re.search(ZONE_AT_END, text)
    return re.sub("[A-Z]", "A", re.sub("[a-z]", "a", re.sub("[0-9]", "9", text))) + (zone[1] if zone else "")


def read_time(text: str) -> tuple[datetime, Spelling] | None:
    """Returns the time that a text spells unambiguously, and its spelling; or else None."""
    for format in ONE_WAY if 8 <= len(text) <= 50 and re.search("[0-9]{4}", text) else ():
        if moment := format.read(text):
            return moment, Spelling(format, shape_of(text), ":" in text)
    return None


def shortest_time(moment: datetime) -> str:
    moment = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    if moment.time() == time():
        return str(moment.date())
    return str(moment).rstrip("0") if moment.microsecond else str(moment)
