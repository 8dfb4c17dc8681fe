"""The series of the compensation approach (Ferragina, chapter 4, after Adan).

A series starts from a product αᵐ βⁿ that fits one axis. Each further product keeps one factor, takes
the other root of the kernel for the second, and cancels the error on an axis. The roots underflow
and the coefficients overflow long before their products stop mattering, so both are kept as logarithms.
"""

import math
from typing import NamedTuple

import numpy as np

from qtoeplitz import NotApplicableError
from qtoeplitz._base import EPS, Array

from ..._sums import LOG_ZERO, Estimate, Geometric, Weights, count_of, points
from ..analytic import LOG_LIMIT, Curve, first_root

_MAX_TERMS = 20_000
#: A denominator below this share of its terms is zero: the series would lose over half its digits.
_ZERO_DENOMINATOR = 1e-9
#: The recursion multiplies up to four rates, and the product must be a float.
_LEAST_RATE = 1e-75
#: Terms are judged this many at a time: two steps on each axis, as a single one may be small by chance.
_RUN = 4

#: A term: log |c|, its sign, log |α|, log |β|, and the errors of the three logarithms.
_Row = tuple[float, ...]


def not_applicable(reason: str) -> NotApplicableError:
    """The refusal of the compensation approach."""
    return NotApplicableError(f"the compensation approach does not apply: {reason}; method='kernel' solves this walk")


class _Axis:
    """The compensation step on one axis, in the ratio z of the changing root to the fixed one u."""

    def __init__(self, curve: Curve) -> None:
        self.q, h = curve.interior_rates.tolist(), curve.axis_rates
        self.total = float(curve.interior_rates.sum())
        # The axis's balance polynomial (4.14) is Σ (north[k] / z + flat[k]) u**k; leading zeros are divided out.
        north, flat = [h[2, 2], h[1, 2], h[0, 2], 0.0], [0.0, h[2, 1], -h.sum(), h[0, 1]]
        self.order = next(k for k in range(3) if north[k] or flat[k])
        self.terms = [(float(a), float(b)) for a, b in zip(north, flat, strict=True)][self.order :]

    def ratio(self, u: float) -> tuple[float, float]:
        """The small root z of the kernel (4.19), and its relative error."""
        q = self.q
        a, b = (q[0][0] * u + q[1][0]) * u + q[2][0], self.total - u * q[0][1]
        root = math.sqrt(max(b * b - 4 * a * q[0][2], EPS * b * b))
        return 2 * q[0][2] / (b + root), EPS * (2 + b / root)

    def balance(self, u: float, z: float) -> tuple[float, float]:
        """The error of a product on this axis, and the sum of its terms' moduli."""
        terms = [part * u**k for k, (north, flat) in enumerate(self.terms) for part in (north / z, flat)]
        return math.fsum(terms), sum(map(abs, terms))


class Terms(NamedTuple):
    """Terms c αᵐ βⁿ, with log |c| and its sign, and the errors of the three logarithms."""

    coefficient: Geometric
    alpha: Geometric
    beta: Geometric
    errors: Array

    def transposed(self) -> "Terms":
        return Terms(self.coefficient, self.beta, self.alpha, self.errors[[0, 2, 1]])

    def sums(self, rows: Weights, columns: Weights) -> Estimate:
        """Σ over the terms of c times the two weighted geometric sums."""
        factor = rows.series(self.alpha) * columns.series(self.beta) * np.where(self.coefficient.negative, -1, 1)
        relative = self.errors[0] + 4 * EPS
        for weights, base, error in ((rows, self.alpha, self.errors[1]), (columns, self.beta, self.errors[2])):
            if not weights.point:
                relative = relative + (weights.degree + 1) * error * np.abs(weights._replace(degree=0).series(base))
        result = Estimate.zeros(count_of(rows, columns), np.result_type(factor, rows.ratio, columns.ratio))
        ms, ns = np.broadcast_arrays(rows.start, columns.start)
        step = max(2**18 // len(factor), 1)
        for first in range(0, len(ms), step):
            m, n = ms[first : first + step, None], ns[first : first + step, None]
            logs = self.coefficient.log + m * self.alpha.log + n * self.beta.log
            scale = logs.max(axis=1)
            moduli = np.exp(logs - scale[:, None])
            signs = 1 - 2 * (self.alpha.negative_powers(m[:, 0]) ^ self.beta.negative_powers(n[:, 0]))
            shift = rows.ratio ** m[:, 0] * columns.ratio ** n[:, 0]
            spread = relative + m * self.errors[1] + n * self.errors[2]
            error = (moduli * spread) @ np.abs(factor) * np.abs(shift)
            result.put(np.arange(first, first + len(m)), Estimate((moduli * signs) @ factor * shift, error, scale))
        return result


class Expansion(NamedTuple):
    """One series: its terms inside, on the horizontal axis and on the vertical axis."""

    axis: int
    inside: Terms
    horizontal: Terms
    vertical: Terms

    def transposed(self) -> "Expansion":
        return Expansion(
            1 - self.axis, self.inside.transposed(), self.vertical.transposed(), self.horizontal.transposed()
        )

    def sums(self, rows: Weights, columns: Weights) -> Estimate:
        """Weighted sums over states far enough from the origin for the series to converge."""
        origin = points(np.zeros(1, int))
        off = [(weights.start > 0) | (not weights.point) for weights in (rows, columns)]
        total = self.inside.sums(rows.beyond(1), columns.beyond(1)).masked(off[0] & off[1])
        for terms, weights, which in (
            (self.horizontal, (rows.beyond(1), origin), off[0] & (columns.start == 0)),
            (self.vertical, (origin, columns.beyond(1)), off[1] & (rows.start == 0)),
        ):
            if which.any():
                total = total.plus(terms.sums(weights[0].take(which), weights[1].take(which)).scattered(which))
        return total


def convergence_index(curves: tuple[Curve, Curve]) -> tuple[int, float]:
    """N of Theorem 4.4, beyond which in m + n the series converge, and the ratio A₋ / A₊."""
    axes = [_Axis(curve) for curve in curves]
    if min(axis.q[0][2] for axis in axes) < _LEAST_RATE:
        raise not_applicable(f"a rate inside is below {_LEAST_RATE:g} of the fastest, so its terms would underflow")
    small = [axis.ratio(0.0)[0] for axis in axes]
    growth = 1.0
    for axis, z, other in zip(axes, small, small[::-1], strict=True):
        growth *= abs(axis.balance(0.0, z)[0] / axis.balance(0.0, 1 / other)[0])
    shrink = small[0] * small[1]
    if shrink > 1 - 1e-3:
        raise not_applicable(f"its roots shrink by only {shrink:.6g} a term, so the series are too long")
    # The inequality is strict, and holds with equality when both axes have steps to the north-east.
    return max(math.floor(math.log(growth or 1) / -math.log(shrink) + 1e-9), 0), shrink


def feasible_roots(curve: Curve) -> list[tuple[float, bool, float]]:
    """For each product that fits this axis (Theorem 4.2): log |α₀|, whether α₀ < 0, and the error of the log."""
    h = curve.axis_rates
    if not (h[2, 2] or h[1, 2] or h[2, 1]):
        return []
    positive = first_root(lambda s: curve.boundary(s)[0], LOG_LIMIT)
    found = [(positive, False)]
    if h[2, 2]:
        # x H is positive at -x until H vanishes, which is no nearer than on the positive side.
        found.append((first_root(lambda s: -curve.boundary(s, True)[0], LOG_LIMIT, positive * (1 - 1e-6)), True))
    roots = []
    for log_x, negative in found:
        if log_x >= LOG_LIMIT:
            raise not_applicable(f"a first root lies below exp(-{LOG_LIMIT:g})")
        values, abs_sum = curve.boundary(log_x * np.array([1 - 1e-4, 1 + 1e-4]), negative)
        slope = abs(values[1] - values[0]) / (2e-4 * log_x)
        roots.append((-log_x, negative, EPS * (2 * log_x + 4 * float(abs_sum[0]) / slope)))
    return roots


def _terms(rows: list[_Row], negative: bool) -> Terms:
    log, sign, alpha, beta, *errors = np.array(rows).T
    signs = np.full(len(log), negative)
    spread = np.array(errors) + EPS * np.abs([np.where(log > LOG_ZERO / 2, log, 0), alpha, beta])
    return Terms(Geometric(log, sign < 0), Geometric(alpha, signs), Geometric(beta, signs), spread)


def _log_and_sign(value: float) -> tuple[float, float]:
    return (math.log(abs(value)) if value else LOG_ZERO), math.copysign(1, value)


class _Product(NamedTuple):
    """A term c αᵐ βⁿ inside, with the ratio z of its newer root to its older one."""

    log_c: float
    sign: float
    c_error: float
    #: log |α| and log |β|, and their errors.
    logs: tuple[float, ...]
    errors: tuple[float, ...]
    z: float
    z_error: float

    @property
    def row(self) -> _Row:
        return self.log_c, self.sign, *self.logs, self.c_error, *self.errors

    def log_size(self, degree: int) -> float:
        """The log of its largest modulus inside on m + n = degree."""
        return self.log_c + (degree - 1) * max(self.logs) + min(self.logs)


def _first_product(curve: Curve, root: tuple[float, bool, float]) -> tuple[_Product, _Row]:
    """The product that fits the horizontal axis, and its term on that axis."""
    log_u, negative, u_error = root
    u = -math.exp(log_u) if negative else math.exp(log_u)
    z, z_error = _Axis(curve).ratio(u)
    q, h = curve.interior_rates, curve.axis_rates
    # The value on the axis comes from whichever of (4.1d) and (4.1e) cancels less.
    north, flat = h[:, 2] * u ** np.array([2, 1, 0]), np.array([-h[0, 1] * u * u, h.sum() * u, -h[2, 1]])
    options = [(q[0, 2] * u * u, north), (z * u * float(q[:, 0] @ u ** np.array([2, 1, 0])), flat)]
    top, bottom = max(options, key=lambda option: abs(option[1].sum()) / np.abs(option[1]).sum())
    error = (EPS + 2 * u_error + z_error) * float(np.abs(bottom).sum() / abs(bottom.sum())) * 2
    product = _Product(0.0, 1.0, 0.0, (log_u, log_u + math.log(z)), (u_error, 2 * u_error + z_error), z, z_error)
    return product, (*_log_and_sign(top / bottom.sum()), log_u, 0, error, u_error, 0)


def _placed(fixed: int, kept: float, other: float) -> tuple[float, float]:
    """A pair for (α, β), with ``kept`` in the place of the fixed root."""
    return (other, kept) if fixed else (kept, other)


def _compensate(last: _Product, axis: _Axis, fixed: int, sign: float, number: int) -> tuple[_Product, _Row]:
    """The product that cancels the last one's error on an axis, and the term that the two leave on that axis."""
    log_u, u_error = last.logs[fixed], last.errors[fixed]
    u, old = sign * math.exp(log_u), 1 / last.z
    old_error = last.z_error + abs(u) * u_error
    z, z_error = axis.ratio(u)
    (new_balance, new_abs_sum), (old_balance, old_abs_sum) = axis.balance(u, z), axis.balance(u, old)
    if abs(old_balance) <= _ZERO_DENOMINATOR * old_abs_sum:
        raise not_applicable(f"the denominator of the coefficient of term {number} is zero")
    c_error = last.c_error + 3 * old_error * old_abs_sum / abs(old_balance)

    log_edge, sign_edge = _log_and_sign(-axis.q[0][2] * (1 / z - 1 / old) / old_balance * sign**axis.order)
    log_edge += last.log_c + (2 - axis.order) * log_u
    edge_error = c_error + 2 * u_error + (z_error + old_error) / (1 - z / old)
    edge = log_edge, sign_edge * last.sign, *_placed(fixed, log_u, 0), edge_error, *_placed(fixed, u_error, 0)

    # A coefficient that vanishes within rounding ends the series, but the error that it may hide must still count.
    floor = 3 * (z_error + abs(u) * u_error) * new_abs_sum
    numerator = max(abs(new_balance), floor / 8)
    log_step, sign_step = _log_and_sign(-math.copysign(numerator, new_balance) / old_balance)
    c_error += min(floor / numerator, 8)
    logs, errors = _placed(fixed, log_u, log_u + math.log(z)), _placed(fixed, u_error, u_error * (1 + abs(u)) + z_error)
    return _Product(last.log_c + log_step, last.sign * sign_step, c_error, logs, errors, z, z_error), edge


def _has_converged(sizes: list[float], tol: float) -> bool:
    """Whether the last terms, given by their log sizes, are all below ``tol`` times the largest of the first."""
    return len(sizes) >= 2 * _RUN and max(sizes[-_RUN:]) < max(sizes[:_RUN]) + math.log(tol)


def expand(curves: tuple[Curve, Curve], root: tuple[float, bool, float], degree: int, tol: float) -> Expansion:
    """The series from a root on the horizontal axis, until its terms at m + n = degree fall below ``tol``."""
    axes, negative = [_Axis(curve) for curve in curves], root[1]
    product, edge = _first_product(curves[0], root)
    edges: tuple[list[_Row], list[_Row]] = [edge], []
    inside, sizes = [], []
    for number in range(1, _MAX_TERMS + 1):
        inside.append(product.row)
        sizes.append(product.log_size(degree))
        if _has_converged(sizes, tol):
            return Expansion(0, *(_terms(rows, negative) for rows in (inside, *edges)))
        fixed = number % 2  # β stays while the vertical axis is compensated, then α
        product, edge = _compensate(product, axes[fixed], fixed, -1.0 if negative else 1.0, number)
        edges[fixed].append(edge)
    raise not_applicable(f"a series needs more than {_MAX_TERMS:,} terms")
