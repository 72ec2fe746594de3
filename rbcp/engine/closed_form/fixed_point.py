"""Fassino and Uberti's fixed-point iteration."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rbcp.engine.closed_form.line_search import Iterate, LineSearch
from rbcp.engine.closed_form.newton import Newton, newton_points
from rbcp.engine.closed_form.smooth import Cone, Point, Run, require_plain
from rbcp.engine.oracles.moments import covariance_times
from rbcp.engine.problem import Method, Problem, Settings, Solution
from rbcp.errors import InputError
from rbcp.risk.measure import Traits, check_number
from rbcp.support.arrays import Array
from rbcp.support.deadline import STOPS, stopped_by
from rbcp.support.progress import Iteration, Status

_PATIENCE = 50


class _Patience:
    """Counts the steps, and says when the errors have stopped shrinking at anything like the rate."""

    def __init__(self, rate: float, tol: float) -> None:
        self.most = max(3000, math.ceil(2 * math.log(tol) / math.log(rate)))
        self.factor, self.earlier, self.steps = max(0.9, rate**10), math.inf, 0

    def spent(self, norm: float) -> bool:
        if self.steps % _PATIENCE == 0:
            if norm > self.factor * self.earlier:
                return True
            self.earlier = norm
        self.steps += 1
        return self.steps >= self.most


@dataclass(frozen=True)
class FixedPoint(Method):
    """Move the weights along the errors of their contributions, so that those shrink by ``rate`` a step.

    For volatility the length of a step is a root of a quartic; for any other measure it is searched for.
    It can stall, as it will at a kink of the measure. The result then has a note, and the default method finishes it.
    """

    rate: float = 0.5

    def __post_init__(self) -> None:
        if not 0 < check_number(self.rate, "The rate") < 1:
            raise InputError(f"The rate is {self.rate:g} but must lie strictly between 0 and 1.")

    def _run(self, problem: Problem, settings: Settings) -> Solution:
        require_plain(problem, settings, "fixed-point")
        if not problem.measure.homogeneous:
            raise InputError(
                f"The method 'fixed-point' needs contributions that sum to the risk, and those of {problem.measure!r} "
                "do not. Use the default method."
            )
        if not Traits(problem.measure).closed_form(problem.market):
            from rbcp.engine.cutting_planes import Tuned

            return self._searched(problem, settings, Tuned())
        cone = Cone(problem, settings, "fixed-point")
        if cone.drift.any():
            return self._searched(problem, settings, Newton())
        cone.require_risky_assets()
        run = Run(cone, settings)
        status = run.follow(self._points(cone, cone.start(settings.start, np.ones(len(cone.held))), settings.tol))
        if status is not Status.STALLED:
            return run.solution(status, "fixed-point")
        assert run.primal is not None
        note = f"The fixed-point iteration stalled after {len(run.history)} steps. Newton's method went on from there."
        status = run.follow(newton_points(cone, cone.exposures(run.primal.sizes)))
        return run.solution(status, "fixed-point, then newton", (note,))

    def _searched(self, problem: Problem, settings: Settings, default: Method) -> Solution:
        history = list(settings.earlier)
        primal: Iterate | None = None
        dual, gap, status = primal, 1.0, Status.STALLED
        patience = _Patience(self.rate, settings.tol)
        try:
            for here in LineSearch(problem, self.rate).iterates(settings.start):
                # Within tol, rounding can no longer rank the points, and the later has the better shares.
                within = 1 - here.lower / here.upper <= settings.tol
                primal = here if primal is None or within or here.upper < primal.upper else primal
                dual = here if dual is None or within or here.lower > dual.lower else dual
                gap = max(1 - dual.lower / primal.upper, 0.0)
                settings.record(history, dual.lower, primal.upper, gap)
                status = settings.limit_after(len(history)) or Status.STALLED
                met = within and here.norm <= settings.tol * here.evaluation.risk
                if met or status is not Status.STALLED or patience.spent(here.norm):
                    break
        except STOPS as stop:
            status = stopped_by(stop)
        status = Status.CONVERGED if gap <= settings.tol else status
        if status is not Status.STALLED:
            return _solution(problem, status, primal, dual, gap, history)
        # A point that is still far off is a worse start than the default method's own.
        start = settings.start if primal is None or gap > 0.1 else primal.evaluation.exposures
        finished = default._run(problem, replace(settings, start=start, earlier=tuple(history)))
        note = f"The fixed-point iteration stalled after {len(history)} steps. The default method finished the solve."
        return replace(finished, method=f"fixed-point, then {finished.method}", notes=(*finished.notes, note))

    def _points(self, cone: Cone, weights: Array, tol: float) -> Iterator[Point]:
        weights, patience = weights / weights.sum(), _Patience(self.rate, tol)
        while weights.min() > 0:
            point = cone.require_risk(cone.at(weights))
            yield point
            covariances = point.slope * point.volatility
            errors = weights * covariances - point.volatility**2 * cone.budgets
            norm = math.hypot(*errors.tolist())
            if patience.spent(norm) or norm <= 1e-15 * point.volatility**2:
                return
            weights = self._step(cone, weights, covariances, errors / norm, norm)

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


def _solution(
    problem: Problem, status: Status, primal: Iterate | None, dual: Iterate | None, gap: float, history: list[Iteration]
) -> Solution:
    if primal is None or dual is None:
        return Solution(status, "fixed-point", None, math.nan, 0 * problem.budgets, math.nan, math.nan, tuple(history))
    best, cut = primal.evaluation, dual.evaluation.cut
    return Solution(
        status,
        "fixed-point",
        best.exposures / problem.level(best.exposures),
        primal.upper,
        cut.marginal,
        dual.lower,
        gap,
        tuple(history),
        effective_scenarios=best.effective_scenarios,
        worst_share=best.worst_share,
        scenario_weights=cut.scenario_weights,
    )


def _real_roots(coefficients: list[float]) -> Array:
    roots = np.roots(coefficients)
    return roots.real[roots.imag == 0]
