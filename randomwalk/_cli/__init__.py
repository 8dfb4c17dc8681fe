"""The command line: ``python -m randomwalk``."""

from .command import main

__all__ = ["main"]
