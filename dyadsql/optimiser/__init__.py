"""Rewrites Datalog into Datalog that gives the same outputs and is cheaper to run.

`pipeline` lists the passes in order, and `driver` runs them. Each file in `passes` is one pass. The passes learn about
the program only from `analyses`, which they share.
"""

from dyadsql.optimiser.driver import Change
from dyadsql.optimiser.pipeline import PASS_NAMES, optimise

__all__ = ["PASS_NAMES", "Change", "optimise"]
