"""Stamps a local file, so that a change can be detected without reading a large one."""

from __future__ import annotations

import hashlib
import os
import stat
from pathlib import Path

_READ_UP_TO_BYTES = 2**18  # a file this small can be read and written again before its clock has moved


def file_stamp(path: Path, by_content: bool = True) -> object:
    """Returns a value that changes whenever the file is written or replaced."""
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        return None  # a pipe is read once, and saved
    is_read = by_content and status.st_size <= _READ_UP_TO_BYTES
    content = hashlib.sha256(path.read_bytes()).digest() if is_read else None
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino, content
