"""The ``repbid`` command."""

from repbid.cli.commands import main

__all__ = ["main"]
