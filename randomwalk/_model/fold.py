"""Changes of coordinates that turn diagonals, periods and signs into phases. They work on traced numbers too."""

from typing import Any, NamedTuple

Values = tuple[Any, ...]


class Diagonals(NamedTuple):
    """Counters, sorted by their values over their ``speeds``, as the least and the gaps that follow.

    The rates can then change along the diagonals and still be the same far along each new counter. The order,
    and the remainders on division by the speeds, become one more coordinate. With one counter this folds
    its period away.
    """

    axes: tuple[int, ...]
    speeds: tuple[int, ...]

    def fold(self, state: Values) -> Values:
        order: list[int] = []
        for k, (axis, speed) in enumerate(zip(self.axes, self.speeds, strict=True)):
            place = len(order)
            while place and state[axis] * self.speeds[j := order[place - 1]] < state[self.axes[j]] * speed:
                place -= 1
            order.insert(place, k)
        folded, below, remainders = list(state), 0, []
        for slot, k in zip(self.axes, order, strict=True):
            speed, last = self.speeds[k], k == order[-1] and len(order) > 1
            # The last gap is counted in single units, which needs no remainder.
            gap, remainder = divmod(state[self.axes[k]] - below * speed, 1 if last else speed)
            folded[slot], below = gap, below + gap
            remainders.append(remainder)
        return *folded, (tuple(order), tuple(remainders))

    def unfold(self, folded: Values) -> Values:
        *state, (order, remainders) = folded
        below = 0
        for slot, k, remainder in zip(self.axes, order, remainders, strict=True):
            speed, gap = self.speeds[k], folded[slot]
            last = k == order[-1] and len(order) > 1
            state[self.axes[k]] = below * speed + gap * (1 if last else speed) + remainder
            below = below + gap
        return tuple(state)


class Signs(Diagonals):
    """One counter of either sign, as its distance from 0 or from -1. Its sign becomes one more coordinate."""

    def fold(self, state: Values) -> Values:
        (axis,) = self.axes
        is_negative = bool(state[axis] < 0)
        return *state[:axis], -1 - state[axis] if is_negative else state[axis], *state[axis + 1 :], is_negative

    def unfold(self, folded: Values) -> Values:
        (axis,), (*state, is_negative) = self.axes, folded
        return *state[:axis], -1 - state[axis] if is_negative else state[axis], *state[axis + 1 :]


class Fold(NamedTuple):
    """Some changes of coordinates, one after the other."""

    steps: tuple[Diagonals, ...] = ()

    def fold(self, state: Values) -> Values:
        for step in self.steps:
            state = step.fold(state)
        return state

    def unfold(self, folded: Values) -> Values:
        for step in reversed(self.steps):
            folded = step.unfold(folded)
        return folded

    @property
    def axes(self) -> set[int]:
        """The coordinates that it changes."""
        return {axis for step in self.steps for axis in step.axes}
