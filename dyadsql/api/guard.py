"""Wraps every public call: raises Python's recursion limit, and translates internal errors."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from dyadsql.engines.base import StatementError
from dyadsql.errors import ExecutionError

_RECURSION_LIMIT = 20_000  # the deepest expression allowed takes some thousands of frames to print


@contextmanager
def guarded() -> Iterator[None]:
    """Runs a block with a higher recursion limit, and turns engine and memory errors into a `dyadsql.Error`."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _RECURSION_LIMIT))
    try:
        yield
    except StatementError as error:
        raise ExecutionError(f"the engine failed: {error}") from None
    except MemoryError:
        raise ExecutionError("out of memory") from None
    finally:
        sys.setrecursionlimit(limit)
