"""A primal-dual Newton method for measures with a closed form.

It minimises ``risk(sizes) ** 2 / 2 - targets @ log(sizes)``, whose first term is quadratic for volatility.
The targets are the budgets, but very small ones are approached from above, as along a central path.
"""

import math
from collections.abc import Callable, Generator, Iterator

import numpy as np

from rbcp.data.moments import law_of
from rbcp.engine.closed_form.hedged import hedged_step
from rbcp.engine.closed_form.kink import kink_points
from rbcp.engine.closed_form.smooth import ROUNDING, SMALL_BUDGET, Cone, Point, Run
from rbcp.engine.oracles.moments import WELL_HEDGED, covariance_times
from rbcp.engine.problem import Method, Problem, Settings, Solution
from rbcp.support.arrays import Array
from rbcp.support.linalg import cholesky, solve_cholesky

_MOST_STEPS = 150
_PATIENCE = 6
_TARGET_SHRINK = 0.03
_TO_BOUNDARY = 0.99
# With more assets than this, a few products with the covariance cost less than factorising it.
_FEW_ASSETS = 80


class Newton(Method):
    """The default for a measure with a closed form, when there are no constraints."""

    def _run(self, problem: Problem, settings: Settings) -> Solution:
        cone = Cone(problem, settings, "newton")
        run = Run(cone, settings)
        return run.solution(run.follow(newton_points(cone, settings.start)), "newton")


def newton_points(cone: Cone, start: Array | None) -> Iterator[Point]:
    """The iterates from these exposures, until no step makes progress."""
    cone.require_risky_assets()
    floor = np.maximum(cone.budgets, SMALL_BUDGET**2)
    targets = np.maximum(cone.budgets, 0.1 / len(cone.budgets))
    default = np.sqrt(targets) / cone.scales
    point = cone.require_risk(cone.at(cone.start(start, default)))
    point = point.scaled(1 / point.risk)
    if start is not None and point.marginal.min() > 0:
        targets = np.clip(_TARGET_SHRINK * point.sizes * point.marginal, floor, targets)
    yield point
    yield from _descend(cone, point, targets, floor, 0.0)
    cone.require_risky_portfolios()
    if cone.drift.any() and cone.c and law_of(cone.moments).root.shape[1] < len(default):
        yield from _round_kink(cone, default / cone.require_risk(cone.at(default)).risk)


def _round_kink(cone: Cone, sizes: Array) -> Iterator[Point]:
    """A singular covariance has a kink where the volatility is zero. Round it off, less and less."""
    for rounding in np.logspace(0, -13, 14):
        targets, smoothing = np.maximum(cone.budgets, 0.1 * rounding / len(sizes)), rounding / cone.c
        point = yield from _descend(cone, cone.at(sizes, smoothing), targets, targets, smoothing)
        sizes = point.sizes
        if rounding < 0.02 and point.volatility < 30 * smoothing and point.marginal.min() > 0:
            yield from kink_points(cone, point)


def _descend(cone: Cone, point: Point, targets: Array, floor: Array, smoothing: float) -> Generator[Point, None, Point]:
    """Newton's steps, with targets that fall to the floor."""
    duals = np.where(point.marginal > 0, point.marginal, targets / point.sizes)
    system = _System(cone)
    idle, error = 0, math.inf
    for _ in range(_MOST_STEPS):
        sizes, risk = point.sizes, _smoothed_risk(cone, point)
        if hedged := not smoothing and point.volatility < WELL_HEDGED * cone.gross_volatility(sizes):
            cone.require_risky_portfolios()
            if cone.drift.any() and cone.c * point.volatility < WELL_HEDGED * risk:
                break
            point = cone.require_risk(cone.at(sizes))  # Scaling has rounded the sizes, which the hedge magnifies.
            risk, hedged = point.risk, cone.c * point.volatility > 0
        # A marginal risk must stay above its own rounding error to certify anything.
        noise = cone.least_noise if hedged else point.noise
        aims = np.maximum(targets, noise * sizes)
        duals = np.clip(duals, 1e-4 * aims / sizes, 1e4 * aims / sizes)
        gradient = risk * point.marginal - aims / sizes
        error, earlier = float(np.abs(gradient * sizes / aims).max()), error
        if hedged:
            step, certified = hedged_step(cone, point, duals / sizes, -gradient)
            yield certified
        else:
            step = system.solve(point, duals / sizes, -gradient, error)
        decrease = -float(gradient @ step)
        found = _search(cone, point, aims, step, decrease, smoothing)
        if found is None:
            break
        point, length = found
        duals = np.maximum(duals + length * (aims / sizes - duals - duals * step / sizes), (1 - _TO_BOUNDARY) * duals)
        if not smoothing:
            # The best scale is known exactly.
            factor = math.sqrt(aims.sum()) / point.risk
            point, duals = point.scaled(factor), duals * factor
        yield point
        if (targets <= floor).all():
            if smoothing and decrease < 1e-4 * targets.min():
                break
            if decrease < 1e-14 + (4 * noise @ point.sizes) ** 2 and error > earlier / 2:
                # Only rounding is left, if exact steps do no better.
                idle, system.iterative = idle + 1, False
                if idle > _PATIENCE:
                    break
        elif length > 0.5:
            targets = np.maximum(floor, _TARGET_SHRINK * targets)
    return point


def _smoothed_risk(cone: Cone, point: Point) -> float:
    return point.risk + cone.c * (point.smoothed - point.volatility)


def _search(
    cone: Cone, point: Point, aims: Array, step: Array, decrease: float, smoothing: float
) -> tuple[Point, float] | None:
    """Backtrack until the objective falls by a part of what the step promises."""
    relative = step / point.sizes
    length = _TO_BOUNDARY / max(-float(relative.min()), _TO_BOUNDARY)
    risk = _smoothed_risk(cone, point)
    # The volatility loses digits as the hedges grow, until it is computed from the root instead.
    rounding = 4 * risk * min(point.noise @ point.sizes, ROUNDING / WELL_HEDGED * (cone.scales @ point.sizes))
    for _ in range(40):
        trial = cone.require_risk(cone.at(point.sizes + length * step, smoothing))
        change = (_smoothed_risk(cone, trial) ** 2 - risk**2) / 2 - aims @ np.log1p(length * relative)
        if change <= rounding - 0.01 * length * decrease:
            return trial, length
        length /= 2
    return None


class _System:
    """Newton's equations, by conjugate gradients for as long as those beat a factorisation."""

    def __init__(self, cone: Cone) -> None:
        self.cone = cone
        # An inexact step neglects the assets with tiny budgets.
        self.iterative = len(cone.budgets) > _FEW_ASSETS and cone.budgets.min() > 1e-10

    def solve(self, point: Point, barrier: Array, right: Array, error: float) -> Array:
        """``error`` says how far off the point is, and so how exact a step is worth having."""
        cone, slope, marginal = self.cone, point.slope, point.marginal
        curvature = cone.c * _smoothed_risk(cone, point) / point.smoothed if point.smoothed else 0.0
        if self.iterative:

            def times(vector: Array) -> Array:
                bent = covariance_times(cone.moments, vector) - slope * (slope @ vector)
                return curvature * bent + marginal * (marginal @ vector) + barrier * vector

            diagonal = curvature * np.maximum(cone.moments.volatilities**2 - slope**2, 0.0) + marginal**2 + barrier
            # Exact enough for quadratic convergence, but no more than it takes to finish.
            accuracy = max(0.1 * error, 0.05 * cone.tol / max(error, cone.tol), 1e-6)
            step = _conjugate_gradients(times, diagonal, right, min(accuracy, 0.01))
            if step is not None:
                return step
            self.iterative = False
        matrix = curvature * cone.moments.covariance
        if cone.drift.any():
            matrix += np.outer(marginal, marginal) - np.outer(curvature * slope, slope)
        matrix.flat[:: len(matrix) + 1] += barrier
        return solve_cholesky(cholesky(matrix), right)


def _conjugate_gradients(times: Callable[[Array], Array], diagonal: Array, right: Array, tol: float) -> Array | None:
    """The solution to a relative ``tol``, or None after about the work of a factorisation."""
    solution, residual = np.zeros(len(right)), right.copy()
    direction = residual / diagonal
    size = float(residual @ direction)
    goal = tol * tol * size
    for _ in range(20 + len(right) // 25):
        if size <= goal:
            return solution
        product = times(direction)
        length = size / float(direction @ product)
        if not length > 0:
            break
        solution += length * direction
        residual -= length * product
        preconditioned = residual / diagonal
        size, previous = float(residual @ preconditioned), size
        direction = preconditioned + size / previous * direction
    return None
