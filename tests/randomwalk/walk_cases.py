"""Reference walks. Their values come from product forms, closed forms, series in 60 digits, or elimination."""

import json
from pathlib import Path

import numpy as np

from randomwalk import Walk

CASES = {case["name"]: case for case in json.loads(Path(__file__).with_name("walks.json").read_text())}
STABLE = [name for name, case in CASES.items() if "stability" not in case]
GENERAL = [name for name in STABLE if name.startswith(("multi-server", "batch", "thick", "long"))]
NEAREST = [name for name in STABLE if name not in GENERAL]
COMPENSATION = [name for name in STABLE if CASES[name].get("compensation")]


def walk_of(name):
    rates = CASES[name]["rates"]
    c0, c1 = len(rates) - 1, len(rates[0]) - 1
    return Walk.from_function(lambda m, n: {(s, t): r for s, t, r in rates[min(m, c0)][min(n, c1)]}, (c0, c1))


def assert_relative(actual, expected, tol):
    np.testing.assert_allclose(actual, expected, rtol=tol, atol=0)
