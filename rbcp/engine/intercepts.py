"""The risk budgeting programme of a measure that is not homogeneous, whose cuts have intercepts."""

from dataclasses import replace

import numpy as np

from rbcp.engine.differences import Differences
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.loop import Run, Trial
from rbcp.engine.master.certificate import Certificate, normalised
from rbcp.engine.master.forms import FormsMaster
from rbcp.engine.master.intercepts import Anchor
from rbcp.engine.master.solvers import make_solver
from rbcp.engine.master.solvers.base import Solver
from rbcp.engine.master.solvers.intercepts import InterceptSolver
from rbcp.engine.oracles.base import Oracle
from rbcp.engine.problem import FAR, NEGLIGIBLE_RISK, BudgetSlack, Problem, RiskNotPositive, Settings, Solution
from rbcp.engine.rounding import price_rounding, riskless_asset, riskless_part
from rbcp.support.arrays import EPSILON, Array
from rbcp.support.progress import Status


class WithIntercepts(LogBudget):
    """The scale of the exposures matters here, and the log-budget constraint may be slack at the least risk.

    The gap is relative to the part of the risk that grows with the positions. That can be below the last digit of
    the risk, so points and bounds are compared by their ``differences``.
    """

    def __init__(self, problem: Problem, oracle: Oracle, settings: Settings) -> None:
        super().__init__(problem, oracle, settings)
        self.differences = Differences(self.master.rows, self.coordinates.unit)
        # The best trial, or the latest that meets the log-budget constraint while none has met the limits.
        self._leader: Trial | None = None
        # A trial as good as the best at which the log-budget constraint is slack, and the trials since it was found.
        self._slack: Trial | None = None
        self._unbeaten = 0
        self._probing = False

    def _make_solver(self) -> None:
        named = self._solver_name != "dual"
        self._solver = make_solver(self._solver_name, self.master) if named else self._default_solver()

    def _default_solver(self) -> Solver:
        return InterceptSolver(self.master, lambda: None if self._leader is None else self.anchor(self._leader))

    def anchor(self, trial: Trial) -> Anchor:
        """The master as it is seen from a trial."""
        return Anchor(trial.point, self.differences.errors(trial), self._negligible(trial))

    def slacks(self) -> Array:
        assert self._leader is not None
        return np.where(self.master.rows.is_cut > 0, self.differences.errors(self._leader), super().slacks())

    def doubt(self, trial: Trial) -> float:
        """The rounding in a trial's scale, which is large where a form nearly cancels."""
        if not isinstance(master := self.master, FormsMaster):
            return EPSILON
        terms = np.abs(master.matrix) @ np.abs(trial.point[master.exposures])
        return EPSILON * float(self.budgets @ (terms / trial.point[: master.size]))

    def _negligible(self, trial: Trial) -> float:
        """A price of the log-budget constraint that counts as none. Only a negative risk can leave it slack."""
        sizes = np.abs(trial.point[self.master.exposures])
        unresolved = NEGLIGIBLE_RISK * float(sizes.sum())
        unresolved += (
            price_rounding(self.problem.market)
            * float(sizes @ np.abs(self.coordinates.factors))
            / self.coordinates.unit
        )
        # At a kink the risk is steep in the scale.
        unresolved += 1e3 * self.doubt(trial) * abs(float(self.master.rows.slopes[trial.row] @ trial.point))
        return min(unresolved, 1e-4 * max(-trial.value / self.coordinates.unit, 0.0))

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
        # Scaled down until the constraint is tight, a positive risk falls and a negative one stays negative.
        # A run that goes on from another starts at that one's scale.
        keep = self._slack_of(point) and (self._leader.value < 0 if self._leader else self.settings.earlier)
        trial = self._trial(point if keep else normalised(point, self.budgets), interior=True, probe=False)
        if not trial.violation:
            if self._leader is trial:
                self._require_risk_far_out(trial)
            if self._slack is None or not self._as_good(self._slack):
                assert self._leader is not None
                self._slack, self._unbeaten = next(filter(self._as_good, (self._leader, trial)), None), 0
        # Steps come to a curved limit from outside, where it says all the more if they find nothing better.
        if not trial.violation or trial.value >= self._upper:
            self._unbeaten += 1
            if self._slack is not None and self._is_least(self._slack):
                slack, self._slack = self._slack, None
                self.refuse_if_slack(slack.evaluation.exposures)
        return trial

    def _is_least(self, slack: Trial) -> bool:
        """Whether a slack trial has long been as good as the best. A bound that it all but meets shortens the wait."""
        proved = slack.value - self._bound() <= -1e-9 * self._slack_of(slack.point) * slack.value
        return self._unbeaten > 8 + (0 if proved else self.master.rows.width)

    def _slack_of(self, point: Array) -> float:
        """That of the log-budget constraint, up to 1. Next to none counts as none."""
        slack = float(self.budgets @ np.log(point[: self.master.size]))
        return min(slack, 1.0) if slack > 1e-6 else 0.0

    def _as_good(self, trial: Trial) -> bool:
        """Whether a trial is slack, and yet as good as the best. Its excess risk over its slack bounds the price."""
        assert self._leader is not None
        if not (slack := self._slack_of(trial.point)):
            return False
        # Between two slack points, the last digits of the risk need not be fought out.
        digits = 1e-9 * self._slack_of(self._leader.point) * abs(trial.value) / self.coordinates.unit
        return self.differences.rise(self._leader, trial) <= slack * max(2 * self._negligible(self._leader), digits)

    def _trial(self, point: Array, *, interior: bool, probe: bool) -> Trial:
        leader, admissible = self._leader, self._best is not None
        trial = super()._trial(point, interior=interior, probe=probe)
        self.differences.add(trial)
        if interior and (
            leader is None or not admissible or (not trial.violation and self.differences.rise(leader, trial) < 0)
        ):
            self._leader = leader = trial
        if leader is not None and not leader.violation:
            self._upper, self._best = leader.value, leader.point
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

    def refuse_if_slack(self, exposures: Array) -> None:
        """Raise if these, of least risk, have less than their multiple at which the log-budget constraint is tight."""
        if not (level := self.problem.level(exposures)) > 1 + 1e-6 or self.problem.limits.violation(exposures):
            return
        tight = exposures / level
        if self.oracle.evaluate(exposures).risk < min(self.oracle.evaluate(tight).risk, 0.0):
            raise BudgetSlack(exposures)

    def _audit(self) -> None:
        super()._audit()
        if self._best is not None and self._slack_of(self._best) and self.present_gap <= self.tol:
            # Weights stand for their multiple at which the constraint is tight, so that must close the gap.
            leader, self._leader = self._leader, None
            tight = self._trial(normalised(self._best, self.budgets), interior=True, probe=False)
            self._leader = leader if tight.violation else tight

    def _growing(self, certificate: Certificate) -> float:
        """The best risk less the intercept of a certificate's bound."""
        assert self._leader is not None
        rows, multipliers = self.master.rows, certificate.multipliers
        count = len(multipliers)
        parts = rows.slopes[:count] @ self._leader.point + self.differences.errors(self._leader)[:count]
        deducted = certificate.product + float(multipliers @ rows.constants[:count]) - certificate.lower_bound
        return float((multipliers * rows.is_cut[:count]) @ parts) + max(deducted, 0.0)

    def _stronger(self, offered: Certificate | None, allowance: float) -> Certificate | None:
        known = self._certificate
        if known is None or offered is None or self._leader is None:
            return super()._stronger(offered, allowance)
        return min(offered, known, key=lambda certificate: self._growing(certificate) - certificate.product)

    def gap(self, lower: float, upper: float) -> float:
        assert self._certificate is not None
        assert self._leader is not None
        product = self._certificate.product
        # What a point gains within the limits' tolerance can exceed a tiny price, and must not hide its slack.
        least = product * float(np.exp(self.budgets @ np.log(self._leader.point[: self.master.size])))
        return 1 - product / max(self._growing(self._certificate), least, product)

    def rounding(self) -> float:
        if self._best is None or self._certificate is None:
            return 0.0
        rows, sizes, (multipliers, _, product, _) = self.master.rows, np.abs(self._best), self._certificate
        mixed = EPSILON * float(multipliers @ np.abs(rows.slopes[: len(multipliers)]) @ sizes) / product
        # Where a gain cancels the spread, each slope is a small difference. Only forms pay for its error in full.
        own = min(EPSILON * float(sizes[self.master.exposures].sum()) / product, 1.0) * (self._upper < 0)
        least = max(mixed, own**2 if self.problem.forms is None else own, min(super().rounding(), self.tol))
        # The product of a poor bound can be tiny too, and then the gap is far above this cap.
        return min(least, 1e-3)

    def solution(self, run: Run, method: str) -> Solution:
        found = super().solution(run if run.best is None else replace(run, best=self._leader), method)
        slack = self._best is not None and self._slack_of(self._best) and run.status is not Status.CONVERGED
        if not slack or found.exposures is None or self._certificate is None:
            return found
        # The gap is that of the weights, which stand for their multiple at which the constraint is tight.
        if run.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
            return replace(found, gap=max(found.gap, 1.0))
        more = self.oracle.evaluate(found.exposures / self.problem.level(found.exposures)).risk - found.risk
        growing = self._growing(self._certificate) + more / self.coordinates.unit
        gap = 1 - self._certificate.product / growing if growing > 0 else 0.0
        return replace(found, gap=max(found.gap, gap))
