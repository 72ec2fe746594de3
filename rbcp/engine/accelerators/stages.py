"""Which accelerator has the turn. A dearer one takes over only when the gap contracts too slowly."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from rbcp.data.scenarios import Scenarios
from rbcp.engine.accelerators.central.solve import CentralPath
from rbcp.engine.accelerators.exact import Exact
from rbcp.engine.accelerators.hedges import HedgeBundle
from rbcp.engine.accelerators.proximal.solve import Proximal
from rbcp.engine.accelerators.start import cheap_start, dominated_start, starting_point
from rbcp.engine.admissible import admissible_in
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.loop import Trial
from rbcp.engine.pairing import Pair
from rbcp.engine.problem import MANY
from rbcp.risk.measure import Traits
from rbcp.support.arrays import Array

# From this many assets on, a matrix of assets by assets costs more than several plain cuts.
WIDE = 200
# Beyond this many, the master's own steps are quicker than any that factorise such a matrix.
_WIDEST = 5000
# With this many scenarios for each asset the risk is nearly smooth, and with this many entries passes are the cost.
_TALL, _LARGE = 64, 1 << 20
# Where the positions' own risks are this many times the portfolio's, a covariance has lost half its digits.
_CLOSE = 1e4
# So few assets have few ties for cuts to learn, while limits make the exact solve take a hundred steps. It then waits,
# as it does on tall data under a convex limit.
_FEW = 12


class Stages:
    """Plain cuts, then the ``steady`` accelerator that is paired with the measure, then an exact solve.

    Where one factor dominates, few scenarios tie at the solution and plain cuts need a handful of passes. With
    many ties, or many limits that bind, cuts learn one at a time, and the exact solve finds them all together.
    """

    def __init__(self, programme: LogBudget, paired: Pair, probe: Callable[[LogBudget], None]) -> None:
        self.programme, self._paired, self._probe = programme, paired, probe
        market, size = programme.problem.market, programme.master.size
        self._market = market if isinstance(market, Scenarios) and not paired.closed_form else None
        rows = 0 if self._market is None else self._market.shape[0]
        self._wide = self._market is not None and size >= WIDE
        self._path = Traits(programme.problem.measure).path
        self._length = rows // size  # Scenarios for each asset.
        self._tall = rows >= _TALL * size and rows * size >= _LARGE
        limits = programme.limits.limits
        self._waits = bool(limits.convex) and size < WIDE if self._tall else size <= _FEW and bool(limits)
        self._plain = self.interrupted = False
        self._gaps: list[float] = []
        self._hedge: HedgeBundle | None = None

    @cached_property
    def steady(self) -> Any:
        return self._paired.load_accelerator()(self.programme)

    @cached_property
    def _solves(self) -> Exact:
        return Exact(self.programme, Proximal, CentralPath)

    def start(self) -> Array:
        programme, given = self.programme, self.programme.settings.start
        if not (self._tall or self._waits) and self._kinked():
            # An interior point is slow to leave a poor start, and each of its steps costs as much as a covariance.
            careful = self._path and self._length and not programme.limits.limits
            point = starting_point(programme, given) if careful else cheap_start(programme)
            try:
                if (solved := self._exact(point)) is not None:
                    return solved
            except KeyboardInterrupt:  # It is reported once the loop has a point to show.
                self.interrupted = True
                return point
        if self._market is not None and self._wide:
            self._plain = not programme.limits.limits
            if given is None and self._plain and (dominated := dominated_start(programme, self._market)) is not None:
                return dominated
            if programme.master.size > _WIDEST:
                return cheap_start(programme)
            self._plain &= given is not None
        return starting_point(programme, given)

    def _kinked(self) -> bool:
        """Whether the shape of the problem promises many kinks."""
        limits = self.programme.limits
        # The more assets for each scenario, the larger the part of the scenarios that tie.
        crowded = self._wide and 10 * self._length < self.programme.master.size
        return crowded or bool(limits.limits.distances) or len(limits.linear_rows) >= WIDE

    def __call__(self, trial: Trial) -> Array | None:
        if self.interrupted:
            raise KeyboardInterrupt
        self._gaps.append(self.programme.present_gap)
        if self._hedge is None and self._hedged(trial):
            self._hedge = HedgeBundle(self.programme)
            if (best := self.programme.best_point) is not None and best is not trial.point:
                return best
        if self._plain and self._hedge is None:
            # Once they are close, the last few ties are found sooner than a covariance is factorised.
            close = self._gaps[-1] < 1e-5 and len(self._gaps) < 14
            if close or (math.isfinite(self._gaps[-1]) and self._remaining(2) <= 8):
                return None
            self._plain, self._gaps = False, self._gaps[-1:]
        if self._slow() and self._solves:
            best = self.programme.best_point
            if (solved := self._exact(trial.point if best is None else best)) is not None:
                return solved
        if self._hedge is not None:
            return self._hedge(trial)
        return None if self._wide and self.programme.master.size > _WIDEST else self.steady(trial)

    def _hedged(self, trial: Trial) -> bool:
        """Whether the trial is a hedge that a covariance cannot resolve. One far outside the limits shows nothing."""
        programme = self.programme
        if trial.violation > 1e-3:
            return False
        closest = _CLOSE * trial.value / programme.coordinates.unit
        return programme.oracle.homogeneous and 0 < closest < trial.point.sum() and programme.master.size <= _WIDEST

    def _slow(self) -> bool:
        """Whether the cuts would take longer than an exact solve, which costs about as much as ``most`` of them."""
        cuts = self.programme.master.rows.is_cut.sum()
        if self._waits or self._hedge is not None:
            return bool(cuts > 40 + 2 * min(self.programme.master.size, _FEW))
        if self._path and self._gaps[-1] > 0.6 and self._length < _TALL:
            return True  # A path has a kink at every date, so a few cuts will not mend a start that is far off.
        window, most = (4, 20) if self._tall else (3, 14)
        most += self._path * self._length // 2  # Its exact solve does much more for each date than a cut does.
        # A few idle steps prove little, until the cuts have had as long as the exact solve would take.
        whole = window if cuts > most else max(sum(map(math.isfinite, self._gaps)) - 1, window)
        if not (cuts > 5 * most or min(self._remaining(window), self._remaining(whole)) > most):
            return False
        # The central path reads every scenario at each step, so it waits until the cuts have cost about as much.
        return self._path or self._wide or self._solves.brisk or cuts > most + self._length // 8

    def _remaining(self, window: int) -> float:
        """The iterations still to come, at the pace of the last few. It is 0 until there are that many."""
        if len(self._gaps) <= window:
            return 0.0
        before, now = self._gaps[-1 - window], self._gaps[-1]
        if not 0 < now < before:
            return math.inf if now else 0.0
        return window * math.log(now / self.programme.tol) / math.log(before / now)

    def _exact(self, point: Array) -> Array | None:
        tried = bool(self._solves) and point.min() > 0
        solved = self._solves.solve(point) if tried else None
        if solved is None and self.programme.limits.limits.distances:
            admissible_in(self.programme.problem)  # The caps may leave no room, which tangents would be slow to show.
        if (
            solved is None
            and tried
            and MANY <= self.programme.master.size <= _WIDEST
            and self.programme.oracle.homogeneous
        ):
            self._probe(self.programme)  # It mostly gives out where some portfolio has no risk.
        return solved
