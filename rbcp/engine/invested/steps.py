"""Better trial points for the fully invested programme: a Newton step that respects the cuts."""

from typing import NamedTuple

import numpy as np

from rbcp.engine.accelerators.bfgs import update_metric
from rbcp.engine.invested.cutting_planes import InvestedMaster
from rbcp.engine.loop import Trial
from rbcp.engine.master.quadratic import Metric, minimise_quadratic
from rbcp.support.arrays import Array, Indices

_RIDGE = 1e-9
# A curvature above this is taken for a kink. Cuts model that, and in the metric it would only shorten every step.
_KINK = 100.0
_TIMID = 0.01


class Centre(NamedTuple):
    """A trial with the rows of its cut and tangents, the Hessian behind each where known, and their excesses."""

    trial: Trial
    rows: list[int]
    hessians: list[Array | None]
    excess: float


class Steps:
    """A variable-metric proximal bundle method.

    The step from the best point so far minimises the cuts plus a quadratic term, within the rows and the domain.
    That term has the Hessians of the objective and of the convex limits, each at its price, and a BFGS estimate
    for those that have none. A step that fails leaves a cut that shortens the next one.
    """

    def __init__(self, master: InvestedMaster) -> None:
        self.master, self.programme = master, master.programme
        self._centre: Centre | None = None
        self._prices = np.eye(1, len(self.programme.limits.convex) + 1)[0]
        self._penalty = 1e-3
        self._estimate: Array | None = None
        self._active: Indices = np.empty(0, dtype=np.intp)

    def __call__(self, trial: Trial) -> Array | None:
        self._observe(trial)
        try:
            return self._step()
        except np.linalg.LinAlgError:
            return None

    def _observe(self, trial: Trial) -> None:
        table, old, limits = self.master.master.rows, self._centre, self.master.limits
        rows = [trial.row, *limits.tangents]
        excess = max(float((table.slopes[table.is_cut == 0] @ trial.point).max(initial=0.0)), 0.0)
        if old is not None:
            unknown = self._prices * [hessian is None for hessian in old.hessians]
            if unknown.any():
                change = unknown @ (table.slopes[rows] - table.slopes[old.rows])
                step = trial.point - old.trial.point
                if change @ change <= _KINK * (step @ change):
                    update_metric(self._learnt(), step, change)
            rise = (trial.value - old.trial.value) / self.programme.unit + self._penalty * (excess - old.excess)
            # Newton's last steps gain less than the rounding error of the objective, but still tighten the bound.
            if not rise < (0.0 if unknown.any() else 1e-14):
                return
        parts = [self.programme.oracle.hessian(trial.evaluation)]
        parts += [limit.hessian(trial.point) for limit in self.programme.limits.convex]
        divisors = [self.programme.unit, *map(limits.divisor, rows[1:])]
        hessians = [None if part is None else part / divisor for part, divisor in zip(parts, divisors, strict=True)]
        self._centre = Centre(trial, rows, hessians, excess)

    def _learnt(self) -> Array:
        if self._estimate is None:
            covariance = self.programme.oracle.covariance()
            typical = float(covariance.diagonal().mean())
            identity = np.eye(len(covariance))
            self._estimate = covariance / typical + 1e-3 * identity if typical > 0 else identity
        return self._estimate

    def _step(self) -> Array | None:
        assert self._centre is not None
        centre, table, domain = self._centre, self.master.master.rows, self.programme.domain
        point, live, size = centre.trial.point, table.live, table.width
        hessian = np.zeros((size, size))
        priced = [(price, part) for price, part in zip(self._prices, centre.hessians, strict=True) if price]
        for price, part in priced:
            if part is not None:
                hessian += price * part
        if any(part is None for _, part in priced):
            hessian += self._learnt()
        hessian[np.diag_indices(size)] += _RIDGE * (1 + hessian.diagonal())

        # The ends of the domain come first, so that a row keeps its place while cuts are added.
        down, up = point - domain.lower, np.minimum(domain.upper - point, 1e6)
        if domain.open:
            down, up = np.where(point > 0, 0.9 * down, down), np.where(point < 0, 0.9 * up, up)
        level = centre.trial.value / self.programme.unit
        slack = level * table.is_cut[live] - table.constants[live] - table.slopes[live] @ point
        slopes = np.vstack([-np.eye(size), np.eye(size), table.slopes[live]])
        numbers = np.concatenate([np.arange(2 * size), 2 * size + live])

        # The largest weight takes up the change in the others, and its column holds the change in the objective.
        pivot = int(np.abs(point).argmax())
        slopes -= slopes[:, [pivot]]
        slopes[2 * size :, pivot] = -table.is_cut[live]
        hessian -= hessian[:, [pivot]]
        hessian -= hessian[[pivot]]
        hessian[pivot, pivot] = 0.1
        guess = np.flatnonzero(np.isin(numbers, self._active))
        gradient = np.eye(1, size, pivot)[0]
        found = minimise_quadratic(Metric(hessian), gradient, slopes, np.concatenate([down, up, slack]), guess, 1e-14)
        if found is None:
            return None

        self._active = numbers[found.active]
        ours = self._active >= 2 * size
        multipliers = table.spread(found.multipliers[ours], self._active[ours] - 2 * size)
        self.master.suggest(multipliers)
        self._prices[1:] = self.master.limits.convex_multipliers(multipliers)
        self._penalty = max(2 * float(multipliers @ (1 - table.is_cut)), 0.97 * self._penalty, 1e-3)
        step = found.step
        # The bound closes only once cuts surround the optimum, which steps this timid would never bring about.
        if self._estimate is not None and abs(step[pivot]) < _TIMID * (level - self.master.bound):
            self._estimate *= 0.5
        step[pivot] -= step.sum()
        return point + step if np.abs(step).max() > 1e-16 else None
