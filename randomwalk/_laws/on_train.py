"""A user's function of the state under a law that is a tensor train: its mean, and the law of its values.

The work is bounded if the function is itself a train of low rank, as a polynomial or a sum of functions of one
coordinate is; if it depends on few coordinates; or only on the total, the largest or the least of some.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array, cached_property

from .._calls import Coding, check_function
from .._listing import Decoded
from .._model import Cross, Frame, RankTooHigh, lines_through, random_cells, support_of
from .._reading import near_thresholds
from .._sums import Estimate, Source
from .._tracing import Trace
from .functions import StateFunction
from .train import TrainSource

#: A fit is tested at so many likely states, and as many others. So many calls are traced to find its thresholds.
_TESTS, _TRACED = 400, 60
#: A train for a function may take the values on so many lines along each axis, and be off by this share.
_LINES, _FIT = 60, 1e-11
#: The joint law of a few axes leaves out the first of these tails with which it has few states, or else the last.
_TAILS, _FEW, _MAX_JOINT = (0.0, 1e-20, 1e-16, 1e-13, 1e-11, 1e-9), 10**6, 2**24
#: The most values of a total.
_MAX_TOTAL = 2**20
#: What rounding leaves in a probability that is found by Fourier's transform, or as a difference of sums.
_NOISE = 1e-15

#: Some points of the grid, the probabilities by version of what they stand for, and what those may be off by.
Table = tuple[Array, Array, float]


def marginal_tails(source: TrainSource, axis: int) -> Array:
    """For each value of an axis, about the probability of that value or a later one."""
    law = np.abs(source.joint({axis: len(source.windows[axis].values)})[0] / source.totals[0])
    return law[::-1].cumsum()[::-1]


def joint_law(source: TrainSource, axes: list[int], tails: tuple[float, ...] = _TAILS) -> Table:
    """The places of some axes, in the order of the train, and their joint law without some tails."""
    laws = [marginal_tails(source, axis) for axis in axes]
    too_large = TooLargeError(
        f"this needs the joint law of {', '.join(source.windows[k].name for k in sorted(axes))}, which has too many "
        "likely states. A tensor train answers for a few coordinates, for sums and products of functions of each, and "
        "for their total, largest and least; for anything else use method='simulation'"
    )
    for tail in tails:
        sizes = [max(int(np.count_nonzero(law > tail)), 1) for law in laws]
        if math.prod(sizes) <= (_MAX_JOINT if tail == tails[-1] else _FEW):
            break
    else:
        raise too_large
    table = source.joint(dict(zip(axes, sizes, strict=True)))
    kept = np.flatnonzero(np.abs(table[0] / source.totals[0]) > tail / table.shape[1])
    places = np.array(np.unravel_index(kept, sizes or [1])).T[:, : len(axes)]
    if len(kept) * len(source.windows) > 8 * _MAX_JOINT:
        raise too_large
    return places, table[:, kept], tail * (len(axes) + 1)


class TrainFunction(StateFunction):
    """A function on the grid of the windows of the user's axes, which are in the order of the train."""

    source: TrainSource

    def __init__(self, f: Callable[..., Any], frame: Frame, source: Source) -> None:
        assert isinstance(source, TrainSource)
        parts, self._whole = source.network.parts, StateFunction(f, frame, source)
        names, hidden = parts.split_names(), (None,) * (len(frame.names) - len(parts.names))
        is_plain = not (hidden or any(parts.lengths))
        super().__init__(f if is_plain else lambda *state: f(*parts.joined(state), *hidden), frame, source)
        self.axes = [k for k in source.order if k < len(names)]
        self.sizes, self._coding = [len(source.windows[k].values) for k in self.axes], Coding(names)

    def check(self, what: str = "f") -> None:
        check_function(self._whole.f, self.frame.names, what)

    def holds(self, *state: Any) -> int:
        return self._whole.holds(*state)

    @cached_property
    def _codes(self) -> list[Array]:
        windows, codes = self.source.windows, self._coding.codes
        return [
            np.array(w.values if (w := windows[k]).is_counter else [codes[k][x] for x in w.values]) for k in self.axes
        ]

    def on(self, points: Array, labels: bool = False) -> Array:
        """The values at some points of the grid."""
        rows = np.empty_like(points)
        for j, (k, codes) in enumerate(zip(self.axes, self._codes, strict=True)):
            rows[:, k] = codes[points[:, j]]
        return self.values(Decoded(self._coding, rows), labels) if len(rows) else np.zeros(0)

    def _traced_call(self, trace: Trace, values: list[Any]) -> None:
        self.f(*(value for _, value in sorted(zip(self.axes, values, strict=True))))

    @cached_property
    def _tests(self) -> Array:
        """Points at which a fit is tested. The first are drawn as if the axes were independent."""
        rng = np.random.default_rng(0)
        laws = (marginal_tails(self.source, k) for k in self.axes)
        likely = np.array([(-law).searchsorted(-law[0] * rng.random(_TESTS)) - 1 for law in laws]).T.clip(0)
        others = random_cells(self.sizes, _TESTS, rng)
        # Runs of first values, among likely ones, meet what holds only while many queues are empty.
        mixed = np.where(others[:_TESTS] == 0, 0, likely)
        windows, starts = [self.source.windows[k] for k in self.axes], np.vstack([likely[:2], others[:2]])
        near = near_thresholds(self._traced_call, windows, starts, likely, _TRACED, single=True)
        return np.vstack([likely, mixed, others, *near])

    def _pivot(self, values: Array) -> Array:
        """A likely point at which the function is not zero, if there is one."""
        return self._tests[np.argmax(np.abs(values[:_TESTS] if values[:_TESTS].any() else values))]

    def expectation(self) -> tuple[Estimate, Array]:
        source, values = self.source, self.on(self._tests)
        is_positive = values.dtype.kind != "c" and (values >= 0).all()
        size = np.abs(values[:_TESTS]).mean(keepdims=True)
        try:
            if values.any():
                (cross := Cross(self.on, self.sizes, self._pivot(values), _FIT, _LINES)).fit(self._tests, values)
                sums = source.of_train(cross.train._replace(support=[self.axes[j] for j in cross.train.support]))
            else:
                sums = 0 * source.totals
            size = np.abs(sums[0] / source.totals[0]) if is_positive else size
            return source.judge(sums, _FIT * size, size), size
        except RankTooHigh:
            values, table, missing = self.table()
        size = np.abs(table[0] / source.totals[0]) @ np.abs(values)[:, None]
        return source.judge(table @ values[:, None], missing * np.abs(values).max(), size), size

    def table(self, labels: bool = False) -> Table:
        """Values of the function, which may repeat; their probabilities by version; and what those may be off by."""
        f = partial(self.on, labels=labels)
        values, pivot = f(self._tests), self._tests[0]
        support = support_of(f, self.sizes, pivot, self._tests, values)
        axes = [self.axes[j] for j in support]
        if math.prod(self.sizes[j] for j in support) > _FEW // 10 and len(support) > 1:
            for statistic in (self._additive, self._total, partial(self._extreme, True), partial(self._extreme, False)):
                if found := statistic(f, support, values):
                    return found
        places, table, missing = joint_law(self.source, axes)
        parts = []
        for part in np.array_split(places, 1 + places.size * len(pivot) // 2**23):
            (points := np.tile(pivot, (len(part), 1)))[:, support] = part
            parts.append(f(points))
        return np.concatenate(parts), table, missing

    def _sum_of(self, support: list[int], terms: list[Array]) -> tuple[Array, Array, float]:
        """The values of a sum of whole numbers, one for each value of some axes; their law; and its rounding."""
        from scipy.fft import next_fast_len

        ends = [np.count_nonzero(marginal_tails(self.source, self.axes[j]) > 1e-18) for j in support]
        terms = [term[:end].astype(np.int64) for term, end in zip(terms, ends, strict=True)]
        low, size = sum(term.min() for term in terms), sum(np.ptp(term) for term in terms) + 1
        if size > _MAX_TOTAL:
            raise TooLargeError(f"the function takes over {_MAX_TOTAL:,} values, which is the limit for a tensor train")
        length = next_fast_len(int(size), real=True)

        def transform(term: Array, rows: Array) -> Array:
            np.add.at(placed := np.zeros((length, rows.shape[1])), term - term.min(), rows[: len(term)])
            return np.fft.rfft(placed, axis=0)

        sums = self.source.of_products(
            {self.axes[j]: partial(transform, t) for j, t in zip(support, terms, strict=True)}
        )
        return np.arange(low, low + size), np.fft.irfft(sums, length)[:, :size], _NOISE

    def _additive(self, f: Callable[[Array], Array], support: list[int], values: Array) -> Table | None:
        """For a sum of integer functions of one axis each."""
        if values.dtype.kind not in "bif" or (values % 1).any():
            return None
        lines = lines_through(f, self.sizes, self._tests[0])
        terms = [1.0 * lines[j] - values[0] for j in support]
        total = values[0] + sum(term[self._tests[:, j]] for j, term in zip(support, terms, strict=True))
        if (total != values).any() or any((term % 1).any() for term in terms):
            return None
        sums, table, noise = self._sum_of(support, terms)
        return sums + int(values[0]), table, noise

    def _by_number(self, f: Any, support: list[int], values: Array, statistic: Array, witnesses: Array) -> Array | None:
        """The function at some states, one for each value of a statistic from 0 on, if it depends on that alone."""
        (points := np.tile(self._tests[0], (len(witnesses), 1)))[:, support] = witnesses
        own = f(points)
        is_same = own[statistic] == values if values.dtype.kind == "O" else np.isclose(own[statistic], values, 1e-13, 0)
        return own if is_same.all() else None

    def _total(self, f: Callable[[Array], Array], support: list[int], values: Array) -> Table | None:
        """For a function of the total of some axes."""
        room = np.array(self.sizes)[support] - 1
        witnesses = (np.arange(room.sum() + 1)[:, None] - (room.cumsum() - room)).clip(0, room)
        if (own := self._by_number(f, support, values, self._tests[:, support].sum(axis=1), witnesses)) is None:
            return None
        sums, table, noise = self._sum_of(support, [np.arange(size + 1) for size in room])
        return own[sums], table, noise

    def _extreme(
        self, is_largest: bool, f: Callable[[Array], Array], support: list[int], values: Array
    ) -> Table | None:
        """For a function of the largest of some axes, or of the least."""
        pick, room = np.max if is_largest else np.min, np.array(self.sizes)[support] - 1
        places = np.arange(pick(room) + 1)
        statistic = pick(self._tests[:, support], axis=1)
        if (own := self._by_number(f, support, values, statistic, np.minimum(places[:, None], room))) is None:
            return None

        def summed(rows: Array) -> Array:
            return (rows.cumsum(axis=0) if is_largest else rows[::-1].cumsum(axis=0)[::-1]).take(places, 0, mode="clip")

        sums = self.source.of_products({self.axes[j]: summed for j in support})
        return own, np.diff(sums, prepend=0) if is_largest else -np.diff(sums, append=0), _NOISE * is_largest
