"""The fully invested programme in the Pyomo master, for the cutting-plane loop."""

import math

import highspy
import numpy as np

from rbcp.engine.invested.narrowing import narrowed
from rbcp.engine.invested.programme import Invested, Minimum, Outgrown
from rbcp.engine.invested.refinement import refined
from rbcp.engine.limit_rows import LimitRows
from rbcp.engine.limits import LimitsUnmet
from rbcp.engine.loop import Programme, Run, Trial
from rbcp.engine.master.linear_programme import LinearProgramme
from rbcp.engine.master.model import Master
from rbcp.engine.master.solvers.base import Answer
from rbcp.engine.oracles.base import Coordinates, Cut, not_convex
from rbcp.support.arrays import Array

# A step gains at most ten units, so an objective that has gained this many would take too long.
_OUTGROWN = 100.0
# Where the limits force this many units on it, the gap is below the tolerance of HiGHS.
_FORCED = 1e6
# After this many iterations without progress, the master's solutions are refined: each, and later one in so many.
_IDLE = 10
_FAR = 1e3
# An asset is huge if the master's variable stands for less weight than this.
HUGE = 1e-3


class InvestedMaster(Programme):
    """The master's variables are the weights over the programme's ``factors``, and its risk is in its ``unit``."""

    def __init__(self, programme: Invested, *, adapts: bool = False) -> None:
        self.programme, domain, self._adapts = programme, programme.domain, adapts
        assets = len(domain.lower)
        self.factors = factors = programme.factors
        self.lower, self.upper = domain.lower / factors, domain.upper / factors
        self.master = Master(factors, free=bool(domain.lower.min() < 0))
        coordinates = Coordinates(assets, np.arange(assets), factors, programme.unit)
        self.limits = LimitRows(programme.limits, coordinates, self.master)
        self.master.model.net.bounds = 1.0, 1.0
        for variable, lower, upper in zip(self.master.variables, self.lower, self.upper, strict=True):
            variable.bounds = float(lower), float(upper)
        self._linear = LinearProgramme(self.master)
        self._linear.highs.changeColsBounds(assets, np.arange(assets, dtype=np.int32), self.lower, self.upper)
        self._linear.add_rows(factors[None], 1.0, 1.0, lasting=True)
        for slope in () if programme.cuts is None else programme.cuts:
            self.master.add_cut(slope * factors / programme.unit, lasting=True)
        self.bound, self.multipliers = -math.inf, np.zeros(0)
        self._within = domain  # Nothing outside it is better than the best trial.
        self._point: Array | None = None
        self.best: Trial | None = None  # Of those that met the limits.
        self._idle, self._gap = 0, math.inf  # For how many iterations in a row the gap has stayed at this.

    def add_cut(self, cut: Cut) -> int:
        unit = self.programme.unit
        return self.master.add_cut(cut.marginal * self.factors / unit, cut.intercept / unit)

    def evaluate(self, point: Array) -> Trial:
        weights = self.programme.domain.snapped(point * self.factors, self.factors)
        programme = self.programme
        weights = programme.limits.settled(weights)
        evaluation = programme.oracle.evaluate(weights)
        wild = (evaluation.cut.marginal * self.factors < -1e8 * programme.unit) & (weights == 0) & (self.upper > 0)
        if wild.any():
            # Without the asset, a scenario in which it gains enormously counts. A trace of the asset ends that.
            weights = programme.domain.snapped(weights + 1e-13 * self.factors * wild, self.factors)
            evaluation = programme.oracle.evaluate(weights)
        self._audit(weights, evaluation.risk)
        row = self.add_cut(evaluation.cut)
        violation = self.limits.violation(weights)
        if self._adapts and not violation and evaluation.risk < -_OUTGROWN * programme.unit:
            raise Outgrown(met=True)
        trial = Trial(weights / self.factors, evaluation, evaluation.risk, violation, row)
        if not violation and (self.best is None or trial.value < self.best.value):
            self.best = trial
        return trial

    def _audit(self, weights: Array, risk: float) -> None:
        """Raise if a cut overstates this risk by more than rounding can."""
        programme, rows, point = self.programme, self.master.rows, weights / self.factors
        if programme.sizes is None:
            return
        cuts = rows.live[rows.is_cut[rows.live] > 0]
        slopes, constants = rows.slopes[cuts], rows.constants[cuts]
        terms = np.abs(slopes) @ np.abs(point) + np.abs(constants) + programme.sizes.at(weights) / programme.unit
        if (slopes @ point + constants - risk / programme.unit > 1e-6 * terms).any():
            raise not_convex()

    def suggest(self, multipliers: Array) -> None:
        """Take multipliers for the rows from anywhere. They count only for the bound that they prove."""
        rows = self.master.rows
        multipliers = rows.netted(multipliers)
        if not (total := multipliers @ rows.is_cut) > 0:
            return
        self.master.note_use(multipliers)
        multipliers /= total
        slope = multipliers @ rows.slopes / self.factors
        bound = self._within.least(slope) + float(multipliers @ rows.constants)
        if bound > self.bound:
            self.bound, self.multipliers = bound, multipliers

    def lower_bound(self, gap: float) -> float:
        self._idle, self._gap = self._idle + 1 if gap > 0.99 * self._gap else 0, gap
        answer = self._linear.solve()
        # Without short sales a trace more of a huge asset mostly closes the gap, for the whole domain.
        waited = self._idle % _IDLE == 2 and (self._idle > _IDLE or self.lower.min() < 0)
        if self.best is not None and (waited or answer is None) and self.factors.min() < HUGE:
            self._narrow(self.best)
            answer = self._linear.solve()
        due = self._idle >= _IDLE and (self._idle < 4 * _IDLE or not self._idle % _IDLE)
        if due and self.best is not None and math.isfinite(gap):
            rough = answer or Answer(self.best.point, self.multipliers)
            self.suggest(rough.multipliers)
            answer = refined(self.master.rows, self.factors, (self.lower, self.upper), rough) or answer
        self._point = None if answer is None else answer.point
        if answer is not None:
            self.suggest(answer.multipliers)
        else:
            self._linear.highs.run()
            if self._linear.highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
                raise LimitsUnmet
        if self._adapts and self.bound > _FORCED:
            raise Outgrown(met=self.best is not None)
        self.master.drop_idle_rows()
        return self.bound * self.programme.unit

    def _narrow(self, best: Trial) -> None:
        huge = np.argsort(self.factors)[: np.count_nonzero(self.factors < HUGE)]
        for asset in huge if self._within is self.programme.domain else ():
            for step in (-1.0, 1.0):  # The cuts near the best point are too flat to show how fast the risk rises.
                point = np.clip(best.point + step * np.eye(1, len(best.point), asset)[0], self.lower, self.upper)
                self.add_cut(self.programme.oracle.evaluate(point * self.factors).cut)
        level = (best.value + abs(best.value)) / self.programme.unit + 1
        self._within = narrowed(self._within, self.master.rows, self.factors, huge, level)
        self.suggest(self.multipliers)

    def master_point(self) -> Array | None:
        if self._point is None or self.best is None:
            return self._point
        # Far out, a cut is too steep for HiGHS. One from the way there serves as well.
        way = self._point - self.best.point
        return self._point if np.abs(way).max() <= _FAR else self.best.point + _FAR / np.abs(way).max() * way

    def gap(self, lower: float, upper: float) -> float:
        return self.programme.gap(lower, upper)

    def minimum(self, run: Run) -> Minimum:
        """What a run of the loop found."""
        best, rows = run.best, self.master.rows
        assert best is not None
        multipliers = rows.padded(self.multipliers)
        marginal = (multipliers * rows.is_cut) @ rows.slopes * self.programme.unit / self.factors
        binding = self.limits.multipliers(multipliers, best.point, 1e-9)
        effective = best.evaluation.effective_scenarios
        return Minimum(best.evaluation.exposures, best.value, marginal, run.gap, len(run.history), binding, effective)
