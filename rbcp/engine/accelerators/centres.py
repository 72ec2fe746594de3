"""Trial points at the analytic centre of what the cuts have left: Goffin and Vial's method.

It needs no metric and no scales, so a poor guess at those cannot mislead it. In return it gains only about one digit
for as many cuts as there are assets, which makes it the last resort.
"""

import math

import numpy as np
from scipy.linalg import null_space

from rbcp.engine.log_budget import LogBudget
from rbcp.engine.loop import Accelerator, Trial
from rbcp.engine.master.centre import Centred, Region, analytic_centre
from rbcp.engine.master.forms import FormsMaster
from rbcp.support.arrays import EPSILON, Array, Indices

# The region keeps this many rows for each variable: those that shape it most.
_KEPT = 6
# A centre stays within about this many times the best point's size of it.
_RADIUS = 10.0


class Centres:
    """The variables are the step from the best point, within any equalities, and the change in the risk.

    The region's first rows are its own: what is under the logarithm, the sides, and a ceiling on the risk.
    """

    def __init__(self, programme: LogBudget, start: Array) -> None:
        self.programme, master = programme, programme.master
        start, own = start[master.exposures], np.eye(len(start[master.exposures]))
        if isinstance(master, FormsMaster):
            own = master.matrix if master.free else np.vstack([master.matrix, own])
        self._own = own
        self._pairs = np.array(master.rows.equalities, np.intp).reshape(-1, 2)
        self._equal = equal = master.rows.slopes[self._pairs[:, 0], master.exposures]
        self._basis = null_space(equal) if len(equal) else np.eye(len(start))
        self._start = self._basis @ (start @ self._basis)
        self._rows: Indices = np.empty(0, np.intp)
        self._seen = 0
        self._last: Centred | None = None
        self.width = math.inf  # The gap that the region itself leaves.

    def step(self) -> Array | None:
        """The next trial point, or None if no centre was found. Its multipliers go to the programme."""
        programme, master, own = self.programme, self.programme.master, len(self._own) + 1
        live = master.stated(master.rows.live) if isinstance(master, FormsMaster) else master.rows.live
        if (refuted := np.isin(self._rows, programme.refuted)).any():
            self._rows, self._last = self._rows[~refuted], None
        numbers = np.append(self._rows, np.setdiff1d(live[live >= self._seen], self._pairs))
        self._seen = len(master.rows)
        near = self._start if programme.best_point is None else programme.best_point[master.exposures]
        with np.errstate(all="ignore"):
            region = self._region(numbers, near)
            found = self._warm(region, near) or self._cold(region, near)
        if found is None:
            return None
        programme.suggest(self._multipliers(found, numbers))
        self.width = region.weights.sum() / found.price
        lasting = np.isin(numbers, programme.limits.linear_rows)
        kept = np.sort(np.argsort(-found.leverage[own:] - lasting)[: _KEPT * len(found.point) + lasting.sum()])
        self._rows, kept = numbers[kept], np.append(np.arange(own), own + kept)
        exposures = near + self._basis @ found.point[:-1]
        if not master.exposures.start:
            # Its slack keeps the digits of a position that has nearly vanished.
            exposures = np.where(exposures < 1e-8 * near, found.slacks[: own - 1], exposures)
        self._last = found._replace(point=exposures, slacks=found.slacks[kept], multipliers=found.multipliers[kept])
        return master.placed(exposures)

    def _multipliers(self, found: Centred, numbers: Indices) -> Array:
        """For the master's rows. The equalities take up what the others leave in their directions."""
        master, own = self.programme.master, len(self._own)
        multipliers = master.rows.spread(found.multipliers[own + 1 :], numbers)
        if len(self._equal):
            left = found.multipliers[:own] @ self._own - multipliers @ master.rows.slopes[:, master.exposures]
            prices = np.linalg.lstsq(self._equal.T, left, rcond=None)[0]
            np.add.at(multipliers, self._pairs, np.maximum(np.outer(prices, [1, -1]), 0.0))
        multipliers[: master.exposures.start] = found.multipliers[: master.exposures.start]
        return multipliers

    def _region(self, numbers: Indices, near: Array) -> Region:
        programme, rows = self.programme, self.programme.master.rows
        slopes, is_cut = rows.slopes[numbers, programme.master.exposures], rows.is_cut[numbers]
        if programme.best_point is None:
            # Any admissible point will do, so the ceiling only keeps the risk's own variable finite.
            heights = slopes @ near + rows.constants[numbers]
            top = heights[is_cut > 0].max()
            slacks, ceiling = top * is_cut - heights, 10 * abs(top) + 1e3 * np.abs(near).sum()
        else:
            slacks, ceiling = np.maximum(programme.slacks()[numbers], 0.0), 0.0
        # With its rounding to spare, the region has an inside even where its rows meet in a point.
        lasting = np.isin(numbers, programme.limits.linear_rows)
        slacks += EPSILON * (1 + 30 * lasting) * (np.abs(slopes) @ np.abs(near))
        bounds = np.concatenate([self._own @ near, [ceiling], slacks])
        weights = np.ones(len(bounds))
        weights[len(self._own)] = len(bounds)  # The ceiling pushes as hard as all other rows together.
        table = np.vstack([-self._own, np.zeros(len(near)), slopes]) @ self._basis
        risk = np.concatenate([np.zeros(len(self._own)), [1.0], -is_cut])
        ridge = np.append(np.full(table.shape[1], 1 / (_RADIUS * np.abs(near).sum())), 0.0)
        return Region(np.column_stack([table, risk]), bounds, weights, programme.budgets, ridge)

    def _warm(self, region: Region, near: Array) -> Centred | None:
        if (last := self._last) is None:
            return None
        old, ceiling = len(last.slacks), len(self._own)
        slopes, point = region.slopes[old:], np.append((last.point - near) @ self._basis, -last.slacks[ceiling])
        rounding = 1e-14 * np.abs(slopes[:, :-1]) @ np.abs(last.point @ self._basis)
        least = rounding - slopes[:, -1] / last.multipliers[ceiling]
        slacks = np.maximum(np.abs(region.bounds[old:] - slopes @ point), least + 1e-100)
        guesses = np.append(last.slacks, slacks), np.append(last.multipliers, 1 / slacks)
        return analytic_centre(region, *guesses, last.price)

    def _cold(self, region: Region, near: Array) -> Centred | None:
        sizes = (np.abs(near) + 0.01 * np.abs(near).mean()) @ np.abs(self._basis)
        slacks = np.abs(region.bounds) + 0.1 * np.abs(region.slopes) @ np.append(sizes, sizes.sum()) + 1e-100
        return analytic_centre(region, slacks, region.weights / slacks, 1.0)


class LastResort:
    """An accelerator for as long as it is quicker than the centres would be, and again once those are spent."""

    def __init__(self, programme: LogBudget, accelerator: Accelerator) -> None:
        self.programme, self._accelerator = programme, accelerator
        self._assets = len(programme.coordinates.held)
        self._centres: Centres | None = None
        self._gaps: list[float] = []
        self._widths: list[float] = []
        self._idle = 0

    def __call__(self, trial: Trial) -> Array | None:
        programme = self.programme
        self._gaps.append(programme.present_gap)
        if self._centres is not None:
            return self._step() if programme.centred else self._accelerator(trial)
        if self._slow() and (point := self._begin(trial)) is not None:
            return point
        if (point := self._accelerator(trial)) is None and (point := programme.master_point()) is None:
            return self._begin(trial)  # The run would end here.
        return point

    def _begin(self, trial: Trial) -> Array | None:
        """The first centre, or a point to start them from."""
        programme = self.programme
        if math.isfinite(trial.value):
            self._centres, programme.centred = Centres(programme, trial.point), True
            return self._step()
        # Probes for a riskless portfolio come to a curved limit from outside, and give the centres no start.
        if programme.best_point is not None and programme.problem.limits.convex:
            return programme.best_point
        if programme.best_point is None and programme.problem.limits and programme.admissible is not None:
            return programme.master.placed(programme.coordinates.point(programme.admissible))
        return None

    def _step(self) -> Array | None:
        assert self._centres is not None
        programme, point = self.programme, self._centres.step()
        self._widths.append(self._centres.width)
        self._idle += self._centres.width < 0.01 * min(programme.present_gap, 1.0)
        window = 30 + 3 * self._assets
        stuck = len(self._widths) > window and min(self._widths) > 0.5 * min(self._widths[:-window])
        if point is not None and self._idle < 10 + self._assets and not stuck:
            return point
        programme.centred = False
        programme.spent = point is not None and max(self._centres.width, programme.present_gap) < 0.01
        return programme.best_point

    def _slow(self) -> bool:
        """Whether the gap has not gained a digit in the time that the centres would take for one."""
        window = 15 + self._assets**2 // 40
        if len(self._gaps) <= window:
            return False
        before, now = min(self._gaps[:-window]), min(self._gaps)
        return not now < 0.1 * before
