"""The command line: ``python -m randomwalk``.

It solves a ready-made model, or a sweep over its parameters, and prints the measures as text, JSON or CSV.
catalogue.py lists the models and their measures, and command.py parses the arguments and runs the solves.
"""

from .command import main
