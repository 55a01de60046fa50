"""Turns a failure to read a source into an error that names the source."""

from __future__ import annotations

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from dyadsql.engines.base import StatementError
from dyadsql.errors import DataError, ExecutionError
from dyadsql.limits import OutOfTime
from dyadsql.places.requests import too_slow
from dyadsql.sources.source import Source


@contextmanager
def blaming(source: Source) -> Iterator[None]:
    try:
        yield
    except OutOfTime:
        if not source.takes_filters:
            raise
        raise too_slow(f"cannot read {source.place}") from None
    except StatementError as error:
        raise DataError(f"cannot read {source.place}: {error}") from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise ExecutionError(f"the disk is full: cannot make a working copy of {source.place}") from None
        raise DataError(f"cannot read {source.place}: {error.strerror or error}") from None


def changed_while_read(source: Source) -> ExecutionError:
    return ExecutionError(f"{source.place} changed while it was being read", hint="run again")
