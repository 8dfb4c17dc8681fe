"""The probability of a state of the user's, as a sum over the phases of the clocks."""

from collections.abc import Sequence

import numpy as np

from qtoeplitz._base import Array
from qtoeplitz._resources import check_entries

from .._calls import StateIndex
from .._listing import Decoded, ListedFrame
from .._model import Frame
from .._sums import Estimate, Source, gathered


def _listed_phases(frame: ListedFrame, columns: Sequence[Array]) -> tuple[Array, Array]:
    """The values of the hidden coordinate behind some states, and for each the index of its state.

    A state that is not listed gets any one value, so that it keeps the error of an unseen state.
    """
    coding, rows = frame.phases.coding, frame.phases.rows
    where = (index := StateIndex(len(columns))).add(rows[:, :-1])
    places = ListedFrame(frame.names[:-1], Decoded(coding, index.rows), ()).locate_all(columns)[:, 0]
    counts = np.where(places < 0, 1, (sizes := np.bincount(where))[places])
    owners = np.arange(len(places)).repeat(counts)
    members = where.argsort()[(sizes.cumsum()[places] - counts.cumsum())[owners] + np.arange(len(owners))]
    return np.fromiter(coding.column(len(columns), rows[members, -1]), object, len(owners)), owners


def _all_phases(frame: Frame, columns: Sequence[Array]) -> tuple[Array, Array]:
    """The same for a frame with counters, where any value may occur with any state."""
    labels, count = dict.fromkeys(frame.labels(len(columns)) or ()), len(columns[0])
    check_entries(count, len(labels), "the list of states, by the phases of their clocks,")
    return np.tile(np.fromiter(labels, object, len(labels)), count), np.arange(count).repeat(len(labels))


def over_phases(frame: Frame, source: Source, columns: Sequence[Array], errors: bool, floor: float) -> Estimate:
    """The probabilities of the states with these coordinates, whatever their clocks show."""
    if len(columns) == len(frame.names) or frame.is_many_to_one:  # such a law sums over its places by itself
        return source.probabilities(frame, columns, errors, floor)
    labels, owners = _listed_phases(frame, columns) if isinstance(frame, ListedFrame) else _all_phases(frame, columns)
    found = source.probabilities(frame, [*(column[owners] for column in columns), labels], errors, floor)
    return gathered(found, owners, len(columns[0]))
