"""Talks to the places other than the local disk. It knows nothing of rules or of engines.

urls          tells a URL from a path, and keeps its secrets out of messages
requests      runs a library's blocking calls under a deadline, and names the place in their errors
file_systems  object stores and the web, through fsspec; `hadoop` is the same for Spark
databases     PostgreSQL and SQLite, through ADBC
visits        what one connection of dyadsql's has open in those places
"""
