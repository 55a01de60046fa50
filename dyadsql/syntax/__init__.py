"""Reads rule text (DLGP, ChaseBench, Vadalog, Nemo and OWL) into programs, and says exactly where it is wrong."""

from dyadsql.syntax.dlgp import parse_dlgp
from dyadsql.syntax.files import RULE_SUFFIXES, Surroundings, holds_rules, is_scenario, read_program

__all__ = ["RULE_SUFFIXES", "Surroundings", "holds_rules", "is_scenario", "parse_dlgp", "read_program"]
