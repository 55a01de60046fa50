"""Names for the predicates that dyadsql adds to a user's rules. No name or label of a user's can hold a line break."""

from __future__ import annotations

from typing import Literal

Role = Literal["data", "facts", "known", "matches", "latest", "part", "so_far", "nulls"]


def helper(predicate: str, role: Role, number: int = 0) -> str:
    return f"{predicate}_{role} \n{role}\n{number}"


def role_of(name: str) -> str | None:
    return name.split("\n")[-2] if "\n" in name else None


def owner_of(name: str) -> str:
    """The predicate that a helper serves; empty for any other name."""
    return name.rpartition(f"_{role_of(name)} \n")[0]
