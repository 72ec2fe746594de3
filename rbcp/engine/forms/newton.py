"""The master with forms, or a step within it, by Newton's method with an active set."""

from typing import NamedTuple

import numpy as np

from rbcp.engine.forms.frame import Frame
from rbcp.engine.master.certificate import Certificate
from rbcp.engine.master.forms import FormsMaster
from rbcp.engine.master.quadratic import Metric
from rbcp.engine.master.solvers.base import Answer, Solver
from rbcp.engine.master.stepper import PLAIN, Origin, Stepper
from rbcp.support.arrays import Array, Indices
from rbcp.support.deadline import seconds_left


class Step(NamedTuple):
    """Exposures, a multiplier for every row, and what is active there, as a guess for the next step."""

    exposures: Array
    multipliers: Array
    active: Indices


def solve_forms(
    master: FormsMaster,
    start: Array,
    risk: float,
    guess: Indices,
    hessian: Array | None,
    stepper: Stepper = PLAIN,
    *,
    centred: bool = False,
    frame: Frame | None = None,
) -> Step | None:
    """Minimise the highest cut plus ``x' hessian x / 2``, within the master's other rows.

    ``x`` is the exposures, less the start if ``centred``, in the coordinates of the ``frame`` if there is one.
    ``risk`` is about that at the start, which need not meet the rows. The forms and their prices are variables of
    their own, so that they stay positive however the start lies. Without a cut, the risk counts as zero.
    """
    rows, matrix, budgets, size = master.rows, master.matrix, master.budgets, len(start)
    live, sided = master.stated(stepper.others(rows.live)), 0 if master.free else size
    # The log-budget row and the sides come first, so that a row keeps its number while cuts are added.
    numbers = np.concatenate([np.arange(1 + sided), 1 + sided + live])
    table = np.zeros((len(numbers), size + 1))
    table[1 : 1 + sided, :sided] = -np.eye(sided)
    table[1 + sided :] = np.column_stack([rows.slopes[live, master.exposures], -rows.is_cut[live]])
    constants, cuts = np.append(np.zeros(1 + sided), rows.constants[live]), table[:, -1] < 0
    forms = np.where(matrix @ start > 0, matrix @ start, 0.1 * np.abs(matrix) @ np.abs(start) + 1e-9)
    if frame is not None:
        table[:, :-1], matrix, start = table[:, :-1] @ frame.basis, matrix @ frame.basis, frame.inverse @ start
    centre = start if centred else 0.0
    point = np.append(start, (table[cuts, :-1] @ start + constants[cuts]).max() if cuts.any() else 0.0)
    exposures, active = point[:-1], np.flatnonzero(np.isin(numbers, guess))
    prices, gross = risk * budgets / forms, np.abs(start).sum()
    # Proximal terms make each programme strictly convex, and vanish as the steps do.
    ridge = (1e-4 if hessian is None else 1e-7) * risk / (start @ start)
    metric, gradient, found = np.zeros((size + 1, size + 1)), np.zeros(size + 1), None
    metric[-1, -1], gradient[-1] = 0.01 / risk, cuts.any()
    for _ in range(60):
        curvature, residual = prices / forms, matrix @ exposures - forms
        metric[:-1, :-1] = (matrix.T * curvature) @ matrix + (0.0 if hessian is None else hessian)
        metric[np.diag_indices(size)] += ridge
        gradient[:-1] = (curvature * residual) @ matrix + (0.0 if hessian is None else hessian @ (exposures - centre))
        table[0, :-1] = -(budgets / forms) @ matrix
        slack = -constants - table @ point
        slack[0] = budgets @ (np.log(forms) + residual / forms)
        sizes = np.abs(table) @ (np.abs(point) + gross / size) + 1e-100
        origin = Origin(exposures, risk) if frame is None else Origin(frame.basis @ exposures, risk, frame.basis)
        solved = stepper.minimise(origin, Metric(metric), gradient, table / sizes[:, None], slack / sizes, active)
        if solved is None:
            break
        step, active, multipliers = solved.step, solved.active, np.zeros(len(table))
        multipliers[active] = solved.multipliers / sizes[active]
        primal = (matrix @ step[:-1] + residual) / forms
        dual = multipliers[0] * budgets / (forms * prices) - 1 - primal
        primal_length, dual_length = 0.9 / max(-primal.min(), 0.9), 0.9 / max(-dual.min(), 0.9)
        point += primal_length * step
        forms, prices = forms * (1 + primal_length * primal), prices * (1 + dual_length * dual)
        if not 1e-100 < prices.min() <= prices.max() < 1e100:
            return None
        if not 1e-100 < forms.min() <= np.abs(exposures).sum() + forms.min() < 1e8 * gross:
            return None
        if primal_length == 1:
            placed = exposures.copy() if frame is None else frame.basis @ exposures
            placed[active[(active > 0) & (active <= sided)] - 1] = 0.0
            spread = rows.spread(np.append(prices, multipliers[1 + sided :]), np.append(np.arange(len(forms)), live))
            found = Step(placed, spread, numbers[active])
            change = np.abs(primal).max() if not multipliers[0] else max(np.abs(primal).max(), np.abs(dual).max())
            settled = change < 1e-6 and np.abs(step[:-1]).sum() < 1e-10 * gross
            if (settled if hessian is None else change < 0.05) or seconds_left() <= 0:
                break
            ridge *= 0.5 if hessian is None and ridge * (start @ start) > 1e-9 * risk else 1.0
    return found and found._replace(multipliers=stepper.with_tangents(found.multipliers))


class FormsSolver(Solver):
    """The default solver of a master with forms. It starts from ``near``, the best exposures so far."""

    master: FormsMaster
    near: Array
    frame: Frame | None = None
    active: Indices = np.empty(0, dtype=np.intp)

    def solve(self, known: Certificate, accuracy: float) -> Answer | None:
        try:
            step = solve_forms(self.master, self.near, known.product, self.active, None, frame=self.frame)
        except np.linalg.LinAlgError:
            return None
        if step is None:
            return None
        self.active = step.active
        return Answer(self.master.placed(step.exposures), step.multipliers)
