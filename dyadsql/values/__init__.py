"""Defines values and their kinds, independently of rules and engines.

Every constant has one *shortest spelling*, and two are equal exactly if those are. So a value can move to any column
that is wide enough, text included, and stay the same value.
"""

from dyadsql.values.kind import Kind, Sort, meet, union
from dyadsql.values.numbers import Numbers
from dyadsql.values.times import Spelling
from dyadsql.values.words import Words

__all__ = ["Kind", "Numbers", "Sort", "Spelling", "Words", "meet", "union"]
