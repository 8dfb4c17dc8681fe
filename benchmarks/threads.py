"""Four threads that ask questions of shared laws and times, and pickle them, against the serial answers.

Run from the root of the repository: python -m benchmarks.threads
"""

import argparse

from tests.oracles.shared import answers, worst_difference

from ._measure import print_machine

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    print_machine()
    serial = answers(threads=1, seed=0)
    differences = [worst_difference(answers(threads=4, seed=seed), serial) for seed in range(parser.parse_args().runs)]
    print(
        f"{len(differences)} runs of {len(serial)} questions; the largest relative difference is {max(differences):.1e}"
    )
