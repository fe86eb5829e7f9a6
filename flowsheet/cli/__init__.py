"""The `flowsheet` command."""

from flowsheet.cli.main import main

__all__ = ["main"]
