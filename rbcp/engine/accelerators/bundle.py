"""Better trial points for any measure: a Newton step that respects the cuts."""

import math
from typing import NamedTuple

import numpy as np

from rbcp.engine.accelerators.bfgs import update_metric
from rbcp.engine.accelerators.start import scaled_covariance
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.loop import Trial
from rbcp.engine.master.barrier import Barrier, solve_barrier
from rbcp.engine.master.intercepts import solve_with_intercepts
from rbcp.support.arrays import Array, Indices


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
        self.multipliers = np.zeros(0)
        self._prices = np.ones(len(programme.limits.limits.convex) + 1)  # Of the risk and of each convex limit.
        self._penalty = 1.0
        self._price: float | None = None  # Of the log-budget constraint, where the measure is not homogeneous.

    def __call__(self, trial: Trial) -> Array | None:
        self.observe(trial)
        return self.step()

    def observe(self, trial: Trial, *, force: bool = False) -> None:
        """Learn from a trial, and move the centre there if it is better, or if forced to."""
        rows, homogeneous = self.programme.master.rows, self.programme.oracle.homogeneous
        # Without homogeneity the slope can vanish along the point, and the intercept then gives the scale.
        scale = max(float(rows.slopes[trial.row] @ trial.point), -rows.constants[trial.row])
        if not (scale > 0 and math.isfinite(trial.value + trial.violation)):
            return
        new, old = Centre(trial, scale, trial.point / scale, [trial.row, *self.programme.limits.tangents]), self.centre
        if old is not None and self._metric is not None and not self.exact:
            step = new.point - old.point if homogeneous else (trial.point - old.trial.point) / old.scale
            update_metric(self._metric, step, self._prices @ (rows.slopes[new.rows] - rows.slopes[old.rows]))
        if old is None or force or self._improves(trial, old):
            self.centre = new
            if not homogeneous and old is not None and self._metric is not None:
                self._metric *= new.scale / old.scale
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
            # That of half the squared volatility, at the scale where the volatility is 1. An intercept shows
            # curvature along the point too: for a quadratic, twice its size.
            along = 1 - 2 * self.programme.master.rows.constants[self.centre.trial.row] / self.centre.scale
            self._metric = along * covariance / max(float(self.centre.point @ covariance @ self.centre.point), 1e-12)
        return self._metric

    def _solve(self, centre: Centre, live: Indices, guess: Indices) -> Barrier | None:
        budgets, rows, point = self.programme.budgets, self.programme.master.rows, centre.point
        if self.programme.oracle.homogeneous:
            level = centre.trial.value / (self.programme.coordinates.unit * centre.scale)
            slopes, bounds = rows.slopes[live], level * rows.is_cut[live]
            return solve_barrier(
                budgets, point, slopes, bounds, guess, hessian=self.metric, centre=point, accuracy=0.05
            )
        price, hessian = self._price or centre.scale, self.metric / centre.scale
        found = solve_with_intercepts(budgets, rows, centre.trial.point, price, guess, hessian)
        solved, self._price = found or (None, None)
        return solved

    def step(self, live: Indices | None = None) -> Array | None:
        """The next trial point, under all rows or the given ones; for a homogeneous measure, at the centre's scale."""
        centre, programme = self.centre, self.programme
        if centre is None:
            return None
        rows = programme.master.rows
        live = rows.live if live is None else live
        guess = np.flatnonzero(rows.padded(self.multipliers)[live])
        try:
            solved = self._solve(centre, live, guess)
        except np.linalg.LinAlgError:
            solved = None
        if solved is None:
            self._metric, self.exact = None, False
            programme.require_room()
            return None
        self.multipliers = rows.spread(solved.multipliers, live[solved.active])
        programme.suggest(self.multipliers)
        if programme.limits.limits:
            self._prices[1:] = programme.limits.convex_multipliers(self.multipliers)
            needed = 2 * (self.multipliers @ (1 - rows.is_cut)) * centre.point.sum()
            self._penalty = max(needed, (self._penalty + needed) / 2)
        return solved.point
