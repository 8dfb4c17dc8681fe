"""The probability of a state of the user's, as a sum over the phases of the clocks."""

from collections.abc import Sequence

import numpy as np

from qtoeplitz._base import Array
from qtoeplitz._resources import check_entries

from .._calls import StateIndex
from .._listing import Decoded, ListedFrame
from .._model import Frame
from .._sums import Estimate, Source, gathered


def _without_clocks(frame: Frame) -> tuple[Frame, Array]:
    """A frame of the user's coordinates, and the phase in it of each phase of this one."""
    if isinstance(frame, ListedFrame):
        where = (index := StateIndex(len(frame.names) - 1)).add(frame.phases.rows[:, :-1])
        return ListedFrame(frame.names[:-1], Decoded(frame.phases.coding, index.rows), ()), where
    numbers: dict[object, int] = {}
    where = np.array([numbers.setdefault(phase[:-1], len(numbers)) for phase in frame.phases])
    return Frame(frame.names[:-1], list(numbers), frame.axes, frame.fold), where  # type: ignore[arg-type]


def _in_all_phases(frame: Frame, columns: Sequence[Array]) -> tuple[list[Array], Array]:
    """The states of a frame that have these coordinates, and for each the index of the state that it stands behind.

    A state that the frame lacks gets any one phase, so that it keeps the error of an unseen state.
    """
    own, where = _without_clocks(frame)
    places, order, sizes = own.locate_all(columns)[:, 0], where.argsort(kind="stable"), np.bincount(where)
    counts = np.where(places < 0, 1, sizes[places])
    check_entries(int(counts.sum()), 1, "the list of states, with the phases of their clocks,")
    owners = np.arange(len(places)).repeat(counts)
    members = order[(sizes.cumsum()[places] - counts.cumsum())[owners] + np.arange(len(owners))]
    used, copies = np.unique(members, return_inverse=True)
    labels = np.fromiter((frame.phases[k][-1] for k in used.tolist()), object, len(used))
    return [*(column[owners] for column in columns), labels[copies]], owners


def over_phases(frame: Frame, source: Source, columns: Sequence[Array], errors: bool, floor: float) -> Estimate:
    """The probabilities of the states with these coordinates, whatever their clocks show."""
    if len(columns) == len(frame.names) or frame.is_many_to_one:  # such a law sums over its places by itself
        return source.probabilities(frame, columns, errors, floor)
    states, owners = _in_all_phases(frame, columns)
    return gathered(source.probabilities(frame, states, errors, floor), owners, len(columns[0]))
