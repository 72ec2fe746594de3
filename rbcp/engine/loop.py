"""The cutting-plane loop: trial point, oracle, cut, master, gap."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from rbcp.engine.master.model import Master
from rbcp.engine.oracles.base import Evaluation
from rbcp.engine.problem import Settings
from rbcp.support.arrays import Array
from rbcp.support.deadline import STOPS, stopped_by
from rbcp.support.progress import Iteration, Status

# A method's own sums can leave a gap of this many times the rounding of one risk.
NEAR_ROUNDING = 150.0
# Within this many, a few idle iterations end a run whose tol is out of reach.
_AT_ROUNDING = 20.0


class Trial(NamedTuple):
    """An evaluated point, in the master's variables.

    ``value`` is the objective there, and ``violation`` how far it is outside the limits: an
    upper bound needs that to be 0. ``row`` is its cut in the master.
    """

    point: Array
    evaluation: Evaluation
    value: float
    violation: float
    row: int


class Programme(ABC):
    """A convex programme, as the loop needs it."""

    master: Master
    # While analytic centres give both the points and the multipliers, the master need not be solved.
    centred = False
    # Once they have shrunk their region to its rounding, a small gap that is left is likely to be rounding too.
    spent = False

    @abstractmethod
    def evaluate(self, point: Array) -> Trial:
        """Call the oracles at a point, and add their cuts to the master."""

    @abstractmethod
    def lower_bound(self, gap: float) -> float:
        """Solve the master, well enough for the present gap, and return the best bound so far."""

    @abstractmethod
    def master_point(self) -> Array | None:
        """The master's own next point, or None if it has none."""

    @abstractmethod
    def gap(self, lower: float, upper: float) -> float:
        """The relative distance between finite bounds."""

    def rounding(self) -> float:
        """The least gap that rounding allows at the best point, where that is worth knowing."""
        return 0.0

    def adrift(self) -> bool:
        """Whether the search is where its rows have lost their digits, so that a long wait would not help."""
        return False


# Given the latest trial, an accelerator proposes the next point, or None to leave that to the master.
# It may add valid cuts. As it has no say in the bounds, it cannot spoil the certificate.
Accelerator = Callable[[Trial], Array | None]


@dataclass
class Run:
    """The state of a run, which is all that is left of one that is interrupted."""

    status: Status = Status.STALLED
    best: Trial | None = None
    lower_bound: float = -math.inf
    gap: float = math.inf
    history: list[Iteration] = field(default_factory=list)


def close_gap(programme: Programme, point: Array | None, accelerator: Accelerator | None, settings: Settings) -> Run:
    """Add cuts from ``point`` on, until the gap has closed or there is another reason to stop."""
    run = Run(history=list(settings.earlier))
    size = programme.master.exposures.stop
    mark, marked = math.inf, len(run.history)  # The gap, and the iteration, at the last real progress.
    seen: dict[int, int] = {}  # The iteration at which each point was first tried.
    try:
        while point is not None:
            trial = programme.evaluate(point)
            seen.setdefault(hash(trial.point.tobytes()), len(run.history))
            if not trial.violation and trial.value < (math.inf if run.best is None else run.best.value):
                run.best = trial
            run.lower_bound = programme.lower_bound(run.gap)
            upper = math.inf if run.best is None else run.best.value
            bounded = math.isfinite(upper - run.lower_bound)
            run.gap = max(programme.gap(run.lower_bound, upper), 0.0) if bounded else math.inf
            settings.record(run.history, run.lower_bound, upper, run.gap, len(programme.master.rows.live))
            if (status := settings.verdict(run.history[-1])) is not None:
                run.status = status
                break
            # Where rounding may be all that is left, only brisk progress towards a tol within reach is worth the wait.
            rounding = programme.rounding()
            near = run.gap < NEAR_ROUNDING * rounding or programme.spent
            # A better point beyond the reach of the bound opens the gap again.
            if run.gap < (0.7 if near else 0.99) * mark or (run.best is trial and run.gap > 1e3 * mark):
                mark, marked = run.gap, len(run.history)
            idle = len(run.history) - marked
            patience = 30 + size // 2 if near else 200 + 10 * size
            # Points that only come round again bring no new cut. The wait lets each slow fallback have its turn.
            cycling = min(idle, len(run.history) - next(reversed(seen.values()))) > 40 + size + size**2 // 40
            hopeless = idle > 3 and rounding > max(settings.tol, run.gap / _AT_ROUNDING)
            if idle > patience or cycling or hopeless or programme.adrift():
                break
            spent, point = programme.spent, accelerator(trial) if accelerator is not None else None
            if programme.spent and not spent:
                marked = len(run.history)  # The wait was the centres', and other steps may yet gain.
            # The master's points converge whatever an accelerator does, so they get turns when it is stuck.
            # The centres converge by themselves.
            if point is None or (idle >= 6 and idle % 3 == 0 and not programme.centred):
                fallback = programme.master_point()
                point = point if fallback is None else fallback
    except STOPS as stop:
        run.status = stopped_by(stop)
    return run
