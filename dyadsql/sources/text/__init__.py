"""Reads the sources that reach the engine as delimited text: CSV, JSON, workbooks and Python rows."""
