"""What was found of a chain, in words."""

import linecache
from collections.abc import Iterator
from pathlib import Path

from qtoeplitz import InvalidInputError, NotApplicableError

from .._calls import MoveFunction
from .._model import Signs, Values
from .generator import Generator
from .layout import Layout
from .many import ManyCoordinates
from .search import StructureSearch

#: So many labels are shown, from among so many states.
_SHOWN, _READ = 6, 10**5


class SeveralClassesError(InvalidInputError):
    """A chain has no single stationary law, though it may have a limit."""


def several_classes(moves: MoveFunction, first: Values, second: Values) -> InvalidInputError:
    """The refusal of a chain that can end up in the class of either state."""
    one, other = moves.show(first), moves.show(second)
    other = "the same state in another phase of a clock" if one == other else other
    return SeveralClassesError(
        f"the chain can reach several closed classes, so it has no single stationary law: {one} and "
        f"{other} never reach each other. Add a move that joins them, or start in one; "
        "transient(np.inf) weighs the classes"
    )


def _values(values: list[object]) -> str:
    numbers = [x for x in values if type(x) is int]
    if len(numbers) == len(values) > 2:
        return f"from {min(numbers):,} to {max(numbers):,}"
    return f"in {', '.join(map(ascii, values[:_SHOWN]))}{', ...' * (len(values) > _SHOWN)}"


def _settled(search: StructureSearch, layout: Layout) -> Iterator[tuple[str, str]]:
    frame, table = layout[:2]
    names = [frame.names[axis] for axis in frame.axes]
    plain = [(k, axis) for k, axis in enumerate(frame.axes) if axis not in frame.fold.axes]
    yield (
        "thresholds",
        ", ".join(f"{names[k]} at {search.limits[axis]:,}" for k, axis in plain if search.limits[axis] > 1),
    )
    diagonals, periods = [], []
    for axes, speeds in (step for step in frame.fold.steps if not isinstance(step, Signs)):
        terms = [frame.names[axis] + f" / {speed}" * (speed > 1) for axis, speed in zip(axes, speeds, strict=True)]
        if len(axes) > 1:
            diagonals.append(" = ".join(terms))
        else:
            periods.append(f"{frame.names[axes[0]]} modulo {speeds[0]}")
    yield "diagonals", ", ".join(diagonals)
    yield "periods", ", ".join(periods)
    yield "long steps", ", ".join(f"{names[k]} by up to {table.reach[k]:,}" for k, _ in plain if table.reach[k] > 1)
    targets = {
        names[k]: {*(table.step[table.reset[:, k], k] + frame.phases[0][axis]).tolist()}
        for k, axis in enumerate(frame.axes)
    }
    yield (
        "resets",
        ", ".join(f"{name} to {', '.join(map(str, sorted(values)))}" for name, values in targets.items() if values),
    )


def describe(generator: Generator) -> str:
    """A line for each kind of thing that was found."""
    search, layout, counters = generator.search, generator.layout, generator.counters
    moves, names = search.moves, search.moves.names
    states = [search.fold.unfold(state) for state in search.cells] if layout else search.listed.states(slice(_READ))
    if search.finite:  # the ends of each range
        spans = [(k, search.listed.span(k)) for k in search.limits]
        states += [(*states[0][:k], x, *states[0][k + 1 :]) for k, span in spans for x in span]
    states = states + [search.climb(axis).state for axis in search.unsettled if axis not in counters]
    phases = [
        f"{name} {_values(list(dict.fromkeys(state[k] for state in states)))}"
        for k, name in enumerate(names)
        if k not in counters
    ]
    rows = [("counters", ", ".join(names[k] for k in counters) or "none"), ("phases", "; ".join(phases))]
    rows.append(("signed", ", ".join(names[k] for k in search.falling)))
    if search.finite:
        rows.append(("states", f"{search.listed.size:,}, so it is finite"))
    rows += _settled(search, layout) if layout else []
    for axis, ((file, line), reason) in sorted(search.unsettled.items()):
        text = linecache.getline(file, line).strip().encode("ascii", "replace").decode()
        where = f" on line {line} of {ascii(Path(file).name)[1:-1]}{': ' * bool(text)}{text}" if line else ""
        rows.append(
            (
                "needs a cut",
                f"the rates never settle along {names[axis]}, which {reason}{where}"
                if line
                else f"{names[axis]} {reason}",
            )
        )
    return _lines(moves, rows)


def describe_many(many: ManyCoordinates) -> str:
    """The same for a chain that is read one coordinate at a time."""
    axes = many.ranges.axes()
    try:
        moves = f"they factor into {len(many.network({}).terms):,} terms, so a tensor train can take them"
    except NotApplicableError as error:
        moves = f"only a simulation can take them: {error}"
    rows = [
        ("counters", ", ".join(axis.name for axis in axes if axis.is_counter)),
        ("phases", "; ".join(f"{a.name} {_values([*a.values])}" for a in axes if not (a.is_counter or a.is_cut))),
        ("thresholds", ", ".join(f"{a.name} at {a.values[-1]:,}" for a in axes if a.is_counter and a.values[-1] > 1)),
        ("needs a cut", ", ".join(axis.name for axis in axes if axis.is_cut)),
        ("moves", moves),
    ]
    return _lines(many.moves.averaged, rows)


def _lines(moves: MoveFunction, rows: list[tuple[str, str]]) -> str:
    title = f"Chain of ({', '.join(moves.names)}) in {'discrete' if moves.discrete else 'continuous'} time"
    return "\n".join([title, *(f"  {label + ':':13}{text}" for label, text in rows if text)])
