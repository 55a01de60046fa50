"""Parses rule text (DLGP, ChaseBench, Vadalog, Nemo and OWL) into programs, and reports the position of errors."""

from dyadsql.syntax.dlgp import parse_dlgp
from dyadsql.syntax.files import RULE_SUFFIXES, Surroundings, holds_rules, is_scenario, read_program

__all__ = ["RULE_SUFFIXES", "Surroundings", "holds_rules", "is_scenario", "parse_dlgp", "read_program"]
