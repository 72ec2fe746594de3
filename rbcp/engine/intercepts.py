"""The risk budgeting programme of a measure that is not homogeneous, whose cuts have intercepts."""

import numpy as np

from rbcp.engine.log_budget import LogBudget
from rbcp.engine.loop import Trial
from rbcp.engine.master.certificate import normalised
from rbcp.engine.oracles.base import Oracle
from rbcp.engine.problem import FAR, BudgetSlack, Problem, RiskNotPositive, Settings
from rbcp.engine.rounding import riskless_asset, riskless_part
from rbcp.support.arrays import Array


class WithIntercepts(LogBudget):
    """The scale of the exposures matters here, and the log-budget constraint may be slack at the least risk."""

    def __init__(self, problem: Problem, oracle: Oracle, settings: Settings) -> None:
        super().__init__(problem, oracle, settings)
        # The best exposures if the log-budget constraint is slack there, and the trials since they were found.
        self._slack_point: Array | None = None
        self._unbeaten = 0
        self._probing = False

    def _probe(self, point: Array) -> Array:
        self._probing = True
        return point

    def evaluate(self, point: Array) -> Trial:
        if self._probing:
            # The risk is bounded below only if it grows far out, so that is where to probe.
            self._probing = False
            return self._trial(point * FAR, interior=False, probe=True)
        size = self.master.size
        if not point[:size].min() > 0:
            return self._trial(point, interior=False, probe=False)
        # The risk need not gain from being scaled down until the log-budget constraint is tight.
        slack, upper = self.budgets @ np.log(point[:size]) > 1e-6, self._upper
        trial = self._trial(point if slack else normalised(point, self.budgets), interior=True, probe=False)
        if not trial.violation:
            if trial.value < upper:
                self._require_risk_far_out(trial)
            if trial.value < upper - 1e-9 * abs(trial.value):
                self._slack_point, self._unbeaten = trial.evaluation.exposures if slack else None, 0
            self._unbeaten += 1
            if self._slack_point is not None and self._unbeaten > 8 + self.master.rows.width:
                self._confirm_slack(self._slack_point)
        return trial

    def _require_risk_far_out(self, trial: Trial) -> None:
        """Raise if a point of next to no risk has none at any scale, as the search would follow it without end."""
        exposures = trial.evaluation.exposures
        if (alone := riskless_asset(self.problem, exposures, trial.evaluation.cut.marginal)) is not None:
            raise RiskNotPositive(alone)
        if trial.value <= 1e-9 * (np.abs(exposures) @ self._scales):
            far = self.oracle.evaluate(exposures * FAR)
            if (found := riskless_part(self.problem, self.oracle, far, self._scales)) is not None:
                raise RiskNotPositive(found)

    def _confirm_slack(self, exposures: Array) -> None:
        """Raise if these exposures have less risk than their multiple at which the log-budget constraint is tight."""
        self._slack_point, tight = None, exposures / self.problem.level(exposures)
        if self.oracle.evaluate(exposures).risk < min(self.oracle.evaluate(tight).risk, 0.0):
            raise BudgetSlack(exposures)

    def gap(self, lower: float, upper: float) -> float:
        # The risk can be near zero or below, so the gap is taken against its homogeneous part.
        assert self._certificate is not None
        intercept = (self._certificate.lower_bound - self._certificate.product) * self.coordinates.unit
        return (upper - lower) / (upper - intercept)
