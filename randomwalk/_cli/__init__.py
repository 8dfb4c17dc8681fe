"""The command line: ``python -m randomwalk``."""
