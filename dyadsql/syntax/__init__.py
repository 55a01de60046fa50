"""Parses rule text (DLGP, ChaseBench, Vadalog, Nemo and OWL) into programs, and reports the position of errors."""

from dyadsql.syntax.dlgp import parse_dlgp
from dyadsql.syntax.files import RULE_SUFFIXES, Surroundings, holds_rules, is_scenario, read_program
from dyadsql.syntax.parsing import looks_like_sql

__all__ = [
    "RULE_SUFFIXES",
    "Surroundings",
    "holds_rules",
    "is_scenario",
    "looks_like_sql",
    "parse_dlgp",
    "read_program",
]
