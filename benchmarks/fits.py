"""The likelihood and the CPU time of fits with five phases, and the distance of a fit from a lognormal law.

The argument is a text file with the first 1,000 gaps of the Ethernet trace BC-pAug89, which Will Leland and Daniel
Wilson recorded at Bellcore. It is in the Internet Traffic Archive, and in the R package mapfit.

Run from the root of the repository: python -m benchmarks.fits [gaps.txt]
"""

import argparse
import time

import numpy as np
from scipy.stats import lognorm

from randomwalk import MAP, PhaseType

from ._measure import print_machine, print_table


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def rows(path):
    for kind in (PhaseType, MAP) if path else ():
        gaps = np.loadtxt(path)
        fits, seconds = zip(*(timed(kind.fit, gaps, 5, rng) for rng in range(10)), strict=True)
        logs = [fit.log_likelihood(gaps) for fit in fits]
        result = f"log-likelihood {logs[0]:.2f}; {min(logs):.2f} to {max(logs):.2f} over ten seeds"
        yield f"Bellcore, 1,000 gaps, `{kind.__name__}`", result, f"{max(seconds):.1f}"
    rng = np.random.default_rng(0)
    hidden, arrivals = rng.exponential(size=(2, 5, 5)) ** 3 * 3.0 ** np.arange(5)[:, None]
    stream = MAP(hidden - np.diag((hidden + arrivals).sum(axis=1)), arrivals)
    for truth, count in ((stream.gap, 10**6), (stream, 10**5)):
        fit, seconds = timed(type(truth).fit, data := truth.rvs(count, rng=1))
        gain = fit.log_likelihood(data) - truth.log_likelihood(data)
        yield (
            f"{count:,} draws of a `{type(truth).__name__}`",
            f"log-likelihood {gain:+.1f} on the truth's",
            f"{seconds:.1f}",
        )
    law, x = lognorm(0.8), np.linspace(0, 30, 3000)
    fit, seconds = timed(PhaseType.fit, law, 8)
    yield "`lognorm(0.8)`, eight phases", f"cdf within {abs(fit.cdf(x) - law.cdf(x)).max():.4f}", f"{seconds:.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gaps", nargs="?")
    print_machine()
    print_table(["data", "result", "CPU seconds"], rows(parser.parse_args().gaps))
