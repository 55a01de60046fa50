"""Translates Nemo's built-in functions into ours, with the tests under which they have a value."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence, Set
from functools import reduce
from typing import NamedTuple

from dyadsql.errors import RuleError, Span
from dyadsql.rules import Call, Constant, Term
from dyadsql.syntax.nemo.origins import NUMBERS, SPELLS_A_NUMBER, Origins, of_type, types_of
from dyadsql.syntax.nemo.parsing import Application
from dyadsql.syntax.rdf import TermType

_INTEGER, _DOUBLE, _STRING, _UNTYPED = TermType.INTEGER, TermType.DOUBLE, TermType.STRING, TermType.UNTYPED
_ZERO, _ONE = Constant("0"), Constant("1")
# Nemo counts graphemes, and may map one letter to several.
_JOINING = (  # the blocks with characters that join their neighbours into one grapheme
    "\r\u0300-\u036f\u0483-\u0489\u0590-\u1dff\u200c\u200d\u20d0-\u20ff\u2cef-\u2cf1\u2d7f\u2de0-\u2dff\u302a-\u302f"
    "\u3099\u309a\ua66f-\uabff\ud7b0-\ud7ff\ufb1e\ufe00-\ufe2f\uff9e\uff9f\U00010000-\U0001efff"
    "\U0001f1e6-\U0001f1ff\U0001f3fb-\U0001f3ff\U000e0000-\U000e0fff"
)
_NOT_LETTER_BY_LETTER = re.compile(f"(?s).*[{_JOINING}ßŉǰİΐΰΣև\u1e96-\u1fff\ufb00-\ufb17].*")
_UNSIGNED = re.compile("[0-9]{19,20}")  # Nemo takes those below 2^64 for numbers in some places
_HARD_INTEGER = re.compile("[-+]?(0[box].*|[0-9]{16,})")
_NOT_ASCII = re.compile("(?s).*[^\x01-\x7f].*")
_WITH_CLASSES = re.compile(r"(?s).*\\[wWdDsSbB].*")  # which for Nemo go beyond ASCII
_NOT_IN_RE2 = re.compile(r"(?s).*(\(\?[^:isP]|\[.*(&&|--|~~).*\]|\\[uU<>]).*")


class Typed(NamedTuple):
    term: Term
    origins: Origins


class NoMatch(Exception):
    """Raised when the types alone show that a rule derives nothing."""


def _call(function: str, *arguments: Term) -> Call:
    return Call(function, arguments)


def _substring(text: Term, start: Term, length: Term | None = None) -> Term:
    first = _call("greatest", start, _ONE)
    rest = [] if length is None else [_call("greatest", _ZERO, _call("-", _call("+", start, length), first))]
    return _call("substring", text, first, *rest)


def _before(text: Term, part: Term) -> Term:
    return _call("substring", text, _ONE, _call("greatest", _ZERO, _call("-", _call("strpos", text, part), _ONE)))


def _after(text: Term, part: Term) -> Term:
    rest = _call("substring", text, _call("+", _call("strpos", text, part), _call("length", part)))
    return _call("if", _call("contains", text, part), rest, Constant("", quoted=True))


_FOLDED = {"+": "+", "-": "-", "*": "*", "SUM": "+", "PRODUCT": "*", "MIN": "least", "MAX": "greatest"}
_OF_ONE_NUMBER = {"ABS": "abs", "CEIL": "ceil", "FLOOR": "floor", "ROUND": "floor"}
_OF_A_DOUBLE = {"SQRT": "sqrt", "SIN": "sin", "COS": "cos", "TAN": "tan"}
_TESTS_ON_TEXT = {"CONTAINS": "contains", "STRSTARTS": "starts_with", "STRENDS": "ends_with", "REGEX": "regexp_matches"}
_BY_LETTER = {"STRLEN": ("length", _INTEGER), "UCASE": ("upper", _STRING), "LCASE": ("lower", _STRING)}
_PARTS: dict[str, Callable[[Term, Term], Term]] = {"STRBEFORE": _before, "STRAFTER": _after}
_TYPE_TESTS = {
    "ISINTEGER": {_INTEGER},
    "ISDOUBLE": {_DOUBLE},
    "ISFLOAT": {TermType.FLOAT},
    "ISNUMERIC": {*NUMBERS, TermType.FLOAT},
    "ISIRI": {TermType.IRI},
    "ISSTRING": {_STRING},
    "ISNULL": {TermType.NULL},
}
TESTS = (*_TESTS_ON_TEXT, *_TYPE_TESTS)


def refuse(what: str, span: Span) -> RuleError:
    return RuleError(f"{what} is not supported, since dyadsql could not give Nemo's answers exactly", span)


def _check_pattern(texts: Origins, patterns: Origins, call: Application) -> None:
    is_ascii = not any(origin.spelling(_NOT_ASCII) for origin in texts)
    for origin in patterns:
        if found := origin.spelling(_NOT_IN_RE2) or (not is_ascii and origin.spelling(_WITH_CLASSES)):
            raise refuse(f"the pattern `{found}` on these texts", call.span)


class Functions:
    """A translator for the calls of one rule. It collects the `tests` under which they have a value."""

    def __init__(self) -> None:
        self.tests: list[Term] = []
        self.may_overflow = False  # whether it has computed with doubles, of which an overflow leaves the match out

    def narrowed(self, value: Typed, wanted: Set[TermType], call: Application) -> Typed:
        """Restricts a value to the types that a call takes. Only numbers can be told at run time, by their spelling."""
        kept = frozenset(origin for origin in value.origins if origin.type in (*wanted, _UNTYPED))
        others = {origin for origin in value.origins - kept if origin.type != TermType.NULL}
        for odd in types_of(others) & {TermType.FLOAT if wanted & NUMBERS else TermType.TAGGED}:
            raise refuse(f"`{call.name}` of {odd}", call.span)
        for origin in others if wanted & NUMBERS else ():
            if origin.type == TermType.DECIMAL and (text := origin.spelling(_UNSIGNED)):
                raise refuse(f"`{call.name}` of {text}", call.span)
        if not kept:
            raise NoMatch
        if others:
            is_number = wanted <= NUMBERS
            numbers, words = (kept, others) if is_number else (others, kept)
            if not types_of(numbers) <= {*NUMBERS, TermType.DECIMAL} or any(o.spelling(SPELLS_A_NUMBER) for o in words):
                raise refuse(
                    f"`{call.name}` of what can be {min(types_of(kept))} or {min(types_of(others))}", call.span
                )
            test = _call("regexp_matches", value.term, Constant(f"^({SPELLS_A_NUMBER.pattern})$", quoted=True))
            self.tests.append(_call("=", test, Constant(str(is_number).lower())))
        return Typed(value.term, kept)

    def apply(self, call: Application, arguments: Sequence[Typed]) -> Typed:
        name, count = call.name.upper(), len(arguments)
        if (
            (name in _FOLDED and count)
            or (name in ("/", "REM", "POW") and count == 2)
            or (name in _OF_ONE_NUMBER and count == 1)
        ):
            return self._arithmetic(name, [self.narrowed(argument, NUMBERS, call) for argument in arguments], call)
        if name in (*_OF_A_DOUBLE, "INT", "DOUBLE", "STR", *_TYPE_TESTS) and count == 1:
            return self._by_type(name, arguments[0], call)
        if name == "SUBSTR" and count in (2, 3):
            numbers = (self.narrowed(argument, {_INTEGER}, call).term for argument in arguments[1:])
            return Typed(_substring(self._letters(arguments[0], call), *numbers), of_type(_STRING))
        if name in _BY_LETTER and count == 1:
            return Typed(_call(_BY_LETTER[name][0], self._letters(arguments[0], call)), of_type(_BY_LETTER[name][1]))
        if not ((name == "CONCAT" and count) or (name in (*_TESTS_ON_TEXT, *_PARTS) and count == 2)):
            raise refuse(f"`{call.name}` with {count} arguments" if call.name else "a tuple", call.span)
        strings = [self.narrowed(argument, {_STRING}, call) for argument in arguments]
        texts = [string.term for string in strings]
        if name == "REGEX":
            _check_pattern(strings[0].origins, strings[1].origins, call)
        if name in _TESTS_ON_TEXT:
            return Typed(_call(_TESTS_ON_TEXT[name], *texts), of_type(TermType.BOOLEAN))
        return Typed(
            _PARTS[name](*texts) if name in _PARTS else _call("concat", *texts, Constant("")), of_type(_STRING)
        )

    def _letters(self, value: Typed, call: Application) -> Term:
        value = self.narrowed(value, {_STRING}, call)
        for text in filter(None, (origin.spelling(_NOT_LETTER_BY_LETTER) for origin in value.origins)):
            raise refuse(f"`{call.name}` of `{text[:40]}`", call.span)
        return value.term

    def _arithmetic(self, name: str, arguments: Sequence[Typed], call: Application) -> Typed:
        if any(types_of(argument.origins) >= NUMBERS for argument in arguments):
            raise refuse(f"`{call.name}` of what can be an integer or a double", call.span)
        is_double = any(_DOUBLE in types_of(argument.origins) for argument in arguments)
        self.may_overflow |= is_double
        terms = [_call("number", argument.term) if is_double else argument.term for argument in arguments]
        if name in _OF_ONE_NUMBER:
            is_up = _call(">=", _call("-", terms[0], _call("floor", terms[0])), Constant("0.5"))
            result: Term = _call(_OF_ONE_NUMBER[name], terms[0])
            result = _call("if", is_up, _call("ceil", terms[0]), result) if name == "ROUND" and is_double else result
        elif name == "POW":
            if not is_double:
                raise refuse("`POW` of integers", call.span)
            result = _call("power", *terms)
        elif name in _FOLDED:
            result = reduce(lambda one, other: _call(_FOLDED[name], one, other), terms)
        else:
            self.tests.append(_call("!=", terms[1], _ZERO))
            result = _call("mod" if name == "REM" else "/" if is_double else "//", *terms)
        if not is_double and _FOLDED.get(name) in ("+", "-", "*"):
            self.tests += [_call(">=", result, Constant(str(-(2**63)))), _call("<=", result, Constant(str(2**63 - 1)))]
        return Typed(result, of_type(_DOUBLE if is_double else _INTEGER))

    def _by_type(self, name: str, value: Typed, call: Application) -> Typed:
        types = types_of(value.origins)
        if (
            name in _TYPE_TESTS
            and _UNTYPED not in types
            and (types <= _TYPE_TESTS[name] or types.isdisjoint(_TYPE_TESTS[name]))
        ):
            return Typed(Constant(str(types <= _TYPE_TESTS[name]).lower()), of_type(TermType.BOOLEAN))
        if name == "STR" and types <= {TermType.IRI, _STRING, *NUMBERS, TermType.BOOLEAN, TermType.LITERAL, _UNTYPED}:
            return Typed(
                _call("text", value.term), frozenset(origin._replace(type=_STRING) for origin in value.origins)
            )
        if name == "INT" and types == {_INTEGER}:
            return value
        if name == "INT" and types in ({_DOUBLE}, {_STRING}):
            for text in filter(
                None, (o.spelling(_HARD_INTEGER) for o in value.origins if o.values is not None or types == {_STRING})
            ):
                raise refuse(f"`{call.name}` of `{text[:40]}`", call.span)
            self.tests.append(
                _call("=", _call("regexp_matches", value.term, Constant("^[-+]?[0-9]{1,18}$")), Constant("true"))
            )
            return Typed(_call("floor", _call("number", value.term)), of_type(_INTEGER))
        if name == "DOUBLE" and types <= NUMBERS:
            return Typed(_call("number", value.term), of_type(_DOUBLE))
        if name in _OF_A_DOUBLE and types == {_DOUBLE}:
            self.tests += [_call(">=", value.term, _ZERO)] if name == "SQRT" else []
            return Typed(_call(_OF_A_DOUBLE[name], value.term), of_type(_DOUBLE))
        raise refuse(f"`{call.name}` of {' or '.join(map(str, sorted(types)))}", call.span)
