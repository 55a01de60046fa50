"""The Datalog that every reasoner compiles to, and the operations on its rules that all later stages share."""

from dyadsql.datalog.program import Datalog, Given, Schema

__all__ = ["Datalog", "Given", "Schema"]
