"""A strictly convex quadratic programme, by Goldfarb and Idnani's dual active-set method, warm-started."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, qr_delete

from rbcp.support.arrays import Array, Indices
from rbcp.support.linalg import cholesky, factor_of_rows, solve_triangular

# A row with a smaller part than this outside the span of the active rows depends on them.
_DEPENDENT = 1e-13
# Where the active rows go round in circles, a step that breaks no row by this much will do.
_CYCLING = 1e-10


class Root(NamedTuple):
    """The matrix ``rows.T @ rows``, whose own entries would be too coarse to tell a close hedge from a perfect one."""

    rows: Array


class Metric:
    """A positive definite ``M = L L'``: whole, by its diagonal or by a root. In ``L' x`` it is the identity."""

    def __init__(self, matrix: Array | Root) -> None:
        if isinstance(matrix, Root):
            self._factor = factor_of_rows(matrix.rows)
        else:
            self._factor = np.sqrt(matrix) if matrix.ndim == 1 else cholesky(matrix)

    def whiten(self, slopes: Array) -> Array:
        """``L^-1 slopes'``, for one slope or for rows of them."""
        if self._factor.ndim == 1:
            return (slopes / self._factor).T
        return solve_triangular(self._factor, slopes.T, lower=True)

    def colour(self, point: Array) -> Array:
        """``L'^-1 point``."""
        if self._factor.ndim == 1:
            return point / self._factor
        return solve_triangular(self._factor, point, lower=True, transposed=True)


class Widened(Metric):
    """A metric of this ``width``, and further variables that each have this ``weight``."""

    def __init__(self, metric: Metric, width: int, weight: float) -> None:
        self._metric, self._width, self._root = metric, width, weight**0.5

    def whiten(self, slopes: Array) -> Array:
        own, further = slopes[..., : self._width], slopes[..., self._width :]
        return np.concatenate([self._metric.whiten(own), further.T / self._root])

    def colour(self, point: Array) -> Array:
        return np.append(self._metric.colour(point[: self._width]), point[self._width :] / self._root)


class Step(NamedTuple):
    step: Array
    active: Indices
    multipliers: Array


class _ActiveRows:
    """The active rows, whitened, as a QR factorisation. Nearly parallel cuts would ruin their Gram matrix."""

    def __init__(self, metric: Metric, slopes: Array, numbers: Indices) -> None:
        width = slopes.shape[1]
        self.numbers = numbers = numbers[:width]
        self.q, self.r = np.empty((width, 0)), np.empty((0, 0))
        while len(numbers):
            columns = metric.whiten(slopes[numbers])
            packed, reflectors, _, _ = lapack.dgeqrf(columns, lwork=64 * len(numbers))
            independent = packed.diagonal() ** 2 > _DEPENDENT**2 * np.einsum("ij,ij->j", columns, columns)
            if independent.all():
                self.r = np.triu(packed[: len(numbers)])
                self.q = lapack.dorgqr(packed, reflectors, lwork=64 * len(numbers), overwrite_a=True)[0]
                break
            self.numbers = numbers = numbers[independent]

    def split(self, column: Array) -> tuple[Array, Array]:
        """The coordinates of ``column`` in ``q``, and the part of it outside."""
        inside = column @ self.q
        outside = column - self.q @ inside
        again = outside @ self.q  # Once is not enough where little is left.
        return inside + again, outside - self.q @ again

    def add(self, number: int, inside: Array, outside: Array, length: float) -> None:
        count = len(self.numbers)
        r = np.zeros((count + 1, count + 1), order="F")
        r[:count, :count], r[:count, count], r[count, count] = self.r, inside, length
        self.q, self.r = np.concatenate([self.q.T, [outside / length]]).T, r
        self.numbers = np.append(self.numbers, number)

    def remove(self, position: int) -> None:
        count = len(self.numbers) - 1
        if position < count:
            self.q, self.r = qr_delete(self.q, self.r, position, which="col", overwrite_qr=True, check_finite=False)
        self.q, self.r = self.q[:, :count], self.r[:count, :count]
        self.numbers = np.delete(self.numbers, position)


def minimise_quadratic(
    metric: Metric, gradient: Array, slopes: Array, slack: Array, guess: Indices, tolerance: float
) -> Step | None:
    """Minimise ``x'Mx / 2 + gradient @ x`` subject to ``slopes @ x <= slack``. None if that has no solution.

    ``guess`` lists rows that are probably active, and a row may be violated by ``tolerance``.
    """
    target = -metric.whiten(gradient)
    active = _ActiveRows(metric, slopes, guess)
    while True:
        excess = target @ active.q - solve_triangular(active.r, slack[active.numbers], lower=False, transposed=True)
        multipliers = solve_triangular(active.r, excess, lower=False)
        negative = multipliers < 0
        if not negative.any():
            break
        if negative.sum() > 16:
            active = _ActiveRows(metric, slopes, active.numbers[~negative])
        else:
            active.remove(int(multipliers.argmin()))
    point = target - active.q @ excess
    nearest, least, seen = None, _CYCLING, set()
    for count in range(10 * (len(slopes) + 1)):
        step = metric.colour(point)
        violations = slopes @ step - slack
        # What the active rows show is rounding error, and no other row can be held to less.
        noise = 2 * np.abs(violations[active.numbers]).max(initial=0.0)
        if not violations.max(initial=0.0) > max(tolerance, noise):
            if noise > tolerance:  # It adds up over many rows, as those of trades, so one more step takes it out.
                missed = solve_triangular(active.r, violations[active.numbers], lower=False, transposed=True)
                step = step - metric.colour(active.q @ missed)
                multipliers = np.maximum(multipliers + solve_triangular(active.r, missed, lower=False), 0.0)
            return Step(step, active.numbers, multipliers)
        entering = int(violations.argmax())
        if count > len(step):
            # Only rounding can bring the same rows round again, and then they would come for ever.
            if violations[entering] < least:
                nearest, least = Step(step, active.numbers, multipliers), violations[entering]
            if (rows := np.sort(active.numbers).tobytes()) in seen:
                return nearest
            seen.add(rows)
        column, violation, gained = metric.whiten(slopes[entering]), violations[entering], 0.0
        while True:
            inside, outside = active.split(column)
            squared = outside @ outside
            full = violation / squared if squared > _DEPENDENT**2 * (column @ column) else np.inf
            rates = solve_triangular(active.r, inside, lower=False)
            falling = np.flatnonzero(rates > 1e-200 * multipliers)  # A slower fall would overflow its ratio.
            ratios = multipliers[falling] / rates[falling]
            length = min(full, ratios.min(initial=np.inf))
            if not length < np.inf:
                return None
            point = point - length * outside
            multipliers = np.maximum(multipliers - length * rates, 0.0)
            violation, gained = violation - length * squared, gained + length
            if length == full:
                active.add(entering, inside, outside, float(np.sqrt(squared)))
                multipliers = np.append(multipliers, gained)
                break
            leaving = int(falling[ratios.argmin()])
            active.remove(leaving)
            multipliers = np.delete(multipliers, leaving)
    return None
