"""Infers the kind of each column of a source from all its cells."""
