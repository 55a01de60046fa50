"""Runs a library's blocking calls under a deadline, and turns their failures into errors that name the place."""

from __future__ import annotations

import re
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import TypeVar

from dyadsql.errors import DataError, Error, ExecutionError
from dyadsql.limits import Deadline, OutOfTime
from dyadsql.places.urls import scrubbed, shown

T = TypeVar("T")
_LONGEST_WAIT = 1e8  # in seconds. A longer one overflows the clock


class Requests:
    """The requests that are made of one URL, one at a time. Each has a thread, which is left behind if it hangs."""

    def __init__(self, url: str, deadline: Deadline, verb: str = "read", place: str | None = None) -> None:
        self.url, self._deadline, self._failure = url, deadline, f"cannot {verb} {place or shown(url)}"

    def make(self, request: Callable[[], T]) -> T:
        """Returns the result of a request, or raises a `dyadsql.Error` in time."""
        outcome: Future[T] = Future()

        def run() -> None:
            try:
                outcome.set_result(request())
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=run, name="dyadsql request", daemon=True).start()
        try:
            error = outcome.exception(min(max(0.0, self._deadline.left), _LONGEST_WAIT))
        except (TimeoutError, OutOfTime):
            raise too_slow(self._failure) from None
        if error is None or isinstance(error, Error | MemoryError):
            return outcome.result()
        kind = DataError if isinstance(error, FileNotFoundError | PermissionError) else ExecutionError
        raise kind(f"{self._failure}: {scrubbed(_cause(error), self.url)[:400]}")

    def stream(self, request: Callable[[], Iterable[T]]) -> Iterator[T]:
        """Yields the items of a request. Each is fetched as a request of its own."""
        items = self.make(lambda: iter(request()))
        while (item := self.make(lambda: next(items, None))) is not None:
            yield item


def too_slow(failure: str) -> ExecutionError:
    return ExecutionError(f"{failure}: the timeout passed while waiting for it", hint="check it, or raise --timeout")


def _cause(error: BaseException) -> str:
    # fsspec reports a web server that is down, or that refuses, as a missing file.
    if isinstance(error, FileNotFoundError) and not str(error.__cause__ or "").strip():
        return "there is no such file"
    cause = error.__cause__ if isinstance(error, FileNotFoundError) else error
    text = getattr(cause, "java_exception", None)
    words = " ".join((text.toString() if text else str(cause)).split()) or type(cause).__name__
    return re.sub(r"^([A-Z_]+: )?(\[libpq\] |\[SQLite\] )?| Query was:.*|\. SQLSTATE.*", "", words)
