"""The entry point that every installed `pilotage` script names. The commands are in the `cli` package."""

from cli.main import main

__all__ = ["main"]
