"""Drivers. An engine opens a source, stores the result of a query, and gives rows back; it knows nothing of rules."""
