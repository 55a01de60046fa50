"""A naive evaluator of stratified rules with SQL's features. It follows the manual, and shares no code with dyadsql.

A term is a variable (a capitalised string), a constant, or a tuple of an operator and its operands.
"""

import operator
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "!=": operator.ne,
}


class Empty:
    """An empty cell, which joins only with itself. The result of computing with one is None, which joins nothing."""


class Atom(NamedTuple):
    name: str
    terms: tuple


class Aggregate(NamedTuple):
    function: str  # count, distinct, sum, min or max
    term: object


class Window(NamedTuple):
    result: str
    function: str  # rank, row_number or count
    partition: tuple
    order: tuple  # all descending


@dataclass
class Body:
    atoms: list
    assignments: list = field(default_factory=list)
    tests: list = field(default_factory=list)
    negated: list = field(default_factory=list)  # bodies
    optional: Atom = None
    window: Window = None
    later_tests: list = field(default_factory=list)  # on the result of the window


class Rule(NamedTuple):
    head: Atom
    body: Body

    def __str__(self):
        text = f"{_show(self.head)} :- {_show(self.body)}."
        counts = Counter(re.findall(r"\b[A-Z]\w*", text))
        return re.sub(r"\b[A-Z]\w*", lambda found: found[0] if counts[found[0]] > 1 else "_", text)


def is_variable(term):
    return isinstance(term, str) and term[0].isupper()


def _show(part, encloses=True):
    if isinstance(part, Atom):
        return f"{part.name}({', '.join(map(_show, part.terms))})"
    if isinstance(part, Aggregate):
        return f"{part.function}({_show(part.term)})".replace("distinct(", "count(distinct ")
    if isinstance(part, Window):
        clauses = [f"partition by {', '.join(part.partition)}"] if part.partition else []
        clauses += [f"order by {', '.join(f'{term} desc' for term in part.order)}"] if part.order else []
        return f"{part.result} = {part.function}({'1' * (part.function == 'count')}) over ({' '.join(clauses)})"
    if isinstance(part, Body):
        is_one_atom = [len(other.atoms) == 1 and other == Body(other.atoms) for other in part.negated]
        return ", ".join(
            [
                *map(_show, part.atoms),
                *(f"{variable} = {_show(value)}" for variable, value in part.assignments),
                *(_show(test, False) for test in part.tests),
                *(f"not {_show(b)}" if short else f"not ({_show(b)})" for b, short in zip(part.negated, is_one_atom)),
                *([f"optional {_show(part.optional)}"] if part.optional else []),
                *([_show(part.window)] if part.window else []),
                *(_show(test, False) for test in part.later_tests),
            ]
        )
    if isinstance(part, tuple):
        text = f"{_show(part[1])} {part[0]} {_show(part[2])}"
        return f"({text})" if encloses else text
    return str(part)


def _is_known(value):
    return not (value is None or isinstance(value, Empty))


def _value(term, match):
    if isinstance(term, tuple):
        operands = [_value(operand, match) for operand in term[1:]]
        return OPERATORS[term[0]](*operands) if all(map(_is_known, operands)) else None
    return match[term] if is_variable(term) else term


def _joined(matches, atom, relations):
    for match in matches:
        for row in relations[atom.name]:
            extended = dict(match)
            for term, value in zip(atom.terms, row):
                if is_variable(term) and term not in extended:
                    extended[term] = value
                elif value is None or _value(term, extended) != value:
                    break
            else:
                yield extended


def _matches(body, relations, start):
    matches = [start]
    for atom in body.atoms:
        matches = list(_joined(matches, atom, relations))
    for variable, value in body.assignments:
        matches = [match | {variable: _value(value, match)} for match in matches]
    matches = [match for match in matches if all(_value(test, match) for test in body.tests)]
    matches = [match for match in matches if not any(_matches(other, relations, match) for other in body.negated)]
    if atom := body.optional:
        unknown = dict.fromkeys(filter(is_variable, atom.terms))
        matches = [new for match in matches for new in list(_joined([match], atom, relations)) or [unknown | match]]
    if body.window:
        matches = [match | {body.window.result: _windowed(body.window, match, matches)} for match in matches]
    return [match for match in matches if all(_value(test, match) for test in body.later_tests)]


def _grouping(values):
    return tuple(value if _is_known(value) else None for value in values)


def _windowed(window, match, matches):
    def partition(row):
        return _grouping(row[term] for term in window.partition)

    def place(row):
        return [(0, -row[term]) if _is_known(row[term]) else (1, 0) for term in window.order]

    peers = [other for other in matches if partition(other) == partition(match)]
    return len(peers) if window.function == "count" else 1 + sum(place(other) < place(match) for other in peers)


def _aggregated(function, values):
    known = list(filter(_is_known, values))
    if function in ("count", "distinct"):
        return len(known if function == "count" else set(known))
    return {"sum": sum, "min": min, "max": max}[function](known) if known else None


def _rows(rules, relations):
    """Returns the rows that the rules of one predicate give. Aggregates pool the matches of all of them."""
    found = [(rule.head.terms, match) for rule in rules for match in _matches(rule.body, relations, {})]
    functions = [term.function if isinstance(term, Aggregate) else None for term in rules[0].head.terms]
    if not any(functions):
        return {tuple(_value(term, match) for term in terms) for terms, match in found}
    counts_everything = all(functions) and not {"count", "distinct"}.isdisjoint(functions)
    groups = {(None,) * len(functions): []} if counts_everything else {}
    for terms, match in found:
        values = [_value(term.term if function else term, match) for term, function in zip(terms, functions)]
        groups.setdefault(_grouping(None if f else value for f, value in zip(functions, values)), []).append(values)
    return {
        tuple(_aggregated(f, [row[i] for row in rows]) if f else key[i] for i, f in enumerate(functions))
        for key, rows in groups.items()
    }


def evaluate(tables, definitions):
    """Returns the rows of each predicate. A definition may read the tables, those before it, and itself."""
    relations = {
        name: {tuple(Empty() if cell is None else cell for cell in row) for row in rows}
        for name, rows in tables.items()
    }
    for rules in definitions:
        name = rules[0].head.name
        relations[name] = set()
        while (rows := _rows(rules, relations)) != relations[name]:
            relations[name] = rows
    return {name: set(map(_grouping, rows)) for name, rows in relations.items()}
