"""Simulated paths against known laws."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

from randomwalk import Chain, InvalidInputError, SamplePath, TooLargeError, _simulation, plot


def room(n, server):
    yield ((n + 1, "on"), 1, "join") if n < 2 else ((n, server), 1, ("loss", "alarm"))
    yield (n - 1, "on" if n > 1 else None), 2 * (n > 0)
    yield (n, server), 5


def test_a_path_spends_its_time_and_has_its_events_as_the_law_says():
    path = Chain(room, (0, None)).simulate(20_000, rng=1)
    assert isinstance(path, SamplePath) and (path.times[0], path.states[0], path.events[0]) == (0, (0, None), ())
    shares = np.bincount([n for n, _ in path.states], np.diff(path.times, append=20_000)) / 20_000
    np.testing.assert_allclose(shares, np.array([4, 2, 1]) / 7, atol=0.015)
    assert path.events.count(("loss", "alarm")) / 20_000 == pytest.approx(1 / 7, abs=0.015)
    assert all(a != b or names for a, b, names in zip(path.states, path.states[1:], path.events[1:], strict=False))


def test_a_seed_repeats_a_path_and_the_function_sees_plain_numbers():
    def moves(n):
        assert type(n) is int
        return {np.int64(n + 1): 1, n - 1: n}

    first, second = (Chain(moves, 0).simulate(50, rng=rng) for rng in (7, np.random.default_rng(7)))
    assert first.states == second.states and (first.times == second.times).all() and first.times[-1] <= 50


def test_steps_in_discrete_time_and_a_start_that_is_a_law():
    chain, rng = Chain(lambda n: {n + 1: 0.3}, {0: 0.5, 100: 0.5}, "discrete"), np.random.default_rng(0)
    ends = np.array([chain.simulate(10, rng).states[-1][0] for _ in range(600)])
    assert stats.binomtest(int((ends >= 100).sum()), 600).pvalue > 1e-3
    assert stats.binomtest(int((ends % 100).sum()), 6000, 0.3).pvalue > 1e-3


def test_a_table_and_a_plot():
    path = Chain(room, (0, None)).simulate(10, rng=0)
    table = path.to_frame()
    assert [*table.columns] == ["time", "n", "server", "events"] and table["server"][0] is None
    assert table["events"].tolist() == path.events and table["n"].dtype == np.int64
    (line,) = plot.path(path).lines
    assert line.get_xdata()[-1] == 10 and line.get_ydata()[:-1].tolist() == table["n"].tolist()
    assert plot.path(path, coordinates="server").get_ylabel() == "server"
    plt.close("all")


def test_limits_and_mistakes(monkeypatch):
    monkeypatch.setattr(_simulation, "_MAX_MOVES", 1000)
    assert Chain(lambda n: {n - 1: n}, 3).simulate(np.inf, rng=0).states[-1] == (0,)
    with pytest.raises(TooLargeError, match="1,000 moves"):
        Chain(lambda n: {n + 1: n * n}, 1).simulate(100, rng=0)
    with pytest.raises(InvalidInputError, match=r"n=3.*negative"):
        Chain(lambda n: {n + 1: 2.5 - n}, 0).simulate(1000, rng=0)
    for t in (-1, np.nan, [1, 2]):
        with pytest.raises(InvalidInputError, match="t "):
            Chain(room, (0, None)).simulate(t)
