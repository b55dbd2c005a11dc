"""The command line."""

from crgof._cli.commands import main

__all__ = ["main"]
