"""Lets threads take turns at an engine, and keeps a forked process away from its parent's engines and files."""

from __future__ import annotations

import ctypes
import os
import shutil
import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

_locks: weakref.WeakKeyDictionary[object, Any] = weakref.WeakKeyDictionary()


def lock_of(connection: object) -> threading.RLock:
    """Returns the one lock for a DuckDB connection or a Spark session, however many engines share it."""
    lock: threading.RLock = _locks.setdefault(connection, threading.RLock())
    return lock


def removed_with(owner: object, path: Path) -> Callable[[], object]:
    """Has a file or folder removed when its owner goes, by this process only. Returns a way to do so earlier."""
    return weakref.finalize(owner, _remove, path, os.getpid())


def _remove(path: Path, process: int) -> None:
    if os.getpid() == process:
        shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink(missing_ok=True)


def _leave_to_the_parent() -> None:
    """Keeps each inherited connection alive for good: closing it would wait for threads that the child lacks."""
    for connection in list(_locks):
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(connection))
    _locks.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_the_parent)
