"""Implements the `dyadsql` command. Only this package prints and exits; it imports the rest once a command runs."""

from dyadsql.cli.commands import main

__all__ = ["main"]
