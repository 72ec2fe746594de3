"""The risk budgeting programme with linear forms under the logarithm."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rbcp.engine.accelerators.start import scaled_covariance
from rbcp.engine.admissible import admissible_in
from rbcp.engine.forms.frame import HEDGED, Frame, frame_at
from rbcp.engine.forms.newton import FormsSolver, solve_forms
from rbcp.engine.intercepts import WithIntercepts
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.loop import Run, Trial
from rbcp.engine.master.certificate import Certificate, certify
from rbcp.engine.master.forms import FormsMaster
from rbcp.engine.master.highs import solve_highs
from rbcp.engine.master.solvers import make_solver
from rbcp.engine.master.solvers.base import Solver
from rbcp.engine.oracles.base import Coordinates
from rbcp.engine.problem import FAR, REACH_OF_FORMS, Solution, geometric_mean
from rbcp.support.arrays import EPSILON, Array
from rbcp.support.progress import Status

# After so many trials outside the limits, it is time to ask whether they leave any room.
_OUTSIDE = 24
# At this gap a bound with a reach needs no caution.
SHARP = 1e-9


def _caution(gap: float) -> float:
    """A loose gap admits points far from the optimum, so its bound must hold further out than is promised."""
    return math.sqrt(max(gap / SHARP, 1.0))


class OnForms(LogBudget):
    """A point has the forms and then the exposures. The bound is only as close as the multipliers are exact.

    While ``guided`` is true an accelerator is on its way, and the master is not solved unless a solver was named.
    """

    master: FormsMaster
    guided = False
    frame: Frame | None = None
    latest_multipliers: Array | None = None  # The master's, which may be nearer the optimum than those of the bound.

    def _set_up(self, *, auxiliary: bool) -> None:
        problem, forms = self.problem, self.problem.forms
        assert forms is not None
        sized = Coordinates.scaled(self._scales, problem.budgets, problem.signs)
        matrix = sized.slope(forms.matrix)
        # With rows of one size, the unit keeps the geometric mean of the forms as it is for the caller.
        sizes = np.abs(matrix).max(axis=1)
        mean = geometric_mean(sizes, forms.budgets)
        self.coordinates = replace(sized, factors=sized.factors / mean, unit=sized.unit / mean)
        self.budgets = forms.budgets
        self.master = FormsMaster(self.coordinates.factors, matrix / sizes[:, None], forms.apart, free=forms.free)
        self.master.caution = _caution(self.tol)
        self._near: Trial | None = None
        self._trials = 0
        self._next_probe, self._framed = 1e-3, np.array(np.inf)  # The shape of the frame's point.

    def _make_solver(self) -> None:
        """A solver reads the bounds of the variables, which wait for the first point."""

    def _default_solver(self) -> Solver:
        return FormsSolver(self.master)

    def evaluate(self, point: Array) -> Trial:
        master, self._trials = self.master, self._trials + 1
        if self._trials == _OUTSIDE and self._best is None and self.problem.limits:
            admissible_in(self.problem)
        exposures = point[master.exposures] if master.free else np.maximum(point[master.exposures], 0.0)
        exposures = exposures if exposures.any() else exposures + 1.0  # A failed step can end where no weights are.
        forms = master.matrix @ exposures
        point, upper = np.append(forms, exposures), self._upper
        if (forms < -1e-12 * (np.abs(master.matrix) @ np.abs(exposures))).any():
            return self._trial(point, interior=False, probe=False)
        trial = super().evaluate(point)
        if math.isfinite(trial.value) and (wild := self._wild(trial.evaluation.cut)).any():
            # An asset may drop out here, and then its huge gain counts in a scenario that a trace of it would remove.
            point, slope = trial.point.copy(), master.rows.slopes[trial.row, master.exposures]
            point[master.exposures] -= wild * 100 * self.risk_of(trial) / np.minimum(slope, -1.0)
            point[: master.size] = master.matrix @ point[master.exposures]
            if point[: master.size].min() > 0:
                trial = min(super().evaluate(point), trial, key=lambda tried: (tried.violation > 0, tried.value))
        gross = float(np.abs(trial.point[master.exposures]).sum())
        if self._near is None or (self._upper < upper and gross > 0.1 * master.room):
            master.confine(1e4 * gross)  # A close hedge outgrows the first box.
        if self._near is None:
            named = self._solver_name != "dual"
            self._solver = make_solver(self._solver_name, master) if named else self._default_solver()
        if self._near is None or self._upper < upper or (self._best is None and math.isfinite(trial.value)):
            self._near, master.reach = trial, REACH_OF_FORMS * gross
            if self._certificate is not None:
                self._certificate = certify(master, self._certificate.multipliers)
        if self._upper < upper and self.oracle.homogeneous:
            self._probe_hedge(self._upper / (gross * self.coordinates.unit))
        return trial

    def risk_of(self, trial: Trial) -> float:
        """The size of the risk in the master's units, which an intercept may cancel."""
        rows = self.master.rows
        return max(abs(float(rows.slopes[trial.row] @ trial.point)), -float(rows.constants[trial.row]), 1e-100)

    def resolution(self, trial: Trial) -> float:
        """The least gain near this trial that counts: the tolerance, or the rounding of a hedge."""
        return max(
            self.tol, 4 * EPSILON * float(np.abs(trial.point[self.master.exposures]).sum()) / self.risk_of(trial)
        )

    @property
    def best_multipliers(self) -> Array | None:
        return None if self._certificate is None else self._certificate.multipliers

    def cut_at(self, exposures: Array) -> int:
        """Add a cut and tangents from a point that is no trial, and return the cut's row."""
        return self._trial(self.master.placed(exposures), interior=False, probe=False).row

    def reframe(self, exposures: Array, risk: float) -> Frame | None:
        """The frame for these exposures, if they are a close hedge. One is kept while it nearly fits."""
        gross, matrix = float(np.abs(exposures).sum()), self.master.matrix
        if not (1e-14 * gross < risk and (matrix @ exposures).min() > 0):
            return self.frame
        needed = self.frame is not None or gross > HEDGED * risk
        shape = np.append(np.log([gross, risk]), 0.4 * np.log(matrix @ exposures))
        if needed and np.abs(shape - self._framed).max() > 2:
            self.frame, self._framed = frame_at(self, matrix, exposures, risk), shape
        return self.frame

    def _probe_hedge(self, left: float) -> None:
        """Try a perfect hedge whenever much less risk is ``left``, as steps only creep towards one."""
        if left > self._next_probe:
            return
        self._next_probe, master, rows = left / 10, self.master, self.master.rows
        variances, directions = np.linalg.eigh(scaled_covariance(self))
        flat = directions[:, variances < 1e-14 * variances[-1]]
        if not (count := flat.shape[1]):
            return
        limits = master.stated(rows.live[rows.is_cut[rows.live] == 0])
        cone = np.vstack(
            [-master.matrix @ flat, rows.slopes[limits, master.exposures] @ flat, -flat * (not master.free)]
        )
        columns, sides = (-np.ones(count), np.ones(count)), (np.full(len(cone), -np.inf), np.zeros(len(cone)))
        if (solved := solve_highs(-master.matrix.sum(axis=0) @ flat, columns, cone, sides)) is None:
            return
        hedge = flat @ solved.point if master.free else np.maximum(flat @ solved.point, 0.0)
        forms = master.matrix @ hedge
        if forms.max() > 1e-6 and (forms >= -1e-12 * np.abs(master.matrix) @ np.abs(hedge)).all():
            self.probe(np.append(forms, hedge))

    def lower_bound(self, gap: float) -> float:
        self._point = None
        if self._near is None:
            return -math.inf
        closed = self._certificate is not None and self.gap(self._bound(), self._upper) <= self.tol
        needed = not (closed or self.guided or self.centred)
        if needed or (self._solver_name != "dual" and not ((closed or self.centred) and self._solved)):
            self._solve_master(gap)
        self.master.drop_idle_rows()
        self._audit()
        return self._bound()

    def _solve_master(self, gap: float) -> None:
        assert self._near is not None
        near, master = self._near, self.master
        # No bound need be known yet, so a solver starts from the prices at which the best point would be optimal.
        risk = abs(float(master.rows.slopes[near.row] @ near.point)) or 1.0
        prices = risk * self.budgets / np.maximum(near.point[: master.size], 1e-12)
        if isinstance(self._solver, FormsSolver):
            self._solver.near = near.point[master.exposures]
            self._solver.frame = self.reframe(self._solver.near, risk)
        answer = self._solver.solve(Certificate(np.zeros(0), prices, risk, risk), 0.1 * min(max(gap, self.tol), 0.1))
        self._solved = True
        if answer is not None:
            self._point, self.latest_multipliers = answer.point, answer.multipliers
            self.suggest(answer.multipliers)

    def master_point(self) -> Array | None:
        if self._near is None or self._solver.exhausted:
            return None
        if self._point is None:
            self._solve_master(math.inf)
        if self._point is None and not self.master.free and self._solver_name == "dual":
            # The cuts leave the master without a bound, so the place for the next is where they promise least risk.
            # A named solver also gives out on poor scales, where a new run serves better.
            from rbcp.engine.master.existence import minimum_risk_programme

            self._minimum_risk = self._minimum_risk or minimum_risk_programme(self.master)
            if (answer := self._minimum_risk.solve()) is not None:
                return self._probe(answer.point)
        if self._point is None and self._best is not None and self.master.free and self.present_gap > 1e-3:
            return self._nearby(self._best)
        if self._point is not None and self._best is not None and self._solver_name != "dual":
            # Tangents let a form with a small budget reach zero, where there is no upper bound to be had.
            empty = (self.master.matrix @ self._point[self.master.exposures]).min() <= 0
            return self._point + 0.1 * empty * (self._best - self._point)
        if self._point is None or self._best is not None:
            return self._point
        # Until a point is admissible the solver starts from the last, so one without a bound must not lead it far off.
        near, step = self._near.point, self._point - self._near.point
        room, length = (float(np.abs(part[self.master.exposures]).sum()) for part in (10 * near, step))
        return self._point if length <= room else near + step * (room / length)

    def _nearby(self, best: Array) -> Array | None:
        """The master's best near this point, for when its few cuts leave a solver without an answer."""
        near = best[self.master.exposures]
        risk = abs(self._upper) / self.coordinates.unit or 1.0
        metric = np.eye(len(near)) * (0.01 * risk / (near @ near))
        with suppress(np.linalg.LinAlgError):
            if (step := solve_forms(self.master, near, risk, np.empty(0, np.intp), metric, centred=True)) is not None:
                return self.master.placed(step.exposures)
        return None

    def rounding(self) -> float:
        rounding = super().rounding()
        # That of a slope counts over the whole reach. It can often be cancelled, so it puts no tol out of reach.
        return rounding if self.master.apart else max(rounding, min(REACH_OF_FORMS * rounding, self.tol))

    def require_room(self) -> None:
        """An asset need not be held here, so the rows alone do not tell."""

    def solution(self, run: Run, method: str) -> Solution:
        if run.status not in (Status.CONVERGED, Status.STALLED) and self._certificate is not None:
            # A run that was stopped has a looser gap than it was after.
            self.master.caution = _caution(max(min(run.gap, 1.0), self.tol))
            self._certificate = certify(self.master, self._certificate.multipliers)
        return super().solution(run, method)


class OnFormsWithIntercepts(OnForms, WithIntercepts):
    """For a measure that is not homogeneous."""

    def _default_solver(self) -> Solver:
        return WithIntercepts._default_solver(self)

    def resolution(self, trial: Trial) -> float:
        # The tolerance is a part of the price of the log-budget constraint, which can be far below the risk.
        risk, gross = self.risk_of(trial), float(np.abs(trial.point[self.master.exposures]).sum())
        price = risk if self._certificate is None else min(self._certificate.product, risk)
        return max(self.tol * price, 4 * EPSILON * gross) / risk

    def solution(self, run: Run, method: str) -> Solution:
        if run.status is Status.STALLED and run.best is not None:
            self.probe(run.best.point * FAR)
        return super().solution(run, method)
