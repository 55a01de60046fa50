"""Loads the user's data as relations: finds each source, detects its layout and infers its column types."""

from dyadsql.sources.discovery import find_in_folder, find_sources, is_data_file, source_of
from dyadsql.sources.layout import Layout
from dyadsql.sources.options import ReadOptions
from dyadsql.sources.source import Frame, GraphFile, ParquetFiles, Source, StoredTable, TextSource

__all__ = [
    "Frame",
    "GraphFile",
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
