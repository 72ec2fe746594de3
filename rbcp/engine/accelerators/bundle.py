"""Better trial points for any programme: a Newton step that respects the cuts."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from rbcp.engine.limit_rows import LimitRows
from rbcp.engine.loop import Trial
from rbcp.engine.master.model import Master
from rbcp.support.arrays import Array, Indices


class Centre(NamedTuple):
    """A trial, with its ``point`` divided by ``scale``; ``rows`` are its cut and its tangents."""

    trial: Trial
    scale: float
    point: Array
    rows: list[int]
    violation: float


class Stepped(Protocol):
    """What a bundle needs of a programme."""

    limits: LimitRows

    @property
    def master(self) -> Master: ...

    def suggest(self, multipliers: Array) -> None: ...


class Bundle(ABC):
    """A variable-metric proximal bundle method. A subclass has the metric, and the problem that gives a step.

    The step from the best point so far is the best that the cuts allow, less a quadratic term. Where the risk is
    smooth, one cut is active and this is Newton's step. At a kink, the cuts on its two sides hold the step to it.
    A step that fails leaves a cut that shortens the next one, so there is no line search.
    """

    def __init__(self, programme: Stepped, penalty: float) -> None:
        self.rows, self.limits, self._suggest = programme.master.rows, programme.limits, programme.suggest
        self.centre: Centre | None = None
        self.multipliers = np.zeros(0)
        self._prices = np.ones(len(self.limits.limits.convex) + 1)  # Of the risk and of each convex limit.
        self._penalty = penalty  # What a unit of violation counts for, when two points are compared.

    def __call__(self, trial: Trial) -> Array | None:
        self.observe(trial)
        return self.step()

    def observe(self, trial: Trial, *, force: bool = False) -> None:
        """Learn from a trial, and move the centre there if it is better, or if forced to."""
        new, old = self._candidate(trial, [trial.row, *self.limits.tangents]), self.centre
        if new is None:
            return
        if old is not None:
            self._learn(old, new)
            rise = self._rise(old.trial, trial) / old.scale
            if not (force or rise + self._penalty * (new.violation - old.violation) < self._allowance()):
                return
        self.centre = new
        self._moved(old, new)

    def step(self, live: Indices | None = None) -> Array | None:
        """The next trial point, under all rows or the given ones. Its multipliers go to the programme."""
        if self.centre is None:
            return None
        try:
            solved = self._solve(self.centre, self.rows.live if live is None else live)
        except np.linalg.LinAlgError:
            solved = None
        if solved is None:
            self._failed()
            return None
        found, self.multipliers = solved
        self._suggest(self.multipliers)
        if self.limits.limits:
            self._prices[1:] = self.limits.convex_multipliers(self.multipliers)
        return self._proposal(self.centre, found, 2 * float(self.multipliers @ (1 - self.rows.is_cut)))

    @abstractmethod
    def _candidate(self, trial: Trial, rows: list[int]) -> Centre | None:
        """The trial as a centre, if it can be one."""

    @abstractmethod
    def _learn(self, old: Centre, new: Centre) -> None:
        """Teach the metric how the slopes changed."""

    @abstractmethod
    def _moved(self, old: Centre | None, new: Centre) -> None:
        """Take the metric to the new centre."""

    @abstractmethod
    def _solve(self, centre: Centre, live: Indices) -> tuple[Array, Array] | None:
        """The solution of the step's problem, and a multiplier for every row."""

    @abstractmethod
    def _proposal(self, centre: Centre, found: Array, needed: float) -> Array | None:
        """The trial point for that solution. It also moves the penalty to at least what is ``needed``."""

    def _rise(self, old: Trial, new: Trial) -> float:
        """Of the objective, in the master's units."""
        return (new.value - old.value) / self.limits.coordinates.unit

    def _slope_change(self, old: Centre, new: Centre, known: Iterable[int]) -> Array:
        """How the slopes moved at their prices, but for those whose curvature is ``known``, by their price's place."""
        prices = self._prices.copy()
        prices[list(known)] = 0.0
        return prices @ (self.rows.slopes[new.rows] - self.rows.slopes[old.rows])

    def _allowance(self) -> float:
        """By how much a point may be worse than the centre, and yet take its place."""
        return 0.0

    def _failed(self) -> None:  # noqa: B027 - there may be nothing to do
        """The step's problem had no solution."""
