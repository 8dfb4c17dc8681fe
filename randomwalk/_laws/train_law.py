"""The law that users hold, when it is a tensor train."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError, NotApplicableError, TooLargeError
from qtoeplitz._base import Array
from qtoeplitz._resources import single_thread

from .._calls import HIDDEN, Coding, MoveFunction, bound_now, check_function
from .._listing import Decoded, ListedFrame
from .._marginals import on_demand, tabulated
from .._model import Axis, Frame, Term, Values
from .._reading import event_terms
from .._sums import Estimate, Source, TabledSource, Versions
from .law import ChainLaw, never_happens
from .on_train import TrainFunction, joint_law
from .states import position_of
from .tables import as_table
from .train import TrainSource


class TrainLaw(ChainLaw):
    """A `ChainLaw` that never lists its states. Where modes fit the chain too, they answer what it cannot."""

    _source: TrainSource
    _function, _is_large = TrainFunction, True

    def _on(self, frame: Frame, source: Source) -> ChainLaw:
        kind = TrainLaw if isinstance(source, TrainSource) else ChainLaw
        return self if source is self._source else kind(self.method, frame, source, self._origin)

    def _own_product_mean(self, orders: Sequence[int]) -> tuple[Estimate, Array]:
        source, readers, moduli = self._source, {}, {}
        for k, order in enumerate(orders):
            if order:
                axis, values = source.network.parts.axes(k)[0], self._frame.numeric[k]
                with np.errstate(over="ignore"):
                    powers = (np.array(source.windows[axis].values, float) if values is None else values)[None] ** order
                if np.isnan(powers[0, 0]):
                    return Estimate(np.full(1, np.nan), np.zeros(1), np.zeros(1)), np.full(1, np.nan)
                if not np.isfinite(powers).all():
                    raise TooLargeError(f"the moment {tuple(orders)} overflows the range of floats")
                readers[axis], moduli[axis] = powers.dot, np.abs(powers).dot
        size = np.abs(source.of_products(moduli)[0] / source.totals[0])
        return source.judge(source.of_products(readers), moduli=size).masked(size > 0), size

    def _or_by_modes(self, own: Callable[[], Any], other: Callable[[ChainLaw], Any], is_mean: bool = False) -> Any:
        """An answer from the train, or else from modes."""
        source = self._source
        try:
            if is_mean or not source.defers:
                return own()
        except (NotApplicableError, TooLargeError):
            if source.by_modes is None:
                raise
        assert source.by_modes is not None
        return other(self._on(*source.by_modes()))

    def _mean_of(self, question: Callable[[ChainLaw], tuple[Estimate, Array]]) -> tuple[Estimate, Array]:
        return self._or_by_modes(partial(super()._mean_of, question), lambda law: law._mean_of(question), is_mean=True)

    @single_thread
    def marginal(self, axis: str | int | Callable[..., Any]) -> Any:
        if callable(axis):
            check_function(axis := bound_now(self._origin.give_parameters(axis), freeze=True), self.names, "f")

        def make(frame: Frame, source: Source) -> Any:
            law = self._on(frame, source)
            return law._marginal(axis) if isinstance(law, TrainLaw) else law.marginal(axis)

        return self._or_by_modes(partial(on_demand, self._frame, self._source, make), lambda law: law.marginal(axis))

    marginal.__doc__ = ChainLaw.marginal.__doc__

    def _marginal(self, axis: str | int | Callable[..., Any]) -> Any:
        source, position = self._source, None if callable(axis) else position_of(self.names, axis)
        f = self._of_state(axis) if callable(axis) else lambda *state: state[position or 0]
        values, table, noise = TrainFunction(f, self._frame, source).table(labels=True)
        name, versions = (
            "the function" if position is None else self.names[position],
            Versions(table, partial(source.judge, noise=noise)),
        )
        return tabulated(source, name, position, values, versions, source.unseen(position), partial(np.zeros, 0))

    def _terms(self, event: Any) -> tuple[list[Axis], list[Term]]:
        """The terms of the moves that have some names, or of those of a function."""
        if not callable(event):
            moves = self._origin.chain._named(event, "event", apart=True)
        else:
            check_function(event := bound_now(self._origin.give_parameters(event), freeze=True), self.names, "event")
            moves = MoveFunction(event, len(self.names), False, "event", self.names)
            moves = self._origin.chain._moves.clocks_apart(event=moves) if HIDDEN in self._frame.names else moves
        return self._read(moves)

    def _read(self, moves: MoveFunction) -> tuple[list[Axis], list[Term]]:
        try:
            return event_terms(moves, self._source.network.parts, self._source.windows)
        except NotApplicableError as error:
            raise NotApplicableError(
                f"a tensor train cannot follow this event or condition: {error}. Use expect, or method='simulation'"
            ) from None

    def _rate_question(self, event: Any) -> Callable[[ChainLaw], tuple[Estimate, Array]]:
        known: list[Any] = []

        def question(law: ChainLaw) -> tuple[Estimate, Array]:
            if not isinstance(law, TrainLaw):
                return law._rate_question(event)(law)
            known[:] = known or self._terms(event)
            found = law._source.judge(law._source.after(known[0], known[1], staying=True).totals)
            return found.masked(np.array([bool(known[1])])), np.abs(found.plain()[0])

        return question

    def _with_terms(self, axes: list[Axis], terms: list[Term], never: str, staying: bool) -> ChainLaw:
        source: Any = self._source.after(axes, terms, staying)
        if not staying:
            rates = self._source.after(axes, terms, staying=True).totals
            lost, error = self._source.judge(rates - source.totals).plain()
            if lost[0] > 10 * error[0] + source.tol * abs(rates[0, 0] / self._source.totals[0, 0]):
                raise NotApplicableError(
                    "a tensor train cannot follow this event: it takes a counter below zero, to a label, or far "
                    "beyond its likely values. Guard the move, or use method='simulation'"
                )
        while not source.is_occurring:  # there are few finer solves
            if (finer := source.finer(0)) is None:
                raise InvalidInputError(never)
            source = finer[1]
        return self._on(source.frame, source)

    @single_thread
    def _at_event(self, event: Any, is_after: bool) -> ChainLaw:
        def own() -> ChainLaw:
            return self._with_terms(*self._terms(event), never_happens(event), staying=not is_after)

        return self._or_by_modes(own, lambda law: law._at_event(event, is_after))

    @single_thread
    def _staying(self, weight: Callable[..., Any], never: str) -> ChainLaw:
        hidden = (None,) * (HIDDEN in self._frame.names)
        event = MoveFunction(
            lambda *state: [(state, weight(*state, *hidden))], len(self.names), False, names=self.names
        )
        return self._or_by_modes(
            lambda: self._with_terms(*self._read(event), never, staying=True), lambda law: law._staying(weight, never)
        )

    def _states_of(
        self, coordinates: list[int], clocks: dict[int, int], tails: tuple[float, ...] = (1e-16, 1e-13, 1e-10)
    ) -> tuple[list[Values], Versions, float]:
        source, parts = self._source, self._source.network.parts
        count = len(parts.split_names())
        wanted = {k for position in coordinates for k in parts.axes(position)} | {count + k for k in clocks.values()}
        places, table, missing = joint_law(source, axes := [k for k in source.order if k in wanted], tails)
        columns = [itertools.repeat(window.values[0], len(places)) for window in source.windows]
        for k, column in zip(axes, places.T.tolist(), strict=True):
            columns[k] = map(source.windows[k].values.__getitem__, column)  # type: ignore[call-overload]
        states = []
        for row in zip(*columns, strict=True):
            labels = frozenset((key, row[count + k][1]) for key, k in clocks.items() if row[count + k][1])
            states.append((*parts.joined(row[:count]), *[labels] * (len(row) > count)))
        return states, Versions(table, source.judge), missing

    def _listed(self, positions: list[int], tail: float) -> tuple[ListedFrame, Source]:
        """The joint law of some coordinates as a list, without a tail of each."""
        states, versions, missing = self._states_of(positions, {}, (tail,))
        coding, (chances, errors) = (
            Coding(tuple(self.names[k] for k in positions)),
            versions.judge(versions.table).plain(),
        )
        listed = TabledSource(chances.clip(0), errors, missing, range(len(positions)), self._source.tol)
        listed.remedy, rows = (
            self._source.remedy,
            coding.encode([tuple(state[k] for k in positions) for state in states]),
        )
        return ListedFrame(coding.names, Decoded(coding, rows), ()), listed

    def _wait(self, *arguments: Any) -> Any:
        return self._or_by_modes(partial(super()._wait, *arguments), lambda law: law._wait(*arguments))

    def _table(self, positions: list[int], rest: float) -> Any:
        def own() -> Any:
            return as_table(*self._listed(positions, rest / 10 / (len(positions) + 1)), [*range(len(positions))], rest)

        return self._or_by_modes(own, lambda law: law._table(positions, rest))

    def _only(self, positions: list[int]) -> tuple[ChainLaw, list[int]]:
        return ChainLaw(self.method, *self._listed(positions, 1e-14)), [*range(len(positions))]

    def _listable(self) -> ChainLaw:
        if self._source.by_modes:
            return self._on(*self._source.by_modes())
        if HIDDEN in self._frame.names:
            raise NotApplicableError("a chain cannot start from a tensor train with clocks; start from a state")
        return ChainLaw(self.method, *self._listed([*range(len(self.names))], 1e-3 * self._source.tol), self._origin)
