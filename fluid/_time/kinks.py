"""The times at which the law of a descent is not smooth.

They are the times of the paths that change speed only at the start or on an edge. The paths that never change it are
the atoms. With a buffer or thresholds the others are countless, but each further jump makes a weaker kink.
"""

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array
from qtoeplitz.finite._squaring import exponential

from .._model import Motion
from .descent import SAME, Descent, same_speed

#: Atoms multiply only where phases share a speed in one regime and not in the next.
_MAX_ATOMS = 4096
#: So many paths are followed in the search for kinks, over so many legs beyond the direct way down.
_PATHS, _FURTHER_LEGS = 256, 10
#: A Brownian phase makes a bump as sharp as a kink if its drift outruns its diffusion by this factor.
_SHARP = 100


def _merged(times: Array, weights: Array) -> tuple[Array, Array]:
    """Sort the times, and add up the weights of those that differ only by rounding."""
    order = times.argsort()
    starts = np.flatnonzero(np.diff(times[order], prepend=-np.inf) > SAME * times[order])
    return times[order][starts], np.add.reduceat(weights[order], starts) if len(starts) else weights


def atoms(descent: Descent) -> tuple[Array, Array]:
    """The times that have a positive probability, in order, and those probabilities."""
    times, rows = np.zeros(1), (descent.start * descent.straight)[None]
    for layer, distance in descent.on_the_way():
        motion, found = layer.motion, [(times[:0], rows[:0])]
        moving = descent.straight & layer.inside & (motion.drift < 0)
        rows = rows * (layer.top.falls | (layer is descent.layers[descent.first]))
        for group in np.unique(same_speed(motion)[moving & rows.any(axis=0)] & moving, axis=0):
            duration, onward = distance / -motion.drift[group].min(), np.zeros(rows.shape)
            rates = motion.rates[group]
            onward[:, group] = rows[:, group] @ exponential(rates[:, group], rates @ ~group, duration)[:-1, :-1]
            found.append((times[onward.any(axis=1)] + duration, onward[onward.any(axis=1)]))
        times, rows = _merged(*map(np.concatenate, zip(*found, strict=True)))
        if len(times) > _MAX_ATOMS:
            raise TooLargeError(
                f"the passage time has more than {_MAX_ATOMS:,} atoms, one for each way to cross the regimes at "
                "constant rates; use fewer thresholds, or first_passage for its transform"
            )
    return times, rows.sum(axis=1)


def time_range(descent: Descent) -> tuple[float, float]:
    """Bounds on the time of a descent that ends."""
    earliest, latest = 0.0, 0.0
    for layer, distance in descent.on_the_way():
        speeds = -layer.motion.drift[layer.inside]
        if distance and layer.motion.diffusion[layer.inside].any():
            return 0.0, np.inf
        earliest += distance / speeds.max()
        latest += distance / speeds.min() if speeds.min() > 0 else np.inf
    waits = any((layer.on_top & ~layer.top.falls).any() for layer in descent.layers)
    return earliest, np.inf if waits else latest


def fastest_change(descent: Descent) -> float:
    """The largest rate at which a phase is left, or at which a Brownian phase's drift overtakes its diffusion."""
    rates = [0.0]
    for motion, _, top, inside, on_top in descent.layers:
        rates += [*motion.rates[inside & descent.timed].sum(axis=1), *top.motion.rates[on_top].sum(axis=1)]
        if (diffusions := motion.diffusion[inside & (motion.diffusion > 0)]).size:
            speed = abs(motion.drift[inside]).max()
            rates.append(speed / diffusions.min() * speed)
    return float(max(rates))


def _log_jumps(motion: Motion, frequency: float) -> Array:
    """The logarithm of the chance of being in each phase after about one period of this frequency."""
    steps = np.diag(1 + motion.rates.sum(axis=1) / frequency) - motion.rates / frequency
    try:
        return np.log(abs(np.linalg.inv(steps)))
    except np.linalg.LinAlgError:  # the phases mix at once
        return np.zeros(steps.shape)


def kinks(descent: Descent, horizon: float, tilt: float, frequency: float) -> tuple[Array, Array]:
    """The times of kinks before the horizon, and a rough size of each at this frequency, in exp(-tilt t) times the law.

    The sizes are relative to the largest. A path is its edge, its phase, its time and the logarithm of its size.
    """
    layers, size = descent.layers, len(descent.start)
    jumps, leaving = {}, {}

    def legs(k: int, sign: int, distance: float, times: Array, sizes: Array) -> Array:
        """Extend paths, with a size for each phase, across a distance in layer k."""
        motion = layers[k].motion
        if k not in leaving:
            same = same_speed(motion) | np.eye(size, dtype=bool)
            leaving[k] = np.where(same, (motion.rates * ~same).sum(axis=1), np.inf).min(axis=1)
        sharp = sign * motion.drift * distance > _SHARP * motion.diffusion
        phases = np.flatnonzero(layers[k].inside & sharp & (distance < np.inf))
        durations = distance / abs(motion.drift[phases])
        later = sizes[:, phases] - (leaving[k][phases] + tilt) * durations
        # A Brownian phase also covers the distance in next to no time, with a chance that fades with the frequency.
        blurred = np.flatnonzero(layers[k].inside & (motion.diffusion > 0) & ~sharp & (distance < np.inf))
        later = np.hstack([later, sizes[:, blurred] - distance * np.sqrt(frequency / 2 / motion.diffusion[blurred])])
        phases, durations = np.append(phases, blurred), np.pad(durations, (0, len(blurred)))
        parts = np.broadcast_arrays(k + (sign > 0), phases, times[:, None] + durations, later)
        return np.column_stack([part.ravel() for part in parts])

    def leave(edge: int, times: Array, phases: Array, sizes: Array) -> list[Array]:
        """Extend paths from an edge, after any jump there."""
        near = [k for k in (edge - 1, edge) if 0 <= k < len(layers)]
        if edge not in jumps:
            jumps[edge] = np.maximum.reduce([_log_jumps(layers[k].motion, frequency) for k in near])
        sizes = sizes[:, None] + jumps[edge][phases]
        return [legs(k, 1 if k == edge else -1, layers[k].width, times, sizes) for k in near]

    first, zero, phases = descent.first, np.zeros(1), np.flatnonzero(descent.start)
    if descent.below_top:
        sizes = np.log(descent.start @ np.exp(_log_jumps(layers[first].motion, frequency)))[None]
        found = [legs(first, -1, descent.above_bottom, zero, sizes), legs(first, 1, descent.below_top, zero, sizes)]
    else:
        found = leave(first + 1, 0.0 * phases, phases, np.log(descent.start[phases]))
    arrivals = [np.empty((0, 4))]
    for _ in range(first + _FURTHER_LEGS):
        paths = np.vstack(found)
        paths = paths[(paths[:, 2] < horizon) & (paths[:, 3] > -np.inf)]
        paths = paths[np.argsort(-paths[:, 3])]
        paths = paths[np.sort(np.unique(paths[:, :3], axis=0, return_index=True)[1])]
        arrivals.append(paths[paths[:, 0] == 0])
        if not len(paths):
            break
        found = []
        for edge in np.unique(paths[:, 0]).astype(int).tolist():
            _, phases, times, sizes = paths[paths[:, 0] == edge][:_PATHS].T
            found += leave(edge, times, phases.astype(int), sizes)
    _, _, times, sizes = np.vstack(arrivals).T
    return _merged(times, np.exp(sizes - sizes.max(initial=-np.inf)))
