"""Timing and tables, shared by the benchmarks."""

import os
import platform
import time

import numpy as np
import scipy


def best_time(function, repeats=3):
    """Return the least time in seconds of several calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def race(functions, repeats, rounds=3):
    """Return the best time and the result of each named function, taking them in turn so that they share the noise."""
    best = {}

    def run(name, repeats):
        found = best_time(functions[name], repeats)
        best[name] = min(best.get(name, found), found, key=lambda run: run[0])

    for name in [*functions] * rounds:
        time.sleep(0.2)  # BLAS threads spin for a while after a call, and would slow the next entrant
        run(name, repeats)
    # A shared machine changes its speed from one second to the next, so quick calls take many more and shorter turns.
    quick = [name for name in functions if best[name][0] < 0.003]
    for name in quick * 100:
        run(name, 3)
    return best


def print_table(header, rows):
    """Print a Markdown table, each row as soon as it is known."""
    print("\n| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def print_machine():
    """Print what the times depend on."""
    print(
        f"{platform.machine()}, {os.cpu_count()} cores; Python {platform.python_version()}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}"
    )
