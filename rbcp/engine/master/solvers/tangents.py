"""The master for a solver of linear programmes: tangents stand in for each logarithm."""

from abc import abstractmethod

import numpy as np

from rbcp.engine.master.certificate import Certificate, certify, normalised, stronger
from rbcp.engine.master.solvers.base import Answer, Solver
from rbcp.support.arrays import Array, Indices
from rbcp.support.deadline import seconds_left


class TangentSolver(Solver):
    """Solves ``budgets @ y >= 0`` with ``y[i]`` below tangents of ``log(v[i])``, refined where they are loose."""

    # The rounds of refinement that one solve may spend without coming any closer.
    patience = 60

    @abstractmethod
    def add_tangents(self, assets: Indices, points: Array) -> None:
        """``y[asset] <= log(point) + v[asset] / point - 1``, for each pair."""

    @abstractmethod
    def solve_linear(self) -> tuple[Answer, Array] | None:
        """The optimum of the linear programme, and its ``y``."""

    def solve(self, known: Certificate, accuracy: float) -> Answer | None:
        budgets, size = self.master.budgets, self.master.size
        implied = self.implied_point(known)[:size]
        self.add_tangents(np.arange(size), implied)  # These alone make the programme bounded.
        best: Certificate | None = None
        answer, least, idle = None, np.inf, 0
        for _ in range(60):
            if (solved := self.solve_linear()) is None:
                break
            (point, multipliers), logarithms = solved
            certificate = certify(self.master, multipliers)
            best = stronger(best, certificate)
            # A tangent lets a variable reach zero, where the logarithm would not.
            lost, breach = point[:size] <= 1e-9 * implied, self._limit_excess(point)
            point[:size] = np.where(lost, np.exp(np.clip(logarithms, -25, 25)) / 4, point[:size])
            answer = Answer(point, multipliers if best is None else best.multipliers)
            if not lost.any() and self.is_slack(point):
                break  # No tangent would cut it off.
            excess = budgets * (logarithms - np.log(point[:size]))
            # Where a form or a limit would not follow a variable that is raised by saying so, it takes another tangent.
            forced = lost & (self._limit_excess(point) > breach + 1e-9 * np.abs(point).sum())
            if best is not None and not (forced.any() or (self.master.exposures.start and lost.any())):
                spread = self.model_risk(normalised(point, budgets)) - best.lower_bound
                least, idle = (spread, 0) if spread < 0.9 * least else (least, idle + 1)
                if spread <= accuracy * best.product or idle >= self.patience:
                    break
            loose = np.flatnonzero(forced | (excess > max(0.25 * accuracy, 1e-12) / size))
            if not len(loose) or seconds_left() <= 0:
                break
            self.add_tangents(loose, point[loose])
            if certificate is not None:
                self.add_tangents(loose, self.implied_point(certificate)[loose])
        return answer

    def _limit_excess(self, point: Array) -> float:
        rows = self.master.rows
        limits = rows.live[rows.is_cut[rows.live] == 0]
        return float((rows.slopes[limits] @ point + rows.constants[limits]).max(initial=0.0))
