"""Better trial points for any measure: a Newton step that respects the cuts."""

import math
from typing import NamedTuple

import numpy as np

from rbcp.arrays import Array
from rbcp.master.barrier import solve_barrier
from rbcp.methods.bfgs import update_metric
from rbcp.methods.log_budget import LogBudget
from rbcp.methods.loop import Trial
from rbcp.methods.start import scaled_covariance


class Centre(NamedTuple):
    """A trial, scaled so that its cut's slope times its point is 1; ``rows`` are its cut and its tangents."""

    trial: Trial
    scale: float
    point: Array
    rows: list[int]


class Bundle:
    """A variable-metric proximal bundle method.

    The step from the best point so far gains the most log-budget that the cuts allow at that point's
    risk, less a quadratic term. Where the risk is smooth, one cut is active and this is Newton's step.
    At a kink, the cuts on its two sides hold the step to it. A step that fails leaves a cut that
    shortens the next one, so there is no line search. The metric is the oracle's Hessian where it has
    one, and otherwise starts from the covariance and learns by the BFGS update.
    """

    def __init__(self, programme: LogBudget) -> None:
        self.programme = programme
        self.centre: Centre | None = None
        self._metric: Array | None = None
        self.exact = False
        self._multipliers = np.zeros(0)
        self._prices = np.ones(len(programme.limits.limits.convex) + 1)  # Of the risk and of each convex limit.
        self._penalty = 1.0

    def __call__(self, trial: Trial) -> Array | None:
        self.observe(trial)
        return self.step()

    def observe(self, trial: Trial) -> None:
        """Learn from a trial, and move the centre there if it is better."""
        slopes = self.programme.master.rows.slopes
        scale = float(slopes[trial.row] @ trial.point)
        if not (scale > 0 and math.isfinite(trial.value + trial.violation)):
            return
        new, old = Centre(trial, scale, trial.point / scale, [trial.row, *self.programme.limits.tangents]), self.centre
        if old is not None and self._metric is not None and not self.exact:
            update_metric(self._metric, new.point - old.point, self._prices @ (slopes[new.rows] - slopes[old.rows]))
        if old is None or self._improves(trial, old):
            self.centre = new
            hessian = self._hessian(new)
            self.exact = hessian is not None
            if self.exact:
                self._metric = hessian

    def _improves(self, trial: Trial, old: Centre) -> bool:
        rise = (trial.value - old.trial.value) / (old.scale * self.programme.coordinates.unit)
        return rise + self._penalty * (trial.violation - old.trial.violation) < 0

    def _hessian(self, centre: Centre) -> Array | None:
        programme = self.programme
        evaluation, coordinates = centre.trial.evaluation, programme.coordinates
        hessian = programme.oracle.hessian(evaluation)
        if hessian is None:
            return None
        hessian = hessian / coordinates.unit
        for limit, row, price in zip(programme.limits.limits.convex, centre.rows[1:], self._prices[1:], strict=True):
            if price and self._metric is not None:
                if (part := limit.hessian(evaluation.exposures)) is None:
                    return None
                hessian += part * (price / programme.limits.divisor(row))
        return coordinates.quadratic(hessian) * centre.scale

    @property
    def metric(self) -> Array:
        if self._metric is None:
            assert self.centre is not None
            covariance = scaled_covariance(self.programme)
            # That of half the squared volatility, at the scale where the volatility is 1.
            self._metric = covariance / max(float(self.centre.point @ covariance @ self.centre.point), 1e-12)
        return self._metric

    def step(self) -> Array | None:
        """The next trial point, at the centre's scale."""
        centre, programme = self.centre, self.programme
        if centre is None:
            return None
        rows = programme.master.rows
        live = rows.live
        level = centre.trial.value / programme.coordinates.unit
        bounds = (level * rows.is_cut[live] - rows.constants[live]) / centre.scale
        guess = np.flatnonzero(rows.padded(self._multipliers)[live])
        try:
            solved = solve_barrier(
                programme.budgets,
                centre.point,
                rows.slopes[live],
                bounds,
                guess,
                hessian=self.metric,
                centre=centre.point,
                accuracy=0.05,
            )
        except np.linalg.LinAlgError:
            solved = None
        if solved is None:
            self._metric, self.exact = None, False
            programme.require_room()
            return None
        self._multipliers = rows.spread(solved.multipliers, live[solved.active])
        programme.suggest(self._multipliers)
        if programme.limits.limits:
            self._prices[1:] = programme.limits.convex_multipliers(self._multipliers)
            needed = 2 * (self._multipliers @ (1 - rows.is_cut)) * centre.point.sum()
            self._penalty = max(needed, (self._penalty + needed) / 2)
        return solved.point
