"""Chains with one or two queues, tracing included, beside SuperLU and Storm; and every reference model.

Run from the root of the repository: python -m benchmarks.chain_speed
Storm is timed if ``stormpy`` 2 is installed.
"""

import importlib.util
import json
import multiprocessing
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from randomwalk import Chain
from tests.oracles import reference_chains as reference
from tests.oracles.truncation import box_generator, superlu_law

from ._measure import best_time, print_machine, print_table

CASES = json.loads((Path(__file__).parent.parent / "tests" / "randomwalk" / "chains.json").read_text())
SIDES = 560, 200
#: The seconds after which Storm is stopped.
PATIENCE = 120
PRISM = """ctmc
module tandem
  m : [0..{0}] init 0;
  n : [0..{1}] init 0;
  burst : bool init false;
  <> m < {0} -> (burst ? 1.425 : 0.475) : (m' = m + 1);
  <> true -> 1 : (burst' = !burst);
  <> m > 0 & n < {1} -> 1 : (m' = m - 1) & (n' = n + 1);
  <> n > 0 -> 1.1 : (n' = n - 1);
endmodule
rewards "m" true : m; endrewards
"""


def means(model):
    return Chain(*model).stationary().mean()[:2]


def by_storm():
    """The mean of the first queue, by the fastest of Storm's solvers here. Its default, sound one takes minutes."""
    import stormpy

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "tandem.sm").write_text(PRISM.format(*(side - 1 for side in SIDES)))
        program = stormpy.parse_prism_program(str(path))
    properties = stormpy.parse_properties('R{"m"}=? [ LRA ]', program)
    model = stormpy.build_model(program, properties)
    environment = stormpy.Environment()
    environment.solver().set_linear_equation_solver_type(stormpy.environments.EquationSolverType.EIGEN)
    return stormpy.model_checking(model, properties[0], environment=environment).get_value(model.initial_states[0])


def peers():
    model = reference.bursty_tandem(0.95, 1)
    # The first queue alone has one counter, so its law is exact.
    exact = (
        Chain(lambda m, burst: [(to[::2], rate) for to, rate in model[0](m, 0, burst)], (0, False)).stationary().mean(0)
    )
    ours, found = best_time(partial(means, model), 30)
    yield "Chain", f"{ours * 1e3:,.0f}", f"{abs(found[0] / exact - 1):.0e}", "1"
    states, generator = box_generator(*model, SIDES)
    seconds, law = best_time(partial(superlu_law, generator), 2)
    yield (
        "SuperLU alone",
        f"{seconds * 1e3:,.0f}",
        f"{abs(law @ states[:, 0] / exact - 1):.0e}",
        f"{seconds / ours:.0f}",
    )
    if importlib.util.find_spec("stormpy"):
        with multiprocessing.Pool(1) as pool:
            try:
                seconds, mean = pool.apply_async(best_time, (by_storm, 1)).get(PATIENCE)
                yield "Storm", f"{seconds * 1e3:,.0f}", f"{abs(mean / exact - 1):.0e}", f"{seconds / ours:.0f}"
            except multiprocessing.TimeoutError:
                yield "Storm", f"stopped at {PATIENCE * 1000:,}", "", f"over {PATIENCE / ours:,.0f}"


def loads():
    first = None
    for load in (0.7, 0.9, 0.99):
        # Cobham's formula for the jobs that wait, with half the load in each class.
        arrivals, residual = np.array([load / 2, load]), load / 2 + load / 4
        exact = arrivals * residual / (1 - load / 2) / [1, 1 - load]
        seconds, found = best_time(partial(means, reference.nonpreemptive(arrivals.tolist(), (1, 2))), 20)
        first = first or seconds
        yield load, f"{seconds * 1e3:.0f}", f"{np.abs(found / exact - 1).max():.0e}", f"{seconds / first:.1f}"


def references():
    """The slowest case of each model, and the worst error of its means."""
    rows = {}
    for case in CASES:
        if "mean" in case:
            model = getattr(reference, case["model"])(*case["args"])
            if len(Chain(*model).counters) < 3:
                seconds, law = best_time(lambda model=model: Chain(*model).stationary(), 2)
                error = max(abs(law.mean(name) / value - 1) for name, value in case["mean"])
                rows.setdefault(case["model"], []).append((law.method, seconds, error))
    for name, found in rows.items():
        routes, seconds, errors = zip(*found, strict=True)
        yield name, ", ".join(dict.fromkeys(routes)), f"{max(seconds) * 1e3:,.0f}", f"{max(errors):.0e}"


if __name__ == "__main__":
    print_machine()
    print_table(["load", "ms", "error", "ratio to 0.7"], loads())
    print_table(["model", "route", "ms", "error"], references())
    print_table(["solver", "ms", "error", "ratio"], peers())
