"""The `dyadsql` command. It alone prints and exits, and it imports the rest only once a command runs."""

from dyadsql.cli.commands import main

__all__ = ["main"]
