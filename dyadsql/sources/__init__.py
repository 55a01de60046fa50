"""Loads the user's data as relations.

source.py   the `Source` protocol, and `reading.py` what one version of a source keeps
discovery   finds the sources that a path stands for
text/       sources that reach the engine as delimited text: CSV, JSON, workbooks and Python rows
tables/     sources with types of their own: Parquet, Arrow, frames and database tables
rdf/        graphs
inference/  gives each column its kind
loader      loads the columns that a run needs, and keeps them while their source is unchanged
edits/      inserted and deleted rows
"""

from dyadsql.sources.options import ReadOptions
from dyadsql.sources.source import Source

__all__ = ["ReadOptions", "Source"]
