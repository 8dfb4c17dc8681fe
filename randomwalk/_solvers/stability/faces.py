"""Whether a table has a stationary law, from its drifts on the faces (after Malyshev and Menshikov).

A face is a set of counters that are far out. The others, with the phase, then form a smaller chain. Each of its
closed classes that is stable is a *regime*, in which the far counters have a constant mean drift. On a large scale
the chain runs through regimes, and leaves each when one of its counters has run down.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from qtoeplitz import QToeplitzError
from qtoeplitz._base import EPS, Array
from qtoeplitz.finite._classes import strong_components

from ..._budget import Budget
from ..._model import ROUNDING, MoveTable, as_graph, cell_graph, final_classes, mean_step, reached, recurrence
from ..modes import solve_table
from .half_line import along_axis
from .verdict import Stability, Verdict

#: A drift below this share of its terms is zero: after elimination, and after a solve by modes.
_EXACT, _BY_MODES = 256 * EPS, 1e-7
#: The tolerances on the means of a face. A rough law decides all but a small drift.
_FACE_TOLS = (1e-3, 1e-6)


class _Regime(NamedTuple):
    """A stable closed class on a face: its moves, and by far counter the drift and whether it moves at all."""

    moves: Array
    drifts: dict[int, float]
    moving: dict[int, bool]


class _Faces:
    def __init__(self, table: MoveTable, names: list[str]) -> None:
        self.names, self.count, self.is_walk = names, len(table.boundary), table.is_walk
        self.regimes: list[_Regime] = []
        #: Sums of rates must not overflow, so huge ones are taken in a shorter unit of time.
        self.unit = 2.0**64 if table.rate.max() > 1e280 else 1.0
        self.table = table.divided(self.unit) if self.unit > 1 else table
        self._graphs: dict[tuple[int, ...], tuple[Array, MoveTable, object]] = {}

    def induced(self, face: tuple[int, ...]) -> tuple[Array, MoveTable, object]:
        """The moves that stay on a face, the chain of the other counters there, and its graph of cells."""
        if face not in self._graphs:
            table, far = self.table, list(face)
            moves = np.flatnonzero(table.in_tail[:, far].all(axis=1) & ~table.reset[:, far].any(axis=1))
            rest = table.take(moves).on_axes([axis for axis in range(self.count) if axis not in face])
            self._graphs[face] = moves, rest, cell_graph(rest)
        return self._graphs[face]

    def add(self, face: tuple[int, ...]) -> Verdict | None:
        """Find the regimes of a face. Return a verdict if the stability of one of its classes cannot be decided."""
        table, far = self.table, list(face)
        if self.is_walk:
            self._add_for_walk(face)
            return None
        moves, rest, graph = self.induced(face)
        if not len(moves):
            return None
        resets = table.take(np.flatnonzero(table.in_tail[:, far].all(axis=1) & table.reset[:, far].any(axis=1)))
        ending = resets.on_axes([axis for axis in range(self.count) if axis not in face]).node
        alive = rest.alive.ravel().copy()
        alive[ending] = True
        for nodes in final_classes(graph, alive):
            if np.isin(ending, nodes).any():
                continue  # a far counter is soon reset
            inside = np.isin(rest.node, nodes)
            verdict = self.judge(face, [r for r in self.regimes if np.isin(r.moves[0], moves[inside])])
            if verdict.stability:
                self.regimes.append(self._regime(face, moves[inside], rest.take(inside)))
            elif verdict.may_be_stable or (self.count - len(face) > 1 and "spiral" in verdict.stability.reason):
                return Verdict(Stability("undecided", verdict.stability.reason), None, True)
        return None

    def _add_for_walk(self, face: tuple[int, ...]) -> None:
        """Find the regimes in closed form."""
        table, far = self.table, self.table.in_tail[:, face[0]]
        if len(face) == 2:
            (x, x_size), (y, y_size) = (mean_step(table.steps[-1][-1], axis) for axis in face)
            inside = np.flatnonzero(far & table.in_tail[:, 1])
            self.regimes.append(_Regime(inside, {0: x, 1: y}, {0: x_size > 0, 1: y_size > 0}))
            return
        (axis,) = face
        for cells, drift, size in along_axis(table, axis):
            member = np.zeros(table.shape[2 - axis], bool)
            member[cells] = True
            moves = np.flatnonzero(far & member[table.cell[:, 1 - axis]])
            self.regimes.append(
                _Regime(moves, {axis: drift if abs(drift) > ROUNDING * size else 0.0}, {axis: size > 0})
            )

    def _regime(self, face: tuple[int, ...], moves: Array, rest: MoveTable) -> _Regime:
        anchor = (int(rest.source[0]), *rest.cell[0].tolist())
        if len(rest.boundary) > 1:
            anchor = recurrence(rest, anchor).classes[0]
        steps, exact = self.table.step[moves][:, face].T, len(rest.boundary) < 2
        for tol in _FACE_TOLS:
            found = solve_table(rest, anchor, Budget(tol, aim=tol))
            flows, rough = (s.cells(rest.boundary).ravel()[rest.node] * rest.rate for s in (found.fine, found.coarse))
            drifts, magnitude = np.array([math.fsum(row * flows) for row in steps]), np.abs(steps) @ np.abs(flows)
            errors = (_EXACT if exact else _BY_MODES) * magnitude + 4 * np.abs(steps @ (flows - rough))
            if exact or (np.abs(drifts) >= errors + 3 * tol * magnitude).all():
                break
        drifts = np.where(np.abs(drifts) > errors, drifts, 0.0)
        return _Regime(moves, *(dict(zip(face, values.tolist(), strict=True)) for values in (drifts, magnitude > 0)))

    def describe(self, regime: _Regime) -> str:
        names = " and ".join(self.names[axis] for axis in regime.drifts)
        values = ", ".join(f"{drift * self.unit:.6g}" for drift in regime.drifts.values())
        return f"at large {names} the drift is {values if len(regime.drifts) == 1 else f'({values})'}"

    def judge(self, face: tuple[int, ...], regimes: list[_Regime]) -> Verdict:
        """The stability of the counters outside a face, from the regimes that lie beyond it."""
        own = [{axis: drift for axis, drift in regime.drifts.items() if axis not in face} for regime in regimes]
        shown = list(dict.fromkeys(map(self.describe, regimes)))
        reason = "; ".join(shown[:6] + ["and so on"] * (len(shown) > 6)) or "every large counter is soon reset"
        not_falling = [
            (regime, drifts) for regime, drifts in zip(regimes, own, strict=True) if min(drifts.values()) >= 0
        ]
        not_falling.sort(
            key=lambda pair: (
                max(pair[1].values()) == 0,
                self._may_be_absorbed(pair[0]),
                -min(pair[1].values()) - max(pair[1].values()),
            )
        )
        for regime, drifts in not_falling[:1]:
            why = self.describe(regime)
            if self._may_be_absorbed(regime):
                why = f"{reason}: it is caught on the axis, after an infinite mean time"
                return Verdict(Stability("undecided", why))
            if max(drifts.values()) > 0:
                return Verdict(Stability("transient", f"{why}, so the chain can escape"), regime.moves)
            if not any(regime.moving[axis] for axis in drifts):
                return Verdict(Stability("undecided", f"{why}: the chain can stop at any large value"), None, True)
            kind = "null recurrent" if len(drifts) == 1 else "undecided"
            return Verdict(Stability(kind, f"{why}: zero within rounding, the critical case"), regime.moves)  # type: ignore[arg-type]
        edges = [(i, j, axis) for i in range(len(regimes)) for j, axis in self._successors(face, regimes, i)]
        return _judge_cycles(regimes, own, edges, reason) if edges else Verdict(Stability("positive recurrent", reason))

    def _may_be_absorbed(self, regime: _Regime) -> bool:
        """Whether a walk drifts along an axis with no drift away from it, and is absorbed on that axis in the end."""
        rising = {axis for axis, drift in regime.drifts.items() if drift > 0}
        wanders = any(drift == 0 and regime.moving[axis] for axis, drift in regime.drifts.items())
        return self.is_walk and wanders and any(set(other.drifts) == rising for other in self.regimes)

    def _successors(self, face: tuple[int, ...], regimes: list[_Regime], index: int) -> list[tuple[int, int]]:
        """The regimes that can follow one, each with the counter that has then run down."""
        regime, found = regimes[index], []
        for axis, drift in regime.drifts.items():
            left = tuple(other for other in regime.drifts if other != axis)
            if axis in face or drift >= 0 or left == face:
                continue
            options = [
                j for j, other in enumerate(regimes)
                if set(left) <= set(other.drifts) and all(d >= 0 for k, d in other.drifts.items() if k not in left)
            ]  # fmt: skip
            if any(len(regimes[j].drifts) > len(left) for j in options) or len(left) > len(face) + 1:
                moves, rest, graph = self.induced(left)
                seen = reached(graph, rest.node[moves.searchsorted(regime.moves[:1])])
                found += [(j, axis) for j in options if seen[rest.node[moves.searchsorted(regimes[j].moves[0])]]]
        return found


def _judge_cycles(
    regimes: list[_Regime], drifts: list[dict[int, float]], edges: list[tuple[int, int, int]], reason: str
) -> Verdict:
    """The chain is stable unless it can go round a cycle of regimes, and end up further out."""
    sources, targets, _ = np.array(edges).T
    labels = strong_components(as_graph(sources, targets, len(regimes)))
    cycles = [(i, j, axis) for i, j, axis in edges if labels[i] == labels[j]]
    for label in {labels[i] for i, _, _ in cycles}:
        members = np.flatnonzero(labels == label)
        axes = sorted({axis for i in members for axis in drifts[i]})
        field = np.array([[drifts[i].get(axis, 0.0) for axis in axes] for i in members])
        closed = not (np.isin(sources, members) & ~np.isin(targets, members)).any()
        if len(axes) == 2:
            # Each regime multiplies the distance by its slope; the longest cycle of logarithms decides.
            gains = [
                (i, j, math.log(max(drifts[i].values()) / -drifts[i][axis] + 1e-300))
                for i, j, axis in cycles
                if labels[i] == label
            ]
            shrinks, grows = (_all_cycles_negative([(i, j, sign * g) for i, j, g in gains]) for sign in (1, -1))
        else:
            shrinks, grows = _has_falling_sum(field), _has_falling_sum(-field)
        if grows and closed:
            return Verdict(
                Stability("transient", f"{reason}, so the chain can spiral outward"), regimes[members[0]].moves
            )
        if not shrinks:
            critical = len(members) == len(axes) == 2 and closed
            stability = Stability(
                "null recurrent" if critical else "undecided",
                f"{reason}, so its spiral round the origin need not shrink",
            )
            return Verdict(stability, regimes[members[0]].moves if critical else None, not critical)
    return Verdict(Stability("positive recurrent", reason + ", so the chain spirals inward" * bool(cycles)))


def _all_cycles_negative(edges: list[tuple[int, int, float]]) -> bool:
    """Whether the weights round every cycle add up to less than zero, by more than rounding."""
    heights = dict.fromkeys((i for i, _, _ in edges), 0.0)
    for _ in range(len(heights) + 1):
        before = dict(heights)
        for i, j, weight in edges:
            heights[j] = max(heights[j], before[i] + weight + 64 * _EXACT)
        if heights == before:
            return True
    return False


def _has_falling_sum(field: Array) -> bool:
    """Whether some sum of the counters, with positive weights, falls in every regime."""
    from scipy.optimize import linprog

    field = field / np.abs(field).max()
    return linprog(np.zeros(field.shape[1]), field + _BY_MODES, -np.ones(len(field)), bounds=(1, None)).status == 0


def classify(table: MoveTable, names: list[str]) -> Verdict:
    """Classify a table, whose counters have these names."""
    faces = _Faces(table, names)
    try:
        for size in range(faces.count, 0, -1):
            for face in itertools.combinations(range(faces.count), size):
                if (verdict := faces.add(face)) is not None:
                    return verdict
            # An escape that is already known spares the costly smaller faces.
            if any(min(regime.drifts.values()) > 0 for regime in faces.regimes):
                break
    except QToeplitzError as error:
        return Verdict(Stability("undecided", f"the drift far out could not be found, as {error}"), None, True)
    return faces.judge((), faces.regimes)
