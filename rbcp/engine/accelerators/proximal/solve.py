"""The risk budgeting programme by the proximal method, which hands the loop a point, its cut and its multipliers."""

import math
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np

from rbcp.engine.accelerators.proximal.limit_terms import Cap, LinearLimits, cap_term
from rbcp.engine.accelerators.proximal.newton import Iterate, LogBarrier, Term, iterates
from rbcp.engine.accelerators.proximal.risk_terms import Risk, View, risk_term
from rbcp.engine.log_budget import LogBudget
from rbcp.support.arrays import Array

# Steps without a gap worth keeping, beyond a few for each asset, after which it gives up.
_PATIENCE = 80


class _Start(NamedTuple):
    point: Array
    image: Array
    unrest: float = 1.0


class Proximal:
    """Minimises ``risk - budgets @ log(point)`` within the limits. At the solution the risk is 1."""

    def __init__(self, programme: LogBudget, risk: Risk, caps: list[Cap]) -> None:
        self.programme, self.risk, self.caps = programme, risk, caps
        rows, numbers = programme.master.rows, programme.limits.linear_rows
        self.linear = [LinearLimits(rows, numbers, programme.coordinates.factors)] if numbers else []

    @classmethod
    def of(cls, programme: LogBudget) -> Self | None:
        """None unless the measure and every limit can be a term."""
        coordinates = programme.coordinates
        risk = risk_term(programme.oracle, View(coordinates, coordinates.unit))
        caps = [cap_term(limit, coordinates) for limit in programme.limits.limits.convex]
        return None if risk is None or None in caps else cls(programme, risk, [cap for cap in caps if cap])

    def solve(self, point: Array, *, patient: bool) -> Array | None:
        """The best point that it finds from this one, or one without risk; None if it found neither.

        It is ``patient`` where only cuts would follow, which on many assets take far longer.
        """
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            return None if (start := self._settle(point)) is None else self._descend(start, self._patience(patient))
        return None

    def _patience(self, patient: bool) -> float:
        return _PATIENCE + len(self.programme.coordinates.held) * (1.5 if patient else 0.5)

    def _descend(self, start: _Start, patience: float) -> Array | None:
        programme, terms = self.programme, self._terms(start)
        floor = 0.2 * start.unrest**2 / len(start.point)
        barrier = LogBarrier(programme.budgets, start.point, programme.shift, floor)
        images = [start.image, *(term.image(start.point) for term in terms[1:])]
        best, least, idle = None, math.inf, 0
        for iterate in iterates(terms, barrier, start.point, images):
            # The duals alone give a floor under the risk and under the gap, which mostly saves a sort.
            risk = float((iterate.slope + programme.shift) @ iterate.point)
            if risk < 0.1 or self._gap(iterate, risk) < min(least, max(1e-6, programme.tol)):
                risk = self.risk.value(iterate.images[0]) + float(programme.shift @ iterate.point)
                gap = self._gap(iterate, risk)
            else:
                gap = math.inf
            runaway = not iterate.point.sum() < 1e9 * start.point.sum()
            if (runaway or not risk > 0) and self._admissible(iterate):
                return iterate.point
            if runaway:
                return None
            if gap <= programme.tol and not self._admissible(iterate):
                gap = 2 * programme.tol
            idle = 0 if gap < 0.7 * least else idle + 1
            if gap < least:
                best, least = iterate.point, gap
            if least <= max(0.5 * programme.tol, 1e-14) or idle > (25 if least < 1e-7 else patience):
                break
        if best is not None:
            self._hand_over()
        return best

    def _scaled(self, point: Array) -> _Start | None:
        """A point at a risk of 1, if it has a risk. Outside the limits it need not, and then that may be -1."""
        image = self.risk.image(point)
        value = self.risk.value(image) + self.programme.shift @ point
        value = -value if value < 0 and self._violation(point) else value
        return _Start(point / value, image / value) if 0 < value < math.inf else None

    def _settle(self, point: Array) -> _Start | None:
        """Follow single cuts while they gain. Where one factor dominates, that leaves little to do."""
        budgets, start = self.programme.budgets, self._scaled(point)
        for _ in range(4):
            if start is None or (slope := self.risk.subgradient(start.image) + self.programme.shift).min() <= 0:
                break
            gap = -float(budgets @ np.log(start.point * slope / budgets))
            before, start = start.unrest, start._replace(unrest=min(max(math.sqrt(abs(gap)), 1e-4), 1.0))
            if self.linear or self.caps:
                return start._replace(unrest=max(start.unrest, 0.1))
            if (start.unrest > 0.5 * before and before < 1) or (other := self._scaled(budgets / slope)) is None:
                break
            if budgets @ np.log(other.point / start.point) <= 0:
                break
            start = other._replace(unrest=start.unrest)
        return start

    def _terms(self, start: _Start) -> list[Term]:
        budgets, point = self.programme.budgets, start.point
        compliance = point**2 / np.maximum(budgets, budgets.mean())
        self.risk.begin(start.image, point, start.unrest)
        for linear in self.linear:
            linear.begin(compliance)
        for cap in self.caps:
            cap.begin(point, compliance)
        return [self.risk, *self.linear, *self.caps]

    def _admissible(self, iterate: Iterate) -> bool:
        return not self._violation(iterate.point)

    def _violation(self, point: Array) -> float:
        exposures = self.programme.coordinates.exposures(point)
        return self.programme.limits.limits.violation(exposures) if np.abs(exposures).sum() < 1e100 else math.inf

    def _gap(self, iterate: Iterate, risk: float) -> float:
        """What the iterate proves. What it gains from being just outside a limit counts against it."""
        budgets, slope = self.programme.budgets, iterate.slope + self.programme.shift
        if not (slope.min() > 0 and risk > 0):
            return math.inf
        return float(np.log(risk + 2 * self._gains(iterate)) - budgets @ np.log(iterate.point * slope / budgets))

    def _gains(self, iterate: Iterate) -> float:
        gains = [float(linear.multipliers @ np.maximum(iterate.images[1], 0.0)) for linear in self.linear]
        images = iterate.images[1 + len(self.linear) :][: len(self.caps)]
        gains += [cap.multiplier * max(cap.excess(image), 0.0) for cap, image in zip(self.caps, images, strict=True)]
        return sum(gains)

    def _hand_over(self, others: dict[int, float] | None = None) -> None:
        """Put the duals into the master, as a cut and as tangents, with the multipliers that combine them."""
        programme = self.programme
        multipliers = {programme.add_cut(self.risk.cut()): 1.0} | (others or {})
        for linear in self.linear:
            multipliers |= zip(linear.numbers.tolist(), linear.multipliers.tolist(), strict=True)
        for number, cap in enumerate(self.caps):
            if cap.multiplier:
                multipliers |= programme.limits.add_priced(number, cap.tangent(), cap.multiplier)
        programme.suggest(programme.master.rows.by_number(multipliers))
