"""The command line: ``python -m randomwalk``."""

from .command import main
