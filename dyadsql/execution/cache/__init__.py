"""The cache of derived relations that a connection keeps between questions, and its incremental maintenance."""
