"""Wraps every public call: has threads take turns, raises Python's recursion limit, and translates internal errors."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar, cast

from dyadsql.engines.base import Engine, StatementError
from dyadsql.errors import ExecutionError

_RECURSION_LIMIT = 20_000  # the deepest expression allowed takes some thousands of frames to print
_limits: list[int] = []  # the limit from before any call began, once for each call that is under way in any thread


Method = TypeVar("Method", bound=Callable[..., Any])


@contextmanager
def guarded(engine: Engine | None = None) -> Iterator[None]:
    """Runs a block as one call on an engine, and turns engine and memory errors into a `dyadsql.Error`."""
    _limits.append(min([sys.getrecursionlimit(), *_limits[:1]]))
    sys.setrecursionlimit(max(sys.getrecursionlimit(), _RECURSION_LIMIT))
    try:
        with engine.turn() if engine else nullcontext():
            yield
    except StatementError as error:
        raise ExecutionError(f"the engine failed: {error}") from None
    except MemoryError:
        raise ExecutionError("out of memory") from None
    finally:
        limit = _limits.pop()
        if not _limits:
            sys.setrecursionlimit(limit)


def public(method: Method) -> Method:
    """Makes a method one guarded call on its object's `_engine`."""

    @functools.wraps(method)
    def call(self: Any, *arguments: Any, **keywords: Any) -> Any:
        with guarded(self._engine):
            return method(self, *arguments, **keywords)

    return cast(Method, call)
