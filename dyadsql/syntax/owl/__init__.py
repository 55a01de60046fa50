"""Reads OWL 2 ontologies: each syntax is parsed into axioms, which are then translated into rules."""

from dyadsql.syntax.owl.axioms import Ontology
from dyadsql.syntax.owl.functional import read_functional
from dyadsql.syntax.owl.translation import translate
from dyadsql.syntax.owl.triples import Triple, read_triples
from dyadsql.syntax.owl.xml import read_xml

__all__ = ["Ontology", "Triple", "read_functional", "read_triples", "read_xml", "translate"]
