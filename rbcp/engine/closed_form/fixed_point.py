"""Fassino and Uberti's fixed-point iteration for volatility."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rbcp.engine.closed_form.newton import newton_points
from rbcp.engine.closed_form.smooth import Cone, Point, Run
from rbcp.engine.oracles.moments import covariance_times
from rbcp.engine.problem import Method, Problem, Settings, Solution
from rbcp.errors import InputError
from rbcp.risk.measure import check_number
from rbcp.support.arrays import Array
from rbcp.support.progress import Status

_PATIENCE = 50


@dataclass(frozen=True)
class FixedPoint(Method):
    """Move the weights along the errors of their contributions, so that those shrink by ``rate`` a step.

    It serves volatility only. It can stall; the result then has a note, and is finished by Newton's method.
    """

    rate: float = 0.5

    def __post_init__(self) -> None:
        if not 0 < check_number(self.rate, "The rate") < 1:
            raise InputError(f"The rate is {self.rate:g} but must lie strictly between 0 and 1.")

    def _run(self, problem: Problem, settings: Settings) -> Solution:
        cone = Cone(problem, settings, "fixed-point")
        if cone.drift.any():
            raise InputError(
                f"The method 'fixed-point' serves volatility only, but {problem.measure!r} depends on the expected "
                "returns. Use the default method."
            )
        cone.require_risky_assets()
        run = Run(cone, settings)
        status = run.follow(self._points(cone, cone.start(settings.start, np.ones(len(cone.held))), settings.tol))
        if status is not Status.STALLED:
            return run.solution(status, "fixed-point")
        assert run.primal is not None
        note = f"The fixed-point iteration stalled after {len(run.history)} steps. Newton's method went on from there."
        status = run.follow(newton_points(cone, cone.exposures(run.primal.sizes)))
        return run.solution(status, "fixed-point, then newton", (note,))

    def _points(self, cone: Cone, weights: Array, tol: float) -> Iterator[Point]:
        """The iterates, until their errors stop shrinking at anything like the rate."""
        weights = weights / weights.sum()
        earlier = math.inf
        for count in range(max(3000, math.ceil(2 * math.log(tol) / math.log(self.rate)))):
            point = cone.require_risk(cone.at(weights))
            yield point
            covariances = point.slope * point.volatility
            errors = weights * covariances - point.volatility**2 * cone.budgets
            norm = math.hypot(*errors.tolist())
            if count % _PATIENCE == 0:
                if norm > max(0.9, self.rate**10) * earlier:
                    return
                earlier = norm
            if norm <= 1e-15 * point.volatility**2:
                return
            weights = self._step(cone, weights, covariances, errors / norm, norm)
            if not weights.min() > 0:
                return

    def _step(self, cone: Cone, weights: Array, covariances: Array, direction: Array, norm: float) -> Array:
        # After a step of length k, the errors are exactly norm * (direction + k * linear + k**2 * square).
        moved = covariance_times(cone.moments, direction)
        square = direction * moved - (direction @ moved) * cone.budgets
        linear = weights * moved + direction * covariances - 2 * (weights @ moved) * cone.budgets
        # A unit of length that keeps the coefficients near 1, whatever the size of the covariance and the errors.
        unit = norm / max(float(np.abs(linear).max()), math.sqrt(norm * np.abs(square).max()), norm)
        square, linear = square * (unit * unit / norm), linear * (unit / norm)
        cross = linear @ linear + 2 * square @ direction
        cubic = np.array([square @ square, 2 * square @ linear, cross, 2 * linear @ direction]).tolist()
        lengths = _real_roots([*cubic, 1 - self.rate**2])
        if not lengths.size:
            # No step attains the rate: go half way to where the errors are as large as now.
            lengths = _real_roots(cubic) / 2
            lengths = lengths[lengths * cubic[-1] < 0]
        step = unit * lengths[np.abs(lengths).argmin()] * direction if lengths.size else 0.0 * direction
        inside = weights + 0.9 / max(float(np.max(-step / weights)), 0.9) * step
        return inside / inside.sum()


def _real_roots(coefficients: list[float]) -> Array:
    roots = np.roots(coefficients)
    return roots.real[roots.imag == 0]
