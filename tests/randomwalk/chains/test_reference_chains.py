import json
import warnings
from pathlib import Path

import pytest
from walk_cases import assert_relative

from randomwalk import Chain, UnstableError
from tests.oracles import reference_chains


def model_of(case):
    return getattr(reference_chains, case["model"])(*case["args"])


ALL = json.loads((Path(__file__).parent.parent / "chains.json").read_text())
THREE = ("network", "fork_join", "fair_sharing", "shortest_of_three")
# Three heavy queues take too long here: benchmarks/three_queues.py has them.
HEAVY = [case for case in ALL if case["model"] in THREE and any(value > 10 for _, value in case.get("mean", []))]
CASES = [case for case in ALL if "from" not in case and case not in HEAVY]


def assert_tail(marginal, k, exact, least):
    """Right with no warning down to ``least``; below it, right or flagged."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = marginal.sf(k)
    if not (caught and exact < least):
        assert not caught
        assert_relative(value, exact, 1e-6)


@pytest.mark.parametrize("case", [case for case in CASES if "unstable" not in case], ids=lambda case: case["model"])
def test_stationary_laws(case):
    law = Chain(*model_of(case)).stationary()
    tol = 1e-8 if max([case.get("total_mean", 0), *(value for _, value in case.get("mean", []))]) <= 30 else 1e-6
    tol, entries, least = (1e-6, 1e-8, 1e-6) if case["model"] in THREE else (tol, 1e-10, 1e-12)
    for measure in ("mean", "var"):
        for name, value in case.get(measure, []):
            assert_relative(getattr(law, measure)(name), value, tol)
    for state, value in case.get("pmf", []):
        assert abs(law.pmf(*state) - value) <= min(entries + 1e-6 * value, law.pmf_error(*state))
    for name, k, value in case.get("sf", []):
        if value >= least or case["model"] not in THREE:
            assert_tail(law.marginal(name), k, value, least)
    if "total" in case:
        total = law.marginal(lambda *state: sum(state[law.names.index(name)] for name in case["total"]))
        if "total_mean" in case:
            assert_relative(total.mean(), case["total_mean"], tol)
        for k, value in case.get("total_sf", []):
            assert_tail(total, k, value, 1e-4)


@pytest.mark.parametrize("case", [case for case in CASES if "unstable" in case], ids=lambda case: case["model"])
def test_unstable_chains(case):
    chain = Chain(*model_of(case))
    assert chain.stability().kind == "transient"
    with pytest.raises(UnstableError, match="drift"):
        chain.stationary()


def test_the_shortest_of_two_unequal_queues():
    law = Chain(*reference_chains.shortest_queue(2.4, [1, 2])).stationary()
    assert_relative(law.mean(), [2.765321074, 2.255284925], 1e-9)


@pytest.mark.parametrize("case", [case for case in ALL if "transient_mean" in case], ids=lambda case: case["model"])
def test_transient_means(case):
    times, names, values = zip(*case["transient_mean"], strict=True)
    laws = Chain(model_of(case)[0], case["from"]).transient(times)
    assert_relative([laws.mean(name)[k] for k, name in enumerate(names)], values, 1e-8)


@pytest.mark.parametrize("case", [case for case in ALL if "until" in case], ids=lambda case: case["until"])
def test_passage_times(case):
    chain = Chain(model_of(case)[0], case["from"])
    time = chain.passage_time(until=eval(f"lambda {', '.join(chain.names)}: {case['until']}"))
    assert_relative(time.mean(), case["passage_mean"], 1e-8)
    for t, value in case["passage_sf"]:
        assert_relative(time.sf(t), value, 1e-8)
