"""Follow both sides of a branch in one call on a batch of states.

A batch splits wherever its states part ways. A function with one ``if`` for each of sixteen machines has 65,536 paths,
so it would need a call for every state. Here its source is rewritten, so that the states join again after each branch.

That only makes things faster. A function whose source cannot be had is left as it is, and the caller checks the moves
of every batch against plain calls.
"""

from .runtime import joined
