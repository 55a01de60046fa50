"""Exports answers and programs as files, data frames, SQL scripts and decomposed rules."""
