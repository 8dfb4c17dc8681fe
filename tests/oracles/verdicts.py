"""Judge values, with their flags, against elimination on two boxes."""

import warnings
from collections import Counter

import numpy as np

from randomwalk import AccuracyWarning

#: The two boxes must agree this closely on a value for it to count as known.
KNOWN = 1e-9
TOL = 1e-6


class Verdicts(Counter):
    """Counts of values that were right, flagged, or wrong with no flag."""

    def value(self, what, compute, small, large):
        """Judge a value that must be within the tolerance, or come with a warning."""
        if not (large > 1e-280 and abs(small - large) <= KNOWN * large):
            return
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            error = abs(compute() / large - 1)
        verdict = "flagged" if caught else "right" if error <= TOL else "wrong"
        self[verdict] += 1
        self["flagged above 1e-12"] += bool(caught) and large > 1e-12
        if verdict == "wrong":
            print(f"wrong with no flag: {what} is {large:.3e}, off by {error:.1e}")

    def entries(self, what, values, errors, small, large, largest=None):
        """Judge entries, which must be within their estimated errors.

        Two boxes can be off alike by chance, so a third, from ``largest()``, must confirm a wrong entry.
        """
        known = (np.abs(small - large) <= KNOWN * large) & (large > 1e-280)
        wrong = known & (np.abs(values - large) > errors + 2 * np.abs(small - large) + 1e-13 * large)
        if largest is not None and wrong.any():
            wrong &= np.abs(values - largest()) > errors + 1e-13 * large
        self["right"] += int((known & ~wrong).sum())
        self["wrong"] += int(wrong.sum())
        if wrong.any():
            worst = (np.abs(values - large)[wrong] / errors[wrong]).max()
            print(f"wrong with no flag: {wrong.sum()} entries of {what}, by {worst:.1e} times their error")
