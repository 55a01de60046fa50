"""The Datalog that every reasoner compiles to, and the passes that make it cheaper to run."""

from dyadsql.datalog.optimiser import optimise
from dyadsql.datalog.program import Datalog, Given, Schema

__all__ = ["Datalog", "Given", "Schema", "optimise"]
