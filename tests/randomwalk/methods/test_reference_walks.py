import numpy as np
import pytest
from walk_cases import CASES, COMPENSATION, GENERAL, NEAREST, assert_relative, walk_of

from randomwalk import TooLargeError, UnstableError

TOO_HEAVY = [name for name in NEAREST if name.startswith("jackson-heavy")]


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, "kernel") for name in NEAREST]
    + [(name, method) for name in COMPENSATION for method in ("compensation", "auto")],
)
def test_every_entry_is_accurate(name, method):
    case, walk = CASES[name], walk_of(name)
    law, tol = walk.stationary(method=method), 1e-10 if max(case["mean"]) <= 30 else 1e-8
    m, n, exact = np.array(case["pmf"]).T
    assert law.method == method.replace("auto", "compensation")
    assert_relative(law.pmf(m, n), exact, tol)
    assert (np.abs(law.pmf(m, n) - exact) <= law.pmf_error(m, n)).all()
    assert_relative(law.mean(), case["mean"], tol)
    for i, j, value in case.get("moments", []):
        assert_relative(law.moment(i, j), value, tol)
    for axis, k, value in case.get("sf", []):
        assert_relative(law.marginal(axis).sf(k), value, tol)
    if "decay" in case:
        assert_relative(walk.decay_rates(), case["decay"], 1e-12)
    if "mean_of_max" in case and max(case["mean"]) <= 30:
        assert_relative(law.expect(np.maximum), case["mean_of_max"], tol)


@pytest.mark.parametrize(
    ("name", "order"),
    [(name, 1) for name in NEAREST if name not in TOO_HEAVY] + [(name, order) for name in GENERAL for order in (1, -1)],
)
def test_cyclic_reduction_is_accurate_absolutely(name, order):
    case = CASES[name]
    law = (walk_of(name) if order == 1 else walk_of(name).transposed()).stationary(method="cr")
    *state, exact = np.array(case["pmf"]).T
    values = law.pmf(*state[::order])
    assert values.min() >= 0
    assert np.abs(values - exact).max() <= min(1e-11, law.pmf_error(0, 0))
    assert_relative(law.mean()[::order], case["mean"], 1e-8)


@pytest.mark.parametrize("name", TOO_HEAVY)
def test_cyclic_reduction_refuses_heavy_traffic_on_both_axes(name):
    with pytest.raises(TooLargeError, match="kernel"):
        walk_of(name).stationary(method="cr")


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "stability" in case])
def test_unstable_walks(name):
    assert walk_of(name).stability().kind == CASES[name]["stability"]
    with pytest.raises(UnstableError, match="drift"):
        walk_of(name).stationary()
