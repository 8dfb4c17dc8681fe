"""The integer points of a convex region, given by linear constraints on variables that are not negative."""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

#: The coefficient of each variable and then a constant, whose sum is at least zero.
Constraint = tuple[int, ...]
Region = tuple[Constraint, ...]
#: The function m -> (slope m + offset) / divisor.
_Line = tuple[int, int, int]
#: What reaches this value is taken to have no bound.
UNBOUNDED = 2**62
_MAX_BOXES = 200


def negated(constraint: Constraint) -> Constraint:
    """The constraint that holds at all the other integer points."""
    return *(-c for c in constraint[:-1]), -constraint[-1] - 1


def at_least(axis: int, count: int, value: int) -> Constraint:
    """The constraint that one of ``count`` variables reaches a value."""
    return *(int(k == axis) for k in range(count)), -value


def bounds(region: Region, count: int) -> tuple[list[int], list[float], Region]:
    """The range of each variable under the constraints on it alone, and the constraints that are left."""
    low, high, rest = [0] * count, [math.inf] * count, []
    for constraint in region:
        axes, c = [axis for axis in range(count) if constraint[axis]], constraint[-1]
        if len(axes) > 1:
            rest.append(constraint)
        elif not axes:
            high = high if c >= 0 else [-1] * count
        elif (a := constraint[axis := axes[0]]) > 0:
            low[axis] = max(low[axis], -(c // a))
        else:
            high[axis] = min(high[axis], c // -a)
    return low, high, tuple(rest)


def split_into_boxes(region: Region, count: int) -> list[Region]:
    """Disjoint parts of a region, without the constraints on several variables that matter only near the origin.

    Such a constraint has slopes of one sign, as in m + n > 2. It is dropped where it holds anyway, and else the first
    of its variables is taken one value at a time, while that gives few parts.
    """
    parts, pending = list[Region](), [region]
    while pending:  # each pass drops a constraint or narrows a range
        low, high, rest = bounds(part := pending.pop(), count)
        if any(a > b for a, b in zip(low, high, strict=True)):
            continue
        line = next((c for c in rest if min(c[:-1]) >= 0 or max(c[:-1]) <= 0), None)
        if line is None or len(parts) + len(pending) > _MAX_BOXES:
            parts.append(part)
            continue
        rises, free = min(line[:-1]) >= 0, [k for k in range(count) if line[k] and low[k] < high[k]]
        holds = sum(a * x for a, x in zip(line, (*low, 1), strict=True)) >= 0
        if holds == rises or not free:  # it is the same on the whole part
            pending += [tuple(c for c in part if c != line)] * holds
        else:
            further = at_least(free[0], count, low[free[0]] + 1)
            pending += [(*part, further), (*part, negated(further))]
    return parts


class Ray(NamedTuple):
    """The points (m + i dm, n + i dn + j) with 0 <= i < length and j >= 0, counted with a sign."""

    sign: int
    m: int
    dm: int
    n: int
    dn: int
    length: float


def _slabs(region: Region) -> Iterator[tuple[int, float, _Line, _Line | None]]:
    """Cut a plane region into ranges of m, on each of which n runs from one line to another, or without end."""
    low, high, rest = bounds(region, 2)
    floors = [(0, low[1], 1), *((-a, -c, b) for a, b, c in rest if b > 0)]
    ceilings = [(a, c, -b) for a, b, c in rest if b < 0] + [(0, int(top), 1) for top in high[1:] if top < math.inf]
    meets = [(a * f - d * c, b * f - e * c) for a, b, c in ceilings for d, e, f in floors]
    (first,), (last,), _ = bounds((*meets, (1, -low[0]), *((-1, int(top)) for top in high[:1] if top < math.inf)), 1)
    cuts = {first}
    for lines in (floors, ceilings):
        for (a, b, c), (d, e, f) in itertools.combinations(lines, 2):
            if a * f != d * c:
                cuts.add((e * c - b * f) // (a * f - d * c) + 1)
    starts = sorted(m for m in cuts if first <= m <= last)
    for start, following in zip(starts, [*starts[1:], last + 1], strict=False):
        # Lines that cross at the slab's end agree there, and none cross before.
        def height(line: _Line, m: int = start) -> Fraction | int:
            return Fraction(line[0] * m + line[1], line[2]) if line[2] > 1 else line[0] * m + line[1]

        yield start, following - 1, max(floors, key=height), min(ceilings, key=height, default=None)


def rays(region: Region) -> Iterator[Ray]:
    """A plane region as the points above its floor, less those above its ceiling."""
    for first, last, (a, b, c), ceiling in _slabs(region):
        for sign, (slope, offset, divisor) in [(1, (a, b + c - 1, c)), *([(-1, ceiling)] if ceiling else [])]:
            period = divisor // math.gcd(slope, divisor)
            for m in range(first, int(min(first + period, last + 1))):
                count = (last - m) // period + 1 if last < math.inf else last
                yield Ray(
                    sign, m, period, (slope * m + offset) // divisor + (sign < 0), slope * period // divisor, count
                )


def some_point(region: Region, count: int) -> tuple[int, ...] | None:
    """An integer point of a region, low in its first variable, or None if it has none.

    With three variables or more, this scans as far as the constants reach, and then a little further.
    """
    low, high, rest = bounds(region, count)
    if any(a > b for a, b in zip(low, high, strict=True)):
        return None
    if all(sum(a * x for a, x in zip(c, (*low, 1), strict=True)) >= 0 for c in rest):
        return tuple(low)
    if count == 2:
        for first, last, (a, b, c), ceiling in _slabs(region):
            # Within one period of the two lines a point appears, unless the gap is still growing to one.
            for m in range(first, int(min(first + (c * (ceiling[2] if ceiling else 1) + 1) ** 2, last + 1))):
                n = -(-(a * m + b) // c)
                if ceiling is None or n * ceiling[2] <= ceiling[0] * m + ceiling[1]:
                    return m, n
        return None
    projection = _projection(region, count)
    if (start := some_point(projection, count - 1)) is None:
        return None
    for offsets in itertools.product(range(max(abs(a) for c in rest for a in c[:-1]) + 2), repeat=count - 1):
        point = [x + k for x, k in zip(start, offsets, strict=True)]
        line = tuple((c[-2], c[-1] + sum(a * x for a, x in zip(c, point, strict=False))) for c in region)
        if (found := some_point(line, 1)) is not None:
            return *point, *found
    return None


def _projection(region: Region, count: int) -> Region:
    """The region without its last variable, by Fourier and Motzkin's elimination."""
    region = (*region, at_least(count - 1, count, 0))
    pairs = [(p, q) for p in region if p[-2] > 0 for q in region if q[-2] < 0]
    mixed = [tuple(x * -q[-2] + y * p[-2] for x, y in zip(p, q, strict=True)) for p, q in pairs]
    return tuple({(*c[:-2], c[-1]) for c in (*mixed, *region) if not c[-2]})


def largest(region: Region, form: Constraint) -> float:
    """The largest value of a linear form on a region that has a point."""
    count, low, high = len(form) - 1, -UNBOUNDED, UNBOUNDED
    if not any(form[:-1]):
        return form[-1]

    def reaches(value: int) -> bool:
        return some_point((*region, (*form[:-1], form[-1] - value)), count) is not None

    if reaches(high):
        return math.inf
    if min(-a for a in form[:-1]) >= 0 and reaches(form[-1]):
        return form[-1]
    while high - low > 1:
        low, high = (middle, high) if reaches(middle := (low + high) // 2) else (low, middle)
    return low
