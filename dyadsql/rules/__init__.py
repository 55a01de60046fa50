"""Terms, atoms, rules and programs, as frozen values that remember where they were written."""

from dyadsql.rules.program import Binding, Program, Query
from dyadsql.rules.rule import EQUALS, Rule
from dyadsql.rules.terms import (
    AGGREGATES,
    COMPARISONS,
    Aggregate,
    Atom,
    Call,
    Constant,
    Position,
    Substitution,
    Term,
    Variable,
    local_name,
    substitute,
    variables_in,
    variables_of,
)

__all__ = [
    "AGGREGATES",
    "COMPARISONS",
    "EQUALS",
    "Aggregate",
    "Atom",
    "Binding",
    "Call",
    "Constant",
    "Position",
    "Program",
    "Query",
    "Rule",
    "Substitution",
    "Term",
    "Variable",
    "local_name",
    "substitute",
    "variables_in",
    "variables_of",
]
