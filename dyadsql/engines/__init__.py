"""Drives the SQL engines. An engine opens sources, stores query results and returns rows; it knows nothing of rules."""
