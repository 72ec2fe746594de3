"""The risk budgeting programme: least risk subject to the log-budget constraint."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rbcp.engine.admissible import admissible_in, pulled_inside
from rbcp.engine.limit_rows import LimitRows
from rbcp.engine.loop import Programme, Run, Trial
from rbcp.engine.master.certificate import Certificate, certify, normalised, stronger
from rbcp.engine.master.model import Master
from rbcp.engine.master.solvers import make_solver
from rbcp.engine.oracles.base import Coordinates, Cut, Evaluation, Oracle, not_convex
from rbcp.engine.problem import Planes, Problem, Pull, RiskNotPositive, Settings, Solution
from rbcp.engine.rounding import guiding_scales, riskless_part
from rbcp.support.arrays import EPSILON, Array, Indices
from rbcp.support.progress import Status

if TYPE_CHECKING:
    from rbcp.engine.master.linear_programme import LinearProgramme

# A run gives up after this many trials in a row whose sides cancel, and one more for each variable.
_ADRIFT = 30
_NEARLY_INSIDE = 1e-2


class LogBudget(Programme):
    """The master works in scaled coordinates and in risk per ``unit``; bounds are in the caller's units."""

    def __init__(self, problem: Problem, oracle: Oracle, settings: Settings, *, auxiliary: bool = False) -> None:
        self.problem, self.oracle, self.settings, self.tol = problem, oracle, settings, settings.tol
        self._scales = (
            guiding_scales(problem.market, problem.measure, problem.sides) if problem.scales is None else problem.scales
        )
        self._set_up(auxiliary=auxiliary)
        self.master.add_log_budget(self.budgets)
        self.limits = LimitRows(problem.limits, self.coordinates, self.master)
        self._solver_name = "dual" if settings.solver == "auto" else settings.solver
        self._make_solver()
        self._cuts: dict[int, Cut] = {}
        self._certificate: Certificate | None = None
        self._point: Array | None = None
        self._upper, self._solved = math.inf, False
        self._best: Array | None = None
        self._latest: Array | None = None
        self._strays: list[Array] = []  # The latest trials, for as long as their sides have cancelled under limits.
        self.refuted: list[int] = []  # Rows that were seen to be invalid.
        self.shift = problem.shift * self.coordinates.total(problem.limits.normal) / self.coordinates.unit
        self._minimum_risk: LinearProgramme | None = None
        self.learn(settings.planes)

    def learn(self, planes: Planes) -> None:
        """Take the cuts and tangents of another run."""
        for cut in planes.cuts:
            self.add_cut(cut)
        for tangent in planes.tangents:
            self.limits.add_tangent(*tangent)

    def probe(self, point: Array) -> None:
        """Raise if this point is admissible and has no risk. It is no trial, and may leave assets out."""
        self._trial(point, interior=False, probe=True)

    def _set_up(self, *, auxiliary: bool) -> None:
        self.coordinates = Coordinates.scaled(self._scales, self.problem.budgets, self.problem.signs)
        self.budgets = self.problem.budgets[self.coordinates.held]
        self.master = Master(self.coordinates.factors, auxiliary=auxiliary)

    def _make_solver(self) -> None:
        self._solver = make_solver(self._solver_name, self.master)

    def hessian(self, evaluation: Evaluation, prices: Array, bends: list[Array | None]) -> Array | None:
        """That of the risk in the master's exposures, if it is known, as are the ``bends`` of limits with a price."""
        if any(price and bend is None for price, bend in zip(prices, bends, strict=True)):
            return None
        hessian = self.oracle.hessian(evaluation)
        return None if hessian is None else self.coordinates.quadratic(hessian / self.coordinates.unit)

    def add_cut(self, cut: Cut, *, lasting: bool = False) -> int:
        """Put a cut into the master, and return its row."""
        unit = self.coordinates.unit
        slope = self.master.placed(self.coordinates.slope(cut.marginal) / unit + self.shift)
        if self.master.rows.width > len(slope):
            slope = np.append(slope, cut.auxiliary)
        row = self.master.add_cut(slope, cut.intercept / unit, lasting=lasting)
        self._cuts[row] = cut
        return row

    def suggest(self, multipliers: Array, allowance: float = 0.0) -> None:
        """Take multipliers from anywhere, if the bound that they prove is within ``allowance`` of the best."""
        if self.refuted:
            multipliers = self.master.rows.padded(multipliers)
            multipliers[self.refuted] = 0.0
        self.master.note_use(multipliers)
        self._certificate = self._stronger(certify(self.master, multipliers), allowance)

    def _stronger(self, offered: Certificate | None, allowance: float) -> Certificate | None:
        return stronger(self._certificate, offered, allowance)

    @property
    def best_point(self) -> Array | None:
        return self._best

    @property
    def present_gap(self) -> float:
        """Between the best bounds so far; infinite while one is missing."""
        if self._certificate is None or self._best is None:
            return math.inf
        return self.gap(self._certificate.lower_bound * self.coordinates.unit, self._upper)

    def slacks(self) -> Array:
        """Of every row at the best point, with its risk as the master's."""
        assert self._best is not None
        rows = self.master.rows
        return rows.is_cut * (self._upper / self.coordinates.unit) - rows.constants - rows.slopes @ self._best

    def _call_oracle(self, point: Array) -> Evaluation:
        return self.oracle.evaluate(self.coordinates.exposures(point[self.master.exposures]))

    def evaluate(self, point: Array) -> Trial:
        interior = point[: self.master.size].min() > 0
        return self._trial(normalised(point, self.budgets) if interior else point, interior=interior, probe=True)

    def _trial(self, point: Array, *, interior: bool, probe: bool) -> Trial:
        """An ``interior`` point meets the log-budget constraint. At a ``probe``, no risk means no solution."""
        evaluation = self._call_oracle(point)
        if not interior and (wild := self._wild(evaluation.cut)).any():
            if probe and not self.problem.limits.violation(evaluation.exposures):
                self._require_risk(evaluation)
            # Without the asset, a scenario in which it gains enormously counts. A trace of the asset ends that.
            point = point.copy()
            point[self.master.exposures] += 1e-6 * np.abs(point).max() * wild
            evaluation = self._call_oracle(point)
        row = self.add_cut(evaluation.cut)
        violation = self.limits.violation(evaluation.exposures)
        value = self._value(evaluation)
        if not violation and probe:
            self._require_risk(evaluation)
        elif probe and not interior and value < 0 and violation < _NEARLY_INSIDE and self.admissible is not None:
            # The linear programme comes to a curved limit from outside, slowly, and no nearer than its tolerance.
            self._require_risk(self.oracle.evaluate(self.inside(evaluation.exposures)))
        if self._certificate is None:
            self.suggest(np.eye(1, row + 1, row)[0])
        if interior:
            self._latest, limits = evaluation.exposures, self.problem.limits
            if limits and limits.cancels(self._latest):
                self._strays.append(self._latest)
            else:
                self._strays.clear()
            if not violation and value < self._upper:
                self._upper, self._best = value, point
        return Trial(point, evaluation, value if interior else math.inf, violation, row)

    @property
    def admissible(self) -> Array | None:
        """Weights well inside the limits, if any are found."""
        return admissible_in(self.problem)

    def inside(self, exposures: Array) -> Array:
        """The first point within the limits on the way from these exposures to those weights."""
        assert self.admissible is not None
        return pulled_inside(self.problem.limits, exposures, self.admissible)

    def _value(self, evaluation: Evaluation) -> float:
        return evaluation.risk + self.problem.shift * self.problem.limits.total(evaluation.exposures)

    def _require_risk(self, evaluation: Evaluation) -> None:
        shifted = replace(evaluation, risk=self._value(evaluation)) if self.problem.shift else evaluation
        if (found := riskless_part(self.problem, self.oracle, shifted, self._scales)) is not None:
            raise RiskNotPositive(found)

    def _wild(self, cut: Cut) -> Array:
        return np.asarray(self.coordinates.slope(cut.marginal) < -1e8 * self.coordinates.unit)

    def lower_bound(self, gap: float) -> float:
        self._point = None
        if self._certificate is None:
            return -math.inf
        # An accelerator's multipliers may have closed the gap. A solver that the caller named runs at least once.
        if not ((self._solved or self.settings.solver == "auto") and (self.centred or self.present_gap <= self.tol)):
            answer, self._solved = self._solver.solve(self._certificate, 0.1 * min(max(gap, self.tol), 0.1)), True
            if answer is None:
                self.require_room()
            else:
                self._point = answer.point
                if answer.multipliers is not self._certificate.multipliers:
                    self.suggest(answer.multipliers)
            self.master.note_use(self._certificate.multipliers)
        self.master.drop_idle_rows()
        self._audit()
        return self._bound()

    def _bound(self) -> float:
        return -math.inf if self._certificate is None else self._certificate.lower_bound * self.coordinates.unit

    def _audit(self) -> None:
        """Drop each row behind the bound that lies above what it stands for, at a point that was evaluated."""
        if self._certificate is None or self._best is None:
            return
        multipliers = self.master.rows.padded(self._certificate.multipliers)
        cuts = np.flatnonzero(multipliers * self.master.rows.is_cut)
        if refuted := [*self._cuts_above(cuts).tolist(), *self.limits.refuted(multipliers)]:
            self.refuted += refuted
            self.master.rows.drop(np.array(refuted))
            self._certificate, self._point, self._solved = None, None, False
            self.suggest(multipliers)

    def _cuts_above(self, cuts: Indices) -> Indices:
        """Those of the cuts that overstate the best point's risk. If rounding cannot explain that, it raises."""
        rows = self.master.rows
        if self._best is None or rows.width > self.master.exposures.stop:
            return cuts[:0]
        slopes, constants = rows.slopes[cuts], rows.constants[cuts]
        excess = slopes @ self._best + constants - self._upper / self.coordinates.unit
        sizes = np.abs(self._best)
        excess -= 1e-9 * (np.abs(slopes) @ sizes + np.abs(constants))
        if excess.max(initial=0.0) > 1e-10 * sizes.sum() and excess.max() > 1e-10 * self._own_risks(self._best):
            raise not_convex()
        return cuts[excess > 1e-14 * sizes.sum()]

    def _own_risks(self, point: Array) -> float:
        """The sum of the positions' own, which rounding goes by. A run on other scales does not show them."""
        problem, exposures = self.problem, self.coordinates.exposures(point[self.master.exposures])
        scales = guiding_scales(problem.market, problem.measure, problem.sides)
        return float(np.abs(exposures) @ scales) / self.coordinates.unit

    def master_point(self) -> Array | None:
        if self._is_feeble():
            from rbcp.engine.master.existence import minimum_risk_programme

            self._minimum_risk = self._minimum_risk or minimum_risk_programme(self.master)
            answer = self._minimum_risk.solve()
            if answer is None:
                self.require_room()
                return None
            self.suggest(answer.multipliers)
            if self._is_feeble():
                exposures = answer.point[: self.master.size]
                exposures[exposures < 0] = 0.0
                return self._probe(answer.point)
            self.lower_bound(math.inf)
        if self._solver.exhausted:
            return None
        if self._point is None and self._certificate is not None:
            return self._solver.implied_point(self._certificate)
        return self._point

    def _is_feeble(self) -> bool:
        """Whether there is no bound, or one that rests on a trace of a slope and so puts the master's point far off."""
        if (certificate := self._certificate) is None:
            return True
        far = 0.99 < self.present_gap < math.inf and self.oracle.homogeneous
        return far and bool(certificate.slope.min() < 1e-12 * max(certificate.slope.max(), 1.0))

    def _probe(self, point: Array) -> Array:
        """The trial point for a solution of the minimum-risk programme."""
        return point

    def require_room(self) -> None:
        """Raise if it is the limits that keep a solver from an answer."""
        if self._best is None:
            self.limits.require_room()

    def gap(self, lower: float, upper: float) -> float:
        return (upper - lower) / upper

    def rounding(self) -> float:
        if self._best is None or self._certificate is None:
            return 0.0
        # In the master's units each position's own risk is about its size. Only a hedge leaves far less than their sum.
        ratio = float(np.abs(self._best[self.master.exposures]).sum()) / self._certificate.product
        return EPSILON * ratio if 1e4 < ratio < 1e-4 / EPSILON else 0.0

    def adrift(self) -> bool:
        return not self.problem.limits.patient and len(self._strays) > _ADRIFT + self.master.exposures.stop

    def solution(self, run: Run, method: str) -> Solution:
        """What a run of the loop found."""
        best, rows = run.best, self.master.rows
        if best is None:
            if run.status is Status.STALLED:
                self.require_room()
            history, lower = tuple(run.history), run.lower_bound
            return Solution(
                run.status,
                method,
                None,
                math.inf,
                np.empty(0),
                lower,
                math.inf,
                history,
                self._solver_name,
                latest=self._latest,
                strays=tuple(self._strays[-_ADRIFT:]),
            )
        self._cuts_above(np.flatnonzero(rows.is_cut))
        certificate = self._certificate
        multipliers = rows.spread(np.ones(1), np.array([best.row])) if certificate is None else certificate.multipliers
        multipliers = rows.padded(multipliers)
        parts = [(float(multipliers[row]), cut) for row, cut in self._cuts.items() if multipliers[row]]
        recipes = [(weight, cut.scenario_weights) for weight, cut in parts if cut.scenario_weights is not None]
        lower = self._bound()
        self.master.load(best.point, best.value / self.coordinates.unit)
        return Solution(
            status=run.status,
            method=method,
            exposures=best.evaluation.exposures,
            risk=best.value,
            marginal=np.sum([weight * cut.marginal for weight, cut in parts], axis=0),
            lower_bound=min(lower, best.value),
            gap=math.inf if certificate is None else max(self.gap(lower, best.value), 0.0),
            history=tuple(run.history),
            solver=self._solver_name,
            multipliers=self.limits.multipliers(multipliers, best.point, self.tol) if self.limits.limits else {},
            effective_scenarios=best.evaluation.effective_scenarios,
            worst_share=best.evaluation.worst_share,
            scenario_weights=partial(mixture, recipes) if len(recipes) == len(parts) else None,
            model=self.master.model,
            latest=self._latest,
            strays=tuple(self._strays[-_ADRIFT:]),
            pull=self._pull(multipliers) if self.limits.limits else None,
            planes=self._planes(multipliers),
            scales=self.problem.scales,
        )

    def _planes(self, multipliers: Array) -> Planes:
        """Those that count most. An interior-point solver prices every row, and they would pile up from run to run."""
        multipliers = multipliers.copy()
        multipliers[self.limits.linear_rows] = 0.0
        multipliers[np.argsort(-multipliers)[2 * self.master.rows.width + 2 :]] = 0.0
        return Planes(tuple(cut for row, cut in self._cuts.items() if multipliers[row]), self.limits.used(multipliers))

    def _pull(self, multipliers: Array) -> Pull:
        summed = *self.limits.summed(multipliers), self.limits.leeway(multipliers)
        if self.problem.forms is None:
            return Pull(*summed)
        sizes = np.abs(self.coordinates.slope(self.problem.forms.matrix)).max(axis=1)
        return Pull(*summed, multipliers[: len(sizes)] * self.coordinates.unit / sizes)


def mixture(recipes: list[tuple[float, Callable[[], Array]]]) -> Array:
    """The weighted sum of the scenario weights that these recipes make."""
    (weight, recipe), *others = recipes
    total = weight * recipe()
    for weight, recipe in others:
        total += weight * recipe()
    return total
