"""A way into the limits for the methods that take the master's own points."""

import numpy as np

from rbcp.engine.log_budget import LogBudget
from rbcp.engine.loop import Trial
from rbcp.engine.master.quadratic import Metric, minimise_quadratic
from rbcp.support.arrays import Array

# A violation this small may be a solver's own tolerance, which no further cut would mend. So may a larger one that
# a cut has left as it was.
_TRACE, _STUCK = 1e-6, 1e-3


class Inward:
    """After a point a trace outside the limits, the next trial is its projection onto their rows."""

    def __init__(self, programme: LogBudget) -> None:
        self._master, self._limits = programme.master, programme.limits
        self._projected, self._violation = False, 0.0

    def __call__(self, trial: Trial) -> Array | None:
        stuck, self._violation = abs(trial.violation - self._violation) < 0.01 * trial.violation, trial.violation
        self._projected = not self._projected and 0 < trial.violation < (_STUCK if stuck else _TRACE)
        if not self._projected:
            return None
        columns, point = self._master.exposures, trial.point.copy()
        sizes = np.abs(point[columns])
        # The step is a part of each position, which keeps it on its side.
        slopes = self._master.rows.slopes[self._limits.live, columns] * sizes
        slopes /= np.abs(slopes).sum(axis=1, keepdims=True) + 1e-100
        slack = -slopes @ np.sign(point[columns])
        solved = minimise_quadratic(Metric(np.ones(len(sizes))), 0 * sizes, slopes, slack, np.empty(0, np.intp), 4e-15)
        if solved is None or np.abs(solved.step).max() > 0.5:
            return None
        point[columns] += solved.step * sizes
        return point
