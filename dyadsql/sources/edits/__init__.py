"""Inserts and deletes: `log` holds their rows, `record` adds one call to it, and `apply` gives the edited source."""
