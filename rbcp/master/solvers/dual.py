"""The default solver: Newton's method on the few rows that are active."""

import numpy as np

from rbcp.arrays import Array
from rbcp.master.barrier import solve_barrier
from rbcp.master.certificate import Certificate, certify
from rbcp.master.solvers.base import Answer, Solver


class DualSolver(Solver):
    """Maximises ``budgets @ log(slopes' lam) - sum(lam)`` over ``lam >= 0``, from the best multipliers so far.

    That is the dual of the master at a fixed level of risk: the most log-budget that the level allows.
    """

    def solve(self, known: Certificate, accuracy: float) -> Answer | None:
        rows = self.master.rows
        point = self.implied_point(known)
        excess = rows.slopes @ point + rows.constants - known.lower_bound * rows.is_cut
        if excess.max() <= 1e-14 * known.product:  # The known multipliers are optimal, as for a single cut.
            return Answer(point, known.multipliers)
        if not rows.constants.any():  # Cuts through the origin give the same weights at every level.
            return self._at_level(known, known.product)
        # With intercepts, the right level is the one whose log-budget is zero. The bound that each level's
        # multipliers prove is Newton's step towards it, which can overshoot to a level that allows nothing.
        safe = level = max(self.model_risk(point), rows.constants.max() + known.product)
        answer = None
        for _ in range(60):
            found = self._at_level(known, level)
            certificate = None if found is None else certify(self.master, found.multipliers)
            if certificate is None:
                if answer is None:
                    return None
                level = (level + safe) / 2
                continue
            answer, known = found, certificate
            if abs(known.lower_bound - level) <= 1e-13 * (abs(level) + known.product):
                break
            safe, level = level, known.lower_bound
        return answer

    def _at_level(self, known: Certificate, level: float) -> Answer | None:
        rows = self.master.rows
        live = rows.live
        bounds: Array = (level * rows.is_cut[live] - rows.constants[live]) / known.product
        used = rows.padded(known.multipliers)[live]
        guess = np.argsort(-used)[: np.count_nonzero(used > 1e-9)]
        start = self.implied_point(known) / known.product
        solved = solve_barrier(self.master.budgets, start, rows.slopes[live], bounds, guess)
        if solved is None:
            return None
        return Answer(solved.point, rows.spread(solved.multipliers, live[solved.active]))
