"""Runs plans. An engine stores the result of a query and nothing more; loading and looping are built on that."""
