"""The objects that a Python program holds: a connection, and the results, reports and proofs that it gives."""

from dyadsql.api.connection import Connection, connect
from dyadsql.api.report import Report
from dyadsql.api.result import Result
from dyadsql.proofs import Proof

__all__ = ["Connection", "Proof", "Report", "Result", "connect"]
