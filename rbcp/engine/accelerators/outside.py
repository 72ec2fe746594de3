"""A way into the limits for a bundle, whose steps come to a curved limit from outside."""

from rbcp.engine.accelerators.bundle import Centre
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.loop import Trial
from rbcp.support.arrays import Array

_MOST_OUTSIDE = 8


class Outside:
    """Outside there is no upper bound, and the risk may fall without end and prove nothing.

    So after several such trials in a row, and ``grace`` more the first time, the centre is taken just inside.
    """

    def __init__(self, programme: LogBudget, grace: int = 0) -> None:
        self._programme, self._grace, self._count = programme, grace, 0

    def __call__(self, trial: Trial, centre: Centre | None) -> Array | None:
        self._count = self._count + 1 if trial.violation else 0
        if self._count < _MOST_OUTSIDE + self._grace or centre is None or not centre.violation:
            return None
        self._count, self._grace, programme = 0, 0, self._programme
        if programme.admissible is None:
            return None
        inside = programme.inside(centre.trial.evaluation.exposures)
        return programme.master.placed(programme.coordinates.point(inside))
