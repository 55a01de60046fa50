"""Builds the SQL for a plan's steps, as sqlglot trees. No text is ever spliced into a statement."""
