"""The start and the bundle step of the programme with forms, for any measure."""

import math

import numpy as np

from rbcp.engine.accelerators.bfgs import update_metric
from rbcp.engine.accelerators.bundle import Bundle, Centre
from rbcp.engine.accelerators.start import scaled_covariance
from rbcp.engine.forms.newton import solve_forms
from rbcp.engine.forms.programme import OnForms
from rbcp.engine.loop import Trial
from rbcp.support.arrays import Array, Indices

_NONE: Indices = np.empty(0, dtype=np.intp)


def starting_point(programme: OnForms, exposures: Array | None, admissible: Array) -> Array:
    """The caller's start if its forms are positive, or else the volatility portfolio within the linear limits."""
    master, coordinates = programme.master, programme.coordinates
    if exposures is not None:
        given = exposures[coordinates.held] / coordinates.factors
        given = given if master.free else np.abs(given)
        if (master.matrix @ given).min() > 0:
            return master.placed(given)
    point = admissible[coordinates.held] / coordinates.factors
    point /= np.exp(master.budgets @ np.log(master.matrix @ point))
    covariance = _covariance(programme)
    step = solve_forms(master, point, float(point @ covariance @ point), _NONE, covariance)
    return master.placed(point if step is None or (master.matrix @ step.exposures).min() <= 0 else step.exposures)


def _covariance(programme: OnForms) -> Array:
    covariance = scaled_covariance(programme)
    covariance.flat[:: len(covariance) + 1] += 1e-4
    return covariance


class FormsBundle(Bundle):
    """The step has the least risk that the cuts allow under the log-budget constraint, plus a quadratic term.

    That term has the Hessians of the risk and of the convex limits where all are known, and else a BFGS estimate.
    """

    def __init__(self, programme: OnForms) -> None:
        super().__init__(programme, 1.0)
        self.programme, self._columns = programme, programme.master.exposures
        self._metric: Array | None = None
        self._exact, self._active = False, _NONE
        programme.guided = True

    def _candidate(self, trial: Trial, rows: list[int]) -> Centre | None:
        known = math.isfinite(trial.value + trial.violation)
        return Centre(trial, 1.0, trial.point[self._columns], rows, trial.violation) if known else None

    def _risk(self, centre: Centre) -> float:
        """The size of the risk, which an intercept may cancel."""
        row = centre.trial.row
        return max(float(self.rows.slopes[row] @ centre.trial.point), -float(self.rows.constants[row]), 1e-100)

    def _learn(self, old: Centre, new: Centre) -> None:
        if self._metric is not None and not self._exact:
            change = self._prices @ (self.rows.slopes[new.rows] - self.rows.slopes[old.rows])
            update_metric(self._metric, new.point - old.point, change[self._columns])

    def _moved(self, old: Centre | None, new: Centre) -> None:
        prices = self._prices[1:] * (self._metric is not None)
        hessian = self.programme.hessian(new.trial.evaluation, prices)
        self._exact = hessian is not None
        if self._exact:
            self._metric = hessian

    def _allowance(self) -> float:
        # Newton's last steps gain less than the rounding error of the risk, but still tighten the bound.
        return 1e-14 * self._risk(self.centre) if self._exact and self.centre else 0.0

    def _solve(self, centre: Centre, live: Indices) -> tuple[Array, Array] | None:
        risk, point = self._risk(centre), centre.point
        if self._metric is None:
            covariance = _covariance(self.programme)
            self._metric = covariance * (risk / float(point @ covariance @ point))
        step = solve_forms(self.programme.master, point, risk, self._active, self._metric, point)
        if step is None:
            return None
        self._active = step.active
        return step.exposures, step.multipliers

    def _proposal(self, centre: Centre, found: Array, needed: float) -> Array:
        programme, rows = self.programme, self.rows
        if self.limits.limits:
            needed = (needed - 2 * self.multipliers[: programme.master.size].sum()) * np.abs(centre.point).sum()
            self._penalty = max(needed, (self._penalty + needed) / 2)
        proposal, cuts = programme.master.placed(found), rows.live[rows.is_cut[rows.live] > 0]
        promised = float((rows.slopes[cuts] @ proposal + rows.constants[cuts]).max())
        gain = centre.trial.value / programme.coordinates.unit - promised
        programme.guided = abs(gain) > programme.tol * self._risk(centre) or bool(centre.violation)
        return proposal

    def _failed(self) -> None:
        self._metric, self._exact, self._active = None, False, _NONE
        self.programme.guided = False
