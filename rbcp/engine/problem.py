"""A checked problem, and the settings of one run."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rbcp.data.assets import ByAsset, Market, finite_by_asset, listed
from rbcp.engine.limits import CANCELLED, Limits, Tangent
from rbcp.engine.oracles.base import Cut
from rbcp.errors import InputError
from rbcp.risk.measure import RiskMeasure
from rbcp.support.arrays import Array
from rbcp.support.deadline import seconds_left
from rbcp.support.pickling import PickledByName
from rbcp.support.progress import Iteration, Status

# A risk below this fraction of the positions' own sizes is rounding error, and counts as zero.
NEGLIGIBLE_RISK = 1e-12
# The scale at which a measure that is not homogeneous shows its rate of growth.
FAR = 1e15
# Under budgets on factors, a bound holds for positions up to this many times those of the best portfolio.
REACH_OF_FORMS = 10.0
# From so many assets on, a few of a bundle's steps cost as much as an exact solve.
MANY = 40


def check_budgets(budgets: ByAsset | None, names: pd.Index) -> Array:
    """Budgets in column order that sum to 1. None means parity."""
    if budgets is None:
        return np.full(len(names), 1 / len(names))
    values = finite_by_asset(budgets, names, "budgets")
    if values.min() < 0:
        raise InputError(
            f"The budget of {listed(names[values < 0])} is negative ({values[values < 0][0]:g}). Use 0 to hold "
            "none of an asset, and signs= to hold it short."
        )
    if not values.any():
        raise InputError("All budgets are zero. Give at least one asset a positive budget.")
    values = values / values.max()
    return values / values.sum()


def check_signs(signs: ByAsset | None, names: pd.Index) -> Array:
    """The side of each asset, 1 or -1. An asset that a mapping leaves out is held long."""
    if signs is None:
        return np.ones(len(names))
    values = finite_by_asset(signs, names, "signs", default=1.0)
    if (wrong := np.abs(values) != 1).any():
        raise InputError(f"The sign of {listed(names[wrong])} must be 1 (long) or -1 (short).")
    return values


class Forms(NamedTuple):
    """Linear forms ``matrix @ v`` that take the place of the positions under the logarithm, with their budgets.

    Each is the exposure to a group or a factor, as ``kind`` says. The last ``apart`` of them share no asset, and
    count each position by its size. With ``free`` signs, an asset may be held on either side.
    """

    matrix: Array
    budgets: Array
    labels: Sequence[Hashable]
    kind: str
    apart: int
    free: bool = False


@dataclass(frozen=True)
class Problem:
    """Minimise the risk of ``v`` subject to ``sum(budgets * log(signs * v)) >= 0`` and the limits.

    ``shift`` is added to the risk of each unit of weight. ``scales`` replace the market's typical sizes of the
    assets' losses, where those have misled. With ``forms``, ``budgets`` only tell which assets may be held.
    Without ``exact_caps``, steps know a cap on turnover only by its tangents.
    """

    market: Market
    measure: RiskMeasure
    budgets: Array
    signs: Array
    limits: Limits
    shift: float = 0.0
    scales: Array | None = None
    forms: Forms | None = None
    exact_caps: bool = True

    @property
    def sides(self) -> Array:
        """The sign of each asset, or 0 for one that is not held."""
        return self.signs * (self.budgets > 0)

    @property
    def free(self) -> bool:
        return self.forms is not None and self.forms.free

    @property
    def has_reach(self) -> bool:
        """Whether a bound holds only up to ``REACH_OF_FORMS`` times the positions of its own point."""
        return self.forms is not None and not self.forms.apart

    def level(self, exposures: Array) -> float:
        """The budget-weighted geometric mean of what is under the logarithm; 0 if any of that is not positive."""
        if self.forms is None:
            held = self.budgets > 0
            return geometric_mean((self.signs * exposures)[held], self.budgets[held])
        return geometric_mean(self.forms.matrix @ exposures, self.forms.budgets)


def geometric_mean(values: Array, budgets: Array) -> float:
    return float(np.exp(budgets @ np.log(values))) if values.min() > 0 else 0.0


class Planes(NamedTuple):
    """Cuts of the risk and tangents of the convex limits. They hold whatever the shift and the scales."""

    cuts: tuple[Cut, ...] = ()
    tangents: tuple[Tangent, ...] = ()


@dataclass(frozen=True)
class Settings:
    """The arguments of ``solve`` that say how to run. ``start`` holds exposures in column order.

    ``earlier`` has the iterations of the runs that this one goes on from, and ``planes`` what they learnt. A run that
    only answers a question of the engine's ends as soon as its bounds are ``enough``.
    """

    solver: str = "auto"
    tol: float = 1e-9
    max_iterations: int | None = None
    start: Array | None = None
    on_iteration: Callable[[Iteration], object] | None = None
    began: float = field(default_factory=time.perf_counter)
    earlier: tuple[Iteration, ...] = ()
    planes: Planes = field(default_factory=Planes)
    enough: Callable[[Iteration], bool] | None = None

    def record(self, history: list[Iteration], lower: float, upper: float, gap: float, cuts: int = 0) -> None:
        """Add an iteration to the history and tell the callback."""
        history.append(Iteration(len(history) + 1, lower, upper, gap, cuts, time.perf_counter() - self.began))
        if self.on_iteration is not None:
            self.on_iteration(history[-1])

    def verdict(self, latest: Iteration) -> Status | None:
        """Why to stop after this iteration, if there is a reason."""
        if latest.gap <= self.tol or (self.enough is not None and self.enough(latest)):
            return Status.CONVERGED
        return self.limit_after(latest.iteration)

    def limit_after(self, iterations: int) -> Status | None:
        """The limit that has been reached, if one has."""
        if self.max_iterations is not None and iterations >= self.max_iterations:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if self.expired() else None

    def expired(self) -> bool:
        """Whether the time is up. An inner loop that can run long asks, and leaves the verdict to the outer one."""
        return seconds_left() <= 0


class Pull(NamedTuple):
    """The limits behind a lower bound, summed at their multipliers: ``slope @ weights <= bound`` as they were stated.

    ``terms`` are the sizes of what was summed for each asset. ``leeway`` is how far each distance's slope in an asset
    may fall and rise within its multiplier. ``prices`` are those of the forms, if there are any.
    """

    slope: Array
    bound: float
    terms: Array
    leeway: Array
    prices: Array | None = None


@dataclass(frozen=True)
class Solution:
    """Where a method ended. Arrays run over all assets, in the caller's units.

    ``exposures`` have a budget-weighted geometric mean of 1 in absolute value, so their ``risk`` is
    the upper bound; they are None if no feasible point was seen. ``marginal`` is the combination of
    cuts behind the lower bound. The bounds and gap are NaN where a method certifies nothing.
    """

    status: Status
    method: str
    exposures: Array | None
    risk: float
    marginal: Array
    lower_bound: float
    gap: float
    history: tuple[Iteration, ...]
    solver: str | None = None
    multipliers: dict[str, float] = field(default_factory=dict)
    effective_scenarios: float | None = None
    worst_share: float = 0.0
    scenario_weights: Callable[[], Array] | None = None
    model: Any = None
    notes: tuple[str, ...] = ()
    latest: Array | None = None  # The last exposures that were tried, admissible or not.
    strays: tuple[Array, ...] = ()  # The last few, if under limits their sides cancelled.
    hedge_ratio: float = 0.0  # The positions' own risks over the portfolio's, where they nearly cancel.
    reach: float | None = None  # For a run that stalled, a tolerance that it is known to meet.
    default_reach: float | None = None  # The same for the default method, where that was seen to stall too.
    pull: Pull | None = None
    planes: Planes = field(default_factory=Planes)  # Those behind the lower bound.
    kappa: float | None = None
    scales: Array | None = None  # The problem's, in the run that found it.

    def is_plain(self, settings: Settings) -> bool:
        """Whether a plain method or a named solver found it. Those can give out far short of what rounding allows."""
        return settings.solver != "auto" or self.method in ("kelley", "rockafellar-uryasev")

    def is_boundless(self, limits: Limits) -> bool:
        """Whether it shows that the sides of the best portfolio cancel, which leaves no weights for the limits.

        The rows of such exposures have lost digits, so a gap that is nearly closed is all that can be asked.
        """
        shown = self.status is Status.CONVERGED or (self.status is Status.STALLED and self.gap < CANCELLED)
        return shown and bool(limits) and self.exposures is not None and limits.cancels(self.exposures)


class RiskNotPositive(Exception):
    """A method met exposures whose risk is not positive. ``solve`` turns this into a ``NoSolutionError``."""

    def __init__(self, exposures: Array) -> None:
        self.exposures = exposures


class BudgetSlack(RiskNotPositive):
    """The risk is not homogeneous, and is least at exposures where the log-budget constraint is slack."""


class Method(PickledByName, ABC):
    """A way to solve a problem. ``solve(method=...)`` takes one, or the name of one."""

    @abstractmethod
    def _run(self, problem: Problem, settings: Settings) -> Solution: ...

    def _market(self, market: Any) -> Market:
        """The market that this method makes of the caller's argument."""
        return market
