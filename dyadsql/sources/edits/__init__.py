"""Implements inserts and deletes: `log` stores their rows, `record` logs one call, and `apply` edits a source."""
