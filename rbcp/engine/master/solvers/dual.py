"""The default solver: Newton's method on the few rows that are active."""

from functools import partial

import numpy as np

from rbcp.engine.master.barrier import solve_barrier
from rbcp.engine.master.certificate import Certificate
from rbcp.engine.master.solvers.base import Answer, Solver


class DualSolver(Solver):
    """Maximises ``budgets @ log(slopes' lam) - sum(lam)`` over ``lam >= 0``, from the best multipliers so far.

    That is the dual of the master at a fixed level of risk: the most log-budget that the level allows.
    """

    def solve(self, known: Certificate, accuracy: float) -> Answer | None:
        rows = self.master.rows
        point = self.implied_point(known)
        excess = rows.slopes @ point + rows.constants - known.lower_bound * rows.is_cut
        # A limit's row may be tiny beside the risk, so it is judged by its own terms.
        sizes = np.minimum(np.abs(rows.slopes) @ np.abs(point), known.product)
        if (excess <= 1e-14 * sizes).all():  # The known multipliers are optimal, as for a single cut.
            return Answer(point, known.multipliers)
        live, budgets = rows.live, self.master.budgets
        used = rows.padded(known.multipliers)[live]
        guess = np.argsort(-used)[: np.count_nonzero(used > 1e-9)]
        # Cuts through the origin give the same weights at every level.
        solve = partial(solve_barrier, budgets, slopes=rows.slopes[live], bounds=rows.is_cut[live], guess=guess)
        # A bound that rests on a trace of a slope implies a start so far outside the limits that no step finds them.
        solved = solve(point / known.product) or solve(np.pad(budgets, (0, len(point) - len(budgets))))
        return None if solved is None else Answer(solved.point, rows.spread(solved.multipliers, live[solved.active]))
