"""Reads RDF graphs, and the imports of Nemo programs, as tables of terms."""
