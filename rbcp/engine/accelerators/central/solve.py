"""The risk budgeting programme by the central path, which hands the loop a point, its cut and its multipliers."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Self

import numpy as np

from rbcp.engine.accelerators.central.block import Block
from rbcp.engine.accelerators.central.limits import Sides, blocks_of
from rbcp.engine.accelerators.central.path import Path
from rbcp.engine.accelerators.central.risk import RiskMaker, risk_maker
from rbcp.engine.accelerators.proximal.risk_terms import View
from rbcp.engine.intercepts import WithIntercepts
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.problem import FAR, NEGLIGIBLE_RISK
from rbcp.support.arrays import EPSILON, Array
from rbcp.support.deadline import seconds_left

# Beyond these, it takes a step for every two assets, as the cuts that would follow grow dear with them.
_MOST_STEPS = 150


class CentralPath:
    """Minimises ``risk - budgets @ log(point)`` within the limits."""

    def __init__(self, programme: LogBudget, make: RiskMaker) -> None:
        self.programme, self._make = programme, make

    @classmethod
    def of(cls, programme: LogBudget) -> Self | None:
        """None unless the measure can be a block. A limit that cannot ends the solve at its first step."""
        return None if (make := risk_maker(programme.oracle)) is None else cls(programme, make)

    def _barriers(self, point: Array) -> list[Block]:
        """The blocks that come before the risk's. The last has the budgets."""
        return [Sides(self.programme.budgets)]

    def _cleaned(self, point: Array, marginal: Array) -> Array:
        """An iterate without the positions that only the barrier keeps from zero."""
        return point

    def _log_bound(self, point: Array, slope: Array, prices: Array) -> float:
        """The logarithm of the least risk that this slope proves, at the point's geometric mean."""
        budgets = self.programme.budgets
        return float(budgets @ np.log(point * slope / budgets)) if slope.min() > 0 else -math.inf

    def _value(self, point: Array) -> float:
        programme = self.programme
        risk = programme.oracle.evaluate(programme.coordinates.exposures(point)).risk
        return risk / programme.coordinates.unit + float(programme.shift @ point)

    def _level(self, point: Array) -> float:
        return self.programme.problem.level(self.programme.coordinates.exposures(point))

    def _violation(self, point: Array) -> float:
        return self.programme.limits.limits.violation(self.programme.coordinates.exposures(point))

    def solve(self, point: Array) -> Array | None:
        """The best point that it finds from this one, or one without risk. Its cut goes to the programme."""
        programme, coordinates = self.programme, self.programme.coordinates
        with np.errstate(all="ignore"):
            if programme.oracle.homogeneous:
                size = abs(self._value(point)) or float(np.abs(point).sum())  # Outside the limits it may have no risk.
                return self._follow(point / size, 1.0) if size < math.inf else None
            if not (level := self._level(point)):
                return None
            cut = programme.oracle.evaluate(exposures := coordinates.exposures(point / level)).cut
            size = max(abs(float(cut.marginal @ exposures)), -cut.intercept) / coordinates.unit
            return self._follow(point / level, size) if 0 < size < math.inf else None

    def _follow(self, start: Array, size: float) -> Array | None:
        """From a start whose risk is about this size, in the master's units."""
        programme, coordinates, barriers = self.programme, self.programme.coordinates, self._barriers(start)
        risk, place = self._make(View(coordinates, size * coordinates.unit), None), len(barriers)
        blocks, levelled = [*barriers, risk, *blocks_of(programme.limits, start)], not programme.oracle.homogeneous
        path = Path(blocks, start, programme.shift / size, 4 / max(len(risk.goals), len(start)), levelled=levelled)
        goal, best, least = min(max(0.5 * programme.tol, 1e-14), 1e-9), None, math.inf
        checked = first = float(np.abs(start).sum())
        for gross, near in _iterates(path, goal):
            if gross > 10 * checked and self._is_riskless(path.point):
                if (inside := self._inside(path.point)) is not None and self._is_riskless(inside):
                    return inside
                if gross > first / NEGLIGIBLE_RISK:
                    break
            if gross < 1e-12 * first:
                # Only where the limits leave no room do their multipliers grow without end, and then they show it.
                for block, dual in zip(blocks, path.duals, strict=True):
                    block.priced(path.point, block.valid(dual))
                programme.require_room()
                break
            checked = gross if gross > 10 * checked else checked
            if (
                levelled
                and path.price * max(path.distance + path.residual, 1.0) < 1e-12 * abs(self._value(path.point)) / size
            ):
                assert isinstance(programme, WithIntercepts)
                programme.refuse_if_slack(coordinates.exposures(path.point))
            if not near:
                continue
            duals = [block.valid(dual) for block, dual in zip(blocks, path.duals, strict=True)]
            point = self._cleaned(path.point, duals[0])
            point = path.point if (outside := self._violation(point)) else point
            if not (level := self._level(point)) > 0:
                continue
            point = point / level if levelled else point
            value = self._value(point) / size
            value -= risk.cut(path.point, duals[place]).intercept / risk.view.unit if levelled else 0.0
            slopes = (block.slope(path.point, dual) for block, dual in zip(blocks[place:], duals[place:], strict=True))
            gap = abs(np.log(value) - self._log_bound(point, sum(slopes, programme.shift / size), duals[place - 1]))
            gap += 2 * goal + outside if outside and self._violation(point) else 0.0
            if gap <= least:
                best, least = (point, path.point, duals), gap
            if least <= goal:
                break
        if best is None:
            return None
        point, iterate, duals = best
        priced = {programme.add_cut(risk.cut(iterate, duals[place])): 1 / size}
        for block, dual in zip(blocks, duals, strict=True):
            priced |= block.priced(iterate, dual)
        programme.suggest(programme.master.rows.by_number(priced))
        return point

    def _is_riskless(self, point: Array) -> bool:
        gross = float(np.abs(point).sum())
        far = 1.0 if self.programme.oracle.homogeneous else FAR / gross
        return self._value(far * point) < 0.1 * NEGLIGIBLE_RISK * far * gross and self._level(point) > 0

    def _inside(self, point: Array) -> Array | None:
        """This point, or one just inside the limits."""
        programme, coordinates = self.programme, self.programme.coordinates
        if not self._violation(point):
            return point
        return (
            None if programme.admissible is None else coordinates.point(programme.inside(coordinates.exposures(point)))
        )


def _iterates(path: Path, goal: float) -> Iterator[tuple[float, bool]]:
    """After each step, the size of the positions, and whether the iterate is near enough to be worth a look."""
    close, short, gross = 0, 0, float(np.abs(path.point).sum())
    with suppress(np.linalg.LinAlgError, ArithmeticError):
        for _ in range(_MOST_STEPS + len(path.point) // 2):
            # Products far below what the gap needs, or a hedge allows, would only cost the equations their digits.
            aim = max(goal, 0.1 * EPSILON * gross)
            if seconds_left() <= 0 or not (length := path.advance(0.4 * aim / 4**close)):
                return
            before, gross = gross, float(np.abs(path.point).sum())
            if not gross < 1e50:
                return
            yield gross, path.distance <= max(100 * aim, 1e-7)
            close += path.distance < aim and (path.residual < 1e3 * aim or length == 1)
            short = short + 1 if length < 0.01 and gross < 1.1 * before else 0
            if close > 4 or short > 8:
                return
