"""Tells a URL from a path, and keeps its password and its signature out of messages."""

from __future__ import annotations

import re
from urllib.parse import unquote, urlsplit

_DATABASE_PASSWORD = re.compile(r"^(\w+:/+[^:/@]*):(.*)@", re.DOTALL)  # it may have any character, even unescaped
_PASSWORD = re.compile(r"^([\w+]+:/+[^:/@]*):([^/]*)@")
_SECRET_SETTING = re.compile(r"(?i)(?<=[?&])(\w*password=)([^&#]*)")


def scheme_of(location: object) -> str | None:
    """Returns the scheme of a URL in lower case, or None for a path."""
    found = re.match(r"([A-Za-z][A-Za-z0-9+]+)://", location) if isinstance(location, str) else None
    return found[1].lower() if found else None


def is_postgres(location: object) -> bool:
    return scheme_of(location) in ("postgresql", "postgres")


def is_web(location: object) -> bool:
    return scheme_of(location) in ("http", "https")


def as_path(location: str) -> str:
    """Returns the path of a `file://` URL, and any other location as it is."""
    return unquote(re.sub(r"(?i)^file://(localhost)?", "", location)) if scheme_of(location) == "file" else location


def file_name(url: str) -> str:
    return (unquote(urlsplit(url).path) if is_web(url) else url).rstrip("/").rpartition("/")[2]


def _password(url: str) -> re.Match[str] | None:
    return (_DATABASE_PASSWORD if url.lower().startswith("postgres") else _PASSWORD).match(url)


def split_table(location: str) -> tuple[str, str | None]:
    """Splits `postgresql://host/db#orders` into the database and the name of a table."""
    start = found.end() if (found := _password(location)) else 0
    database, mark, table = location[start:].partition("#")
    return location[:start] + database, table if mark else None


def shown(url: str) -> str:
    """Returns a URL as messages name it: without its password, and without a query that may be a signature."""
    if found := _password(url):
        url = f"{found[1]}@{url[found.end() :]}"
    return _SECRET_SETTING.sub(r"\1…", url) if url.lower().startswith("postgres") else re.sub(r"\?.*=.*", "", url)


def scrubbed(message: str, url: str) -> str:
    """Returns a library's message without the secrets of a URL, of which it may quote any part."""
    found, query = _password(url), "" if is_postgres(url) else url.partition("?")[2]
    secrets = [found[2], *re.split("[@/:?#]", found[2])] if found else []
    secrets += [value for _, value in _SECRET_SETTING.findall(url)]
    secrets += [value for value in re.findall("=([^&]*)", query) if len(value) > 5]
    message = re.sub(r"[\w+]+://[^\s'\"]+", lambda other: shown(other[0]), message.replace(url, shown(url)))
    for secret in sorted({*secrets, *map(unquote, secrets)} - {""}, key=len, reverse=True):
        message = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", "…", message)
    return message
