"""Provides the Python API: a connection, and the results, reports and proofs that it returns."""

from dyadsql.api.connection import Connection, connect
from dyadsql.api.report import Report
from dyadsql.api.result import Result
from dyadsql.proofs import Proof

__all__ = ["Connection", "Proof", "Report", "Result", "connect"]
