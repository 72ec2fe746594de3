"""Differences of a convex risk between close points, which its slopes give to more digits than its values do."""

import numpy as np

from rbcp.engine.loop import Trial
from rbcp.engine.master.rows import Rows
from rbcp.support.arrays import EPSILON, Array


class Differences:
    """All is in the master's units. A trial must be added before it is asked about."""

    def __init__(self, rows: Rows, unit: float) -> None:
        self._rows, self._unit = rows, unit
        self._numbers: list[int] = []
        self._points: list[Array] = []
        self._known: tuple[Trial | None, Array] = None, np.empty(0)

    def add(self, trial: Trial) -> None:
        self._numbers.append(trial.row)
        self._points.append(trial.point)
        self._known = None, np.empty(0)

    def rise(self, old: Trial, new: Trial) -> float:
        """The new risk less the old. By convexity it lies between the two slopes times the step."""
        low, high = self._rows.slopes[[old.row, new.row]] @ (new.point - old.point)
        rise = (new.value - old.value) / self._unit
        middle, width = float(low + high) / 2, float(high - low)
        resolved = width > max(64 * EPSILON * abs(old.value) / self._unit, abs(rise - middle))
        return rise if resolved else middle

    def errors(self, trial: Trial) -> Array:
        """For each cut, how far it lies below the risk of this trial. It means nothing for a limit."""
        rows, point = self._rows, trial.point
        if self._known[0] is not trial or len(self._known[1]) != len(rows):
            errors = trial.value / self._unit - rows.constants - rows.slopes @ point
            rounding = EPSILON * (np.abs(rows.constants) + np.abs(rows.slopes) @ np.abs(point))
            errors = np.maximum(errors, 0.0) + rounding
            # The errors of two cuts, each at the other's point, sum to this. A point is known to its last digit.
            turns = rows.slopes[trial.row] - rows.slopes[self._numbers]
            both = np.abs(np.einsum("ji,ji->j", turns, point - np.array(self._points)))
            both += EPSILON * np.abs(turns) @ np.abs(point)
            errors[self._numbers] = np.minimum(errors[self._numbers], both)
            self._known = trial, errors
        return self._known[1]
