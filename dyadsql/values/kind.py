"""Defines kinds, the types that say which values can occur. They form a lattice: a column is a union, a join a meet."""

from __future__ import annotations

import enum
import json
import re
from collections.abc import Callable, Iterable
from functools import lru_cache, reduce
from typing import NamedTuple

from dyadsql.values.numbers import ANY_NUMBERS, FLOATS, Numbers, is_shortest_number, numbers_of, shortest_number
from dyadsql.values.times import STANDARD_SHAPES, Spelling, read_time
from dyadsql.values.words import Words, words_of


class Sort(enum.IntEnum):
    """The base type of a kind's constants. Of two sorts that meet, the earlier one is the more exact."""

    NOTHING = 0
    NUMBER = 1
    DATE = 2
    TIMESTAMP = 3
    TRUTH = 4
    OTHER = 5  # a type that only the engine knows, such as a list
    TEXT = 6


class Doubt(NamedTuple):
    """Why some text that looks like dates cannot be read as dates."""

    problem: str
    hint: str


class Kind(NamedTuple):
    sort: Sort = Sort.NOTHING
    numbers: Numbers | None = None  # text that has some is *mixed*
    words: Words = Words.NONE
    spelling: Spelling | None = None  # of text whose every value is a time
    doubt: Doubt | None = None
    as_text: bool = False  # whether dates, timestamps or truth values came as text, and so are shown as text
    zoned: bool = False  # whether timestamps came as instants, and so are shown with their zone, UTC
    is_fine: bool = False  # whether timestamps can have digits below the microsecond, and so are stored as text
    element: Kind | None = None  # of text whose every value is a JSON array
    name: str = ""  # the engine's name for a type of sort OTHER
    invented: int = 0  # a bit for each class of invented values that can occur
    unknown: int = 0  # a bit for each column whose empty cells can occur
    anonymous: bool = False  # whether variables of facts can
    void: bool = False  # whether computed unknown values can: they are all one, and join with nothing
    blank: bool = False  # whether empty cells can that nothing ever tells apart, and so need no identity

    @property
    def is_mixed(self) -> bool:
        return self.sort == Sort.TEXT and self.numbers is not None

    @property
    def is_time(self) -> bool:
        return self.sort in (Sort.DATE, Sort.TIMESTAMP) or self.spelling is not None

    @property
    def has_clock(self) -> bool:
        return self.spelling.has_clock if self.spelling else self.sort == Sort.TIMESTAMP

    @property
    def is_suspect(self) -> bool:
        """Whether its only words look like numbers or like gaps among them, so that no order can be trusted."""
        return self.words in (Words.DISGUISED, Words.AMONG_TIMES) or (self.words == Words.MARKS and self.is_mixed)

    @property
    def has_identities(self) -> bool:
        return bool(self.invented or self.unknown or self.anonymous)

    @property
    def may_be_unknown(self) -> bool:
        return bool(self.unknown or self.void or self.blank)

    @property
    def is_empty(self) -> bool:
        return not (self.sort or self.has_identities or self.void or self.blank)

    @property
    def constants(self) -> Kind:
        return self._replace(invented=0, unknown=0, anonymous=False, void=False, blank=False)

    @property
    def literal(self) -> Kind:
        """The same values, with text that spells times taken as the text that it is."""
        return self._replace(spelling=None, doubt=None) if self.spelling or self.doubt else self

    def holding(self, constants: Kind) -> Kind:
        """Returns a kind with other constants, and with the same unknown and invented values as this one."""
        return constants._replace(
            invented=self.invented, unknown=self.unknown, anonymous=self.anonymous, void=self.void, blank=self.blank
        )


NOTHING = Kind()
TEXT = Kind(Sort.TEXT, words=Words.ANYTHING)
FLOAT = Kind(Sort.NUMBER, FLOATS)
DATE = Kind(Sort.DATE)
TIMESTAMP = Kind(Sort.TIMESTAMP)
TRUTH = Kind(Sort.TRUTH)
VOID = Kind(void=True)
ANONYMOUS = Kind(anonymous=True)
INVENTED = Kind(invented=1)

_ANY_DIGIT = str.maketrans("23456789", "11111111")  # a zero can matter: at the start, or at the end of a fraction
# A number that is sure to fit 64 bits, or a word that ends in its only run of digits, and so is no date.
_DIGITS_CANNOT_MATTER = re.compile(r"-?[0-9]{1,18}(\.[0-9]+)?|(?!-?[0-9])[^0-9\[]+[0-9]+")


def number_kind(numbers: Numbers) -> Kind:
    return Kind(Sort.NUMBER, numbers)


def as_times(kind: Kind) -> Kind:
    """Returns the kind of the real dates or timestamps that the times of a kind stand for."""
    is_fine = kind.spelling.is_fine if kind.spelling else kind.is_fine
    return TIMESTAMP._replace(is_fine=is_fine) if kind.has_clock else DATE


def unread_times(place: str, example: str) -> Doubt:
    hint = "read it with `strptime` and its format, or order `text(X)` if it is no time"
    return Doubt(f'{place}: "{example}" looks like a time, but not in a form that can be ordered or joined', hint)


def time_kind(spelling: Spelling) -> Kind:
    """Returns the kind of times read from text. Standard spellings are stored as times, yet shown as written."""
    if spelling.shape in STANDARD_SHAPES:
        return Kind(Sort.TIMESTAMP if spelling.has_clock else Sort.DATE, as_text=True)
    return Kind(Sort.TEXT, words=Words.WORDS, spelling=spelling)


@lru_cache(maxsize=2**16)
def kind_of(text: str) -> Kind:
    """Returns the kind of a constant that is written in a rule."""
    if is_shortest_number(text):
        return number_kind(numbers_of(text))
    if text in ("true", "false"):
        return Kind(Sort.TRUTH, as_text=True)
    if found := read_time(text):
        return time_kind(found[1])
    return Kind(Sort.TEXT, words=words_of(text), element=_element_of(text) if text.startswith("[") else None)


def kinds_of(texts: Iterable[str], of_one: Callable[[str], Kind] = kind_of) -> set[Kind]:
    """Returns the kinds of many constants. Those that differ only in digits that cannot matter are looked at once."""
    alike = {text.translate(_ANY_DIGIT) if _DIGITS_CANNOT_MATTER.fullmatch(text) else text: text for text in set(texts)}
    return set(map(of_one, alike.values()))


def _element_of(text: str) -> Kind | None:
    """Returns the kind of the elements of a JSON array, or None if the text is none."""
    try:
        items = json.loads(text, parse_float=_kind_of_number, parse_int=_kind_of_number, parse_constant=int)
    except (ValueError, RecursionError):
        return None

    def kind(item: object) -> Kind:
        if isinstance(item, list):
            return Kind(Sort.TEXT, words=Words.WORDS, element=union_of(map(kind, item)))
        if isinstance(item, str):
            return own if (own := kind_of(item)).is_time else TEXT
        return (
            item if isinstance(item, Kind) else NOTHING if item is None else TRUTH if isinstance(item, bool) else TEXT
        )

    return union_of(map(kind, items))


def _kind_of_number(text: str) -> Kind:
    return kind_of(shortest_number(text))


@lru_cache(maxsize=2**16)
def literal_kind_of(text: str) -> Kind:
    """Returns the kind of the value whose shortest spelling this is."""
    kind = kind_of(text)
    if not kind.is_time:
        return kind
    found = read_time(text)
    return as_times(kind) if found and found[0] == text else TEXT


@lru_cache(maxsize=2**14)
def union(one: Kind, other: Kind) -> Kind:
    return _union_of_constants(one, other)._replace(
        invented=one.invented | other.invented,
        unknown=one.unknown | other.unknown,
        anonymous=one.anonymous or other.anonymous,
        void=one.void or other.void,
        blank=one.blank or other.blank,
    )


def union_of(kinds: Iterable[Kind]) -> Kind:
    return reduce(union, kinds, NOTHING)


def _union_of_constants(one: Kind, other: Kind) -> Kind:
    if not one.sort or not other.sort or one.constants == other.constants:
        return one if one.sort else other
    as_text = all(kind.as_text or kind.spelling for kind in (one, other))
    if one.is_time and other.is_time:
        sort = Sort.TIMESTAMP if one.has_clock or other.has_clock else Sort.DATE
        is_fine = as_times(one).is_fine or as_times(other).is_fine
        return Kind(sort, as_text=as_text, zoned=one.zoned or other.zoned, is_fine=is_fine)
    if one.sort == other.sort == Sort.TRUTH:
        return Kind(Sort.TRUTH, as_text=as_text)
    if one.sort == other.sort == Sort.OTHER and (listed := _list_of_both(one.name, other.name)):
        return Kind(Sort.OTHER, name=listed)
    numbers = one.numbers.union(other.numbers) if one.numbers and other.numbers else one.numbers or other.numbers
    if one.sort == other.sort == Sort.NUMBER:
        return Kind(Sort.NUMBER, numbers)
    words = _words_of_both(one, other)
    numbers = numbers and (numbers.union(ANY_NUMBERS) if words == Words.ANYTHING else numbers)
    like_dates = all(kind.doubt or kind.is_time for kind in (one, other))
    element = union(one.element, other.element) if one.element and other.element else None
    return Kind(Sort.TEXT, numbers, words, doubt=(one.doubt or other.doubt) if like_dates else None, element=element)


def _list_of_both(one: str, other: str) -> str | None:
    """Returns the type of list that holds the elements of two types of list, if those are alike."""
    found = [
        re.fullmatch(r'("NULL"|VARCHAR|DOUBLE|U?[A-Z]*INT[A-Z]*|DECIMAL\(\d+, ?(\d+)\))\[\d*\]', n)
        for n in (one, other)
    ]
    if not (found[0] and found[1]):
        return None
    elements = {found[0][1], found[1][1]} - {'"NULL"'}
    if len(elements) == 1 or elements & {"VARCHAR", "DOUBLE"}:
        return f"{max(elements, key=lambda name: (name == 'VARCHAR', name == 'DOUBLE'))}[]"
    places = max(int(found[0][2] or 0), int(found[1][2] or 0))
    return f"DECIMAL(38,{places})[]" if places else "HUGEINT[]"


def _words_of_both(one: Kind, other: Kind) -> Words:
    """Returns what the words are in a column of text that holds two kinds, of which at most one is of times."""
    both = (one, other)
    if any(map(_has_times, both)) and all(_has_times(kind) or _is_only_marks(kind) for kind in both):
        return Words.AMONG_TIMES
    return max(map(_words_as_text, both))


def _has_times(kind: Kind) -> bool:
    return kind.is_time or kind.words == Words.AMONG_TIMES


def _is_only_marks(kind: Kind) -> bool:
    return kind.words == Words.MARKS and not kind.is_mixed


def _words_as_text(kind: Kind) -> Words:
    return kind.words if kind.sort in (Sort.TEXT, Sort.NUMBER) and not _has_times(kind) else Words.WORDS


@lru_cache(maxsize=2**14)
def meet(one: Kind, other: Kind) -> Kind:
    """Returns the kind of the values on which two columns can join."""
    return _meet_of_constants(one, other)._replace(
        invented=one.invented & other.invented,
        unknown=one.unknown & other.unknown,
        anonymous=one.anonymous and other.anonymous,
        void=one.void and other.void,
        blank=False,
    )


def _meet_of_constants(one: Kind, other: Kind) -> Kind:
    one, other = sorted((one, other), key=lambda kind: (kind.sort, kind.spelling is None, kind.spelling or ()))
    if one.is_time and other.is_time:
        if one.spelling and other.spelling and one.spelling.format == other.spelling.format:
            return one
        is_fine = as_times(one).is_fine and as_times(other).is_fine
        return _union_of_constants(one, other)._replace(sort=_clock(one, other), is_fine=is_fine)
    if one.sort != other.sort:
        return one if other.sort == Sort.TEXT else NOTHING
    if one.numbers and other.numbers and one.sort == Sort.NUMBER:
        return number_kind(one.numbers.meet(other.numbers))
    if one.sort != Sort.TEXT or one.spelling:
        return _union_of_constants(one, other) if not one.spelling else one
    numbers = one.numbers.meet(other.numbers) if one.numbers and other.numbers else one.numbers or other.numbers
    return Kind(
        Sort.TEXT,
        numbers,
        min(one.words, other.words),
        doubt=one.doubt or other.doubt,
        element=one.element or other.element,
    )


def _clock(one: Kind, other: Kind) -> Sort:
    return Sort.TIMESTAMP if one.has_clock and other.has_clock else Sort.DATE
