"""The last digits of a smooth problem, which the gap cannot see."""

import numpy as np

from rbcp.engine.accelerators.budget_bundle import BudgetBundle
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.loop import Run


def polish(programme: LogBudget, bundle: BudgetBundle, run: Run) -> None:
    """Take plain Newton steps from a converged run's best point, and keep the last if it is no worse.

    The gap is quadratic in the error of the weights, so in double precision it pins only half their digits.
    Where the risk has a closed form the other half costs next to nothing. Older cuts would blur them.
    """
    assert run.best is not None
    trial, rows = run.best, programme.master.rows
    linear = np.array(programme.limits.linear_rows, dtype=np.intp)
    point = trial.point
    for _ in range(3):
        trial = programme.evaluate(point)
        bundle.observe(trial, force=True)
        if not bundle.exact or bundle.centre is None or bundle.centre.trial is not trial:
            return
        if (proposed := bundle.step(np.append(linear, bundle.centre.rows))) is None:
            return
        point = proposed
    # An earlier point may have gained a little from the tolerance on the limits.
    slack = 0.5 * (programme.tol - run.gap)
    if not trial.violation and trial.value <= run.best.value * (1 + slack):
        run.best = trial
        programme.suggest(rows.padded(bundle.multipliers), allowance=0.5 * slack)
