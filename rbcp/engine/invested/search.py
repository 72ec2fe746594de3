"""Questions about the weights that meet some limits, whatever their risk."""

from dataclasses import dataclass

import numpy as np

from rbcp.engine.invested.lifting import is_linear, linear_excess
from rbcp.engine.invested.objectives import Excess
from rbcp.engine.invested.programme import Domain, Invested
from rbcp.engine.invested.solving import least_value
from rbcp.engine.limits import Limits, LimitsUnmet
from rbcp.engine.room import NO_ROOM
from rbcp.errors import NotConvergedError
from rbcp.support.deadline import seconds_left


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
            return None if self._convex_excess(nothing, limits, roughly=True) is None else True
        except LimitsUnmet:
            return False

    def least_excess(self, target: Limits, limits: Limits, *, roughly: bool = False) -> float | None:
        """How near weights that meet the limits can come to meeting ``target``, in its own units."""
        try:
            if is_linear(target) and is_linear(limits):
                return linear_excess(self.domain, target, limits)
            return self._convex_excess(target, limits, roughly=roughly)
        except LimitsUnmet:
            return None

    def _convex_excess(self, target: Limits, limits: Limits, *, roughly: bool) -> float | None:
        if seconds_left() <= 0:
            return None
        excess = Excess(target)
        unit = float(np.abs(excess.evaluate(self.domain.centre()).cut.marginal).max()) or 1.0
        programme = Invested(excess, limits, self.domain, unit, NO_ROOM if roughly else 0.1, excess.rows)
        try:
            return least_value(programme, 0.5 if roughly else 1e-9)
        except NotConvergedError:
            return None
