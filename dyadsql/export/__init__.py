"""The forms in which answers and programs leave: files, frames, SQL scripts and decomposed rules."""
