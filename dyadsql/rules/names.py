"""Names the helper predicates that dyadsql adds to a user's rules."""

from __future__ import annotations

import enum
import re


class Role(enum.Enum):
    EQUALITY = "equality"  # the head of an equality rule
    QUERY = "query"
    VIOLATION = "violation"
    EQUATED = "equated"  # the pairs that an equality rule makes equal
    FAULT = "fault"  # the values on which a rule's functions fail
    DATA = "data"  # one source of a predicate
    FACTS = "facts"
    COPIES = "copies"  # a source's rows, with one more column that numbers the copies of each
    KNOWN = "known"  # what a negated atom is tested against
    MATCHES = "matches"  # of a body that is aggregated
    LATEST = "latest"  # those matches, each in its last form
    PART = "part"  # one of a predicate's ways to aggregate
    SO_FAR = "so_far"  # a predicate with the values that its recursion passed through
    WRITTEN = "written"  # a predicate with one column as its file spells it
    RESPELT = "respelt"  # values, in the spelling of another column
    STAGE = "stage"  # a body as far as some group or window
    GROUP = "group"  # the matches of a group, by itself
    IN_CONTEXT = "in_context"  # those rows of the body around a group for which it has a match
    UNMATCHED = "unmatched"  # those for which it has none, where the body is recursive
    TALLY = "tally"  # a count that decides which those are
    TRACED = "traced"  # a predicate's rows, each with the row of a source that it comes from
    CLASS = "class"  # a class expression of an ontology
    PUNNED = "punned"  # the class of an IRI that is a property too
    SUPPOSED = "supposed"  # what would hold if some class had a member, with that class in a first column
    SYNONYM = "synonym"  # a step in replacing the names of one thing by one of them, or back
    NULLS = "nulls"  # a rule's null table
    RELATION = "relation"  # anything that a reasoner or the optimiser makes


class Helper(str):
    """A made-up predicate. Its text has a space, which no user's predicate has, and is never taken apart."""

    owner: str
    role: Role

    def __new__(cls, owner: str, role: Role, number: int | str = 0) -> Helper:
        helper = super().__new__(cls, f"{owner} {role.value} {number}")
        helper.owner, helper.role = owner, role
        return helper


EQUALS = Helper("=", Role.EQUALITY)
CONSTRAINT = Helper("constraint", Role.VIOLATION)  # the owner of the helpers of a rule without a head
UNLABELLED = Helper("?", Role.QUERY)


def role_of(predicate: str) -> Role | None:
    return predicate.role if isinstance(predicate, Helper) else None


def serves_a_question(predicate: str) -> bool:
    """Returns whether a predicate is a helper of a query, a constraint or an equality rule."""
    while isinstance(predicate, Helper):
        if predicate.role in (Role.QUERY, Role.VIOLATION, Role.EQUALITY):
            return True
        predicate = predicate.owner
    return False


def written_name(predicate: str) -> str:
    """Returns the user's predicate or label that a helper serves."""
    while isinstance(predicate, Helper):
        predicate = predicate.owner
    return predicate


def local_name(predicate: str) -> str:
    """Returns a predicate as messages name it: without the namespace of its IRI."""
    name = written_name(predicate)
    return re.split("[#/]", name)[-1] or name


def title(predicate: str) -> str:
    """Returns the name on which a predicate's table name is based."""
    if not isinstance(predicate, Helper):
        return local_name(predicate)
    if predicate.role in (Role.QUERY, Role.RELATION):
        return predicate.owner
    return f"{title(predicate.owner)}_{predicate.role.value}"
