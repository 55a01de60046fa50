"""Terms, atoms, rules and programs, as frozen values that remember where they were written."""

from dyadsql.rules.names import EQUALS, Helper, Role, local_name, role_of, title
from dyadsql.rules.program import Binding, Program, Query
from dyadsql.rules.rule import Rule
from dyadsql.rules.terms import (
    AGGREGATES,
    COMPARISONS,
    Aggregate,
    Anonymous,
    Atom,
    Call,
    Constant,
    Fresh,
    Position,
    Substitution,
    Term,
    Typing,
    Variable,
    any_row,
    substitute,
    variables_in,
    variables_of,
)

__all__ = [
    "AGGREGATES",
    "COMPARISONS",
    "EQUALS",
    "Aggregate",
    "Anonymous",
    "Atom",
    "Binding",
    "Call",
    "Constant",
    "Fresh",
    "Helper",
    "Position",
    "Program",
    "Query",
    "Role",
    "Rule",
    "Substitution",
    "Term",
    "Typing",
    "Variable",
    "any_row",
    "local_name",
    "role_of",
    "substitute",
    "title",
    "variables_in",
    "variables_of",
]
