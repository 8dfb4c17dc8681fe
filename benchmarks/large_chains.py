"""Models of real size, beside a plain SciPy program for each, and beside Storm on the finite ones.

Run from the root of the repository: python -m benchmarks.large_chains
Every entrant runs once, in a fresh process. Times are CPU seconds from the model to the answer, and a ratio is the
library's time over the other's. Storm is timed if ``stormpy`` 2 is installed.
"""

import argparse
import importlib.util
import math
import statistics

from randomwalk import Chain
from tests.oracles.large_cases import CASES

from ._isolated import isolated
from ._measure import print_machine, print_table
from ._plain_scipy import by_scipy

ENTRANTS = ("library", "scipy", "storm")
HEADER = ["case", "states", "method", "s", "error", "warned", "SciPy s", "error", "ratio", "Storm s", "error", "ratio"]


def by_library(name):
    """The answer to a case, and the method that gave it."""
    case = CASES[name]
    chain, (kind, *times, f) = Chain(*case.make(), **case.options), case.question
    if kind == "passage_mean":
        return float(chain.passage_time(f).mean()), "passage"
    law = chain.transient(*times) if times else chain.stationary()
    return float(law.expect(f)), law.method


def measure(name, entrants, **limits):
    """The runs of those entrants that have a program for a case."""
    functions = {"library": by_library, "scipy": by_scipy}
    if "storm" in entrants and importlib.util.find_spec("stormpy"):
        from ._storm import PROGRAMS, by_storm

        if name in PROGRAMS:
            functions["storm"] = by_storm
    return {key: isolated(function, name, **limits) for key, function in functions.items() if key in entrants}


def error(name, run):
    return abs(run.result[0] / CASES[name].value - 1) if run.result else math.nan


def row(name, runs):
    def cells(run):
        if run is None or run.failure:
            return run.failure.split(":")[0] if run else "", ""
        return f"{run.seconds:.2f}", f"{error(name, run):.0e}"

    ours, plain = runs.get("library"), runs.get("scipy")
    solved = ours and ours.result
    found = [name, f"{plain.result[1]:,}" if plain and plain.result else "", ours.result[1] if solved else ""]
    found += [*cells(ours), ("yes" if ours.warned else "no") if solved else ""]
    for other in (plain, runs.get("storm")):
        found += [*cells(other), f"{ours.seconds / other.seconds:.2f}" if solved and other and other.result else ""]
    return found


def summarise(results):
    print()
    for name, runs in results.items():
        for entrant, run in runs.items():
            if run.failure or not error(name, run) <= 1e-6:
                print(f"{name}, {entrant}: {run.failure or f'off by {error(name, run):.1e}'}")
    pairs = {
        name: (runs["library"].seconds, runs["scipy"].seconds)
        for name, runs in results.items()
        if "library" in runs and "scipy" in runs and runs["scipy"].result
    }
    if ratios := [ours / plain for ours, plain in pairs.values() if plain >= 0.3]:
        mean = statistics.geometric_mean(ratios)
        print(f"Geometric mean of the ratio, over the {len(ratios)} cases that take SciPy 0.3 s or more: {mean:.2f}")
    if pairs:
        slow = [name for name, (ours, plain) in pairs.items() if ours > max(3 * plain, 2)]
        print("Over three times SciPy and over 2 s:", ", ".join(slow) or "none")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    groups = dict.fromkeys(case.group for case in CASES.values())
    parser.add_argument("--cases", nargs="+", choices=[*CASES, *groups], default=CASES, help="names or groups")
    parser.add_argument("--only", nargs="+", choices=ENTRANTS, default=ENTRANTS)
    parser.add_argument("--patience", type=float, default=120, help="the seconds after which a run is stopped")
    parser.add_argument("--gigabytes", type=float, default=6, help="the memory that a run may take")
    options, results = parser.parse_args(), {}

    def rows():
        for name, case in CASES.items():
            if name in options.cases or case.group in options.cases:
                results[name] = measure(name, options.only, patience=options.patience, gigabytes=options.gigabytes)
                yield row(name, results[name])

    print_machine()
    print_table(HEADER, rows())
    summarise(results)


if __name__ == "__main__":
    main()
