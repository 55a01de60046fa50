"""Translates programs in Nemo's rule language into dyadsql's rules.

Nemo tells `a` from `"a"` and `1` from `1.0`, and leaves out a match on which a function has no value. So the reader
works out where the values of each position come from, and with which types. It then either says the same in our rules,
or refuses.
"""

from dyadsql.syntax.nemo.imports import Column, Import, Imported, Importer
from dyadsql.syntax.nemo.program import parse_nemo

__all__ = ["Column", "Import", "Imported", "Importer", "parse_nemo"]
