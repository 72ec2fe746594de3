"""Questions about the weights that meet some limits, whatever their risk."""

from dataclasses import dataclass, replace

import numpy as np

from rbcp.engine.invested.lifting import is_linear, linear_excess
from rbcp.engine.invested.objectives import Excess
from rbcp.engine.invested.programme import Domain, Invested, Minimum, Sizes
from rbcp.engine.invested.solving import APART, nearly_least
from rbcp.engine.limits import FEASIBLE, ConvexLimit, Limits, LimitsUnmet
from rbcp.engine.room import NO_ROOM
from rbcp.errors import NotConvergedError
from rbcp.support.deadline import seconds_left

# The sizes of assets must be this far apart for a search to go by them.
_UNEQUAL = 1e4


@dataclass(frozen=True)
class Search:
    """Each answer is None where a solver gave out or the time is up, so that no failure passes for a proof."""

    domain: Domain

    def possible(self, limits: Limits) -> bool | None:
        """Whether any weights of the domain meet the limits."""
        nothing = Limits([], np.zeros((1, len(self.domain.lower))), np.zeros(1))
        try:
            if is_linear(limits):
                excess = linear_excess(self.domain, limits)
                return None if excess is None else excess <= 1e-11
            if any(self._is_missed(limit, limits) for limit in limits.convex):
                return False
            return None if self._least(nothing, limits, roughly=True) is None else True
        except LimitsUnmet:
            return False

    def least_excess(self, target: Limits, limits: Limits, *, roughly: bool = False) -> float | None:
        """How near weights that meet the limits can come to meeting ``target``, in its own units."""
        try:
            if is_linear(target) and is_linear(limits):
                return linear_excess(self.domain, target, limits)
            return None if (least := self._least(target, limits, roughly=roughly)) is None else least.value
        except LimitsUnmet:
            return None

    def _is_missed(self, limit: ConvexLimit, limits: Limits) -> bool:
        """Beside a huge asset, a cap can pass for met as a row. As the objective, it cannot."""
        if (sizes := _sizes(limit)) is None:
            return False
        others = replace(limits, convex=[each for each in limits.convex if each is not limit])
        if (least := self._least(replace(Limits.join([], len(sizes.linear)), convex=[limit]), others)) is None:
            return False
        return least.value > (least.gap * APART + FEASIBLE) * max(sizes.at(least.weights), least.value)

    def _least(self, target: Limits, limits: Limits, *, roughly: bool = False) -> Minimum | None:
        if seconds_left() <= 0:
            return None
        excess, floor = Excess(target), NO_ROOM if roughly else 0.1
        if len(target.convex) == target.count == 1 and (sizes := _sizes(target.convex[0])) is not None:
            programme = Invested.sized(excess, limits, self.domain, sizes, floor)
        else:
            unit = float(np.abs(excess.evaluate(self.domain.centre()).cut.marginal).max()) or 1.0
            programme = Invested(excess, limits, self.domain, unit, floor, excess.rows)
        try:
            return nearly_least(programme, 0.5 if roughly else 1e-9)
        except NotConvergedError:
            return None


def _sizes(limit: ConvexLimit) -> Sizes | None:
    """Those of its terms, if they are far apart."""
    scales = limit.scales()
    return Sizes(scales, 0 * scales) if scales is not None and 0 < _UNEQUAL * scales.min() < scales.max() else None
