"""Finds the user's data and works out how each file is laid out. The engine then reads the rows."""

from dyadsql.sources.discovery import find_in_folder, find_sources, is_data_file, source_of
from dyadsql.sources.kinds import Frame, ParquetFiles, Source, StoredTable, TextSource
from dyadsql.sources.layout import Layout
from dyadsql.sources.options import ReadOptions

__all__ = [
    "Frame",
    "Layout",
    "ParquetFiles",
    "ReadOptions",
    "Source",
    "StoredTable",
    "TextSource",
    "find_in_folder",
    "find_sources",
    "is_data_file",
    "source_of",
]
