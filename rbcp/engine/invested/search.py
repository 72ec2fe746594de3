"""Questions about the weights that meet some limits, whatever their risk."""

from dataclasses import dataclass, replace

import numpy as np

from rbcp.engine.invested.lifting import Lifted, is_linear
from rbcp.engine.invested.objectives import Excess
from rbcp.engine.invested.programme import Domain, Invested
from rbcp.engine.invested.solving import least_value
from rbcp.engine.limits import Distance, Limits, LimitsUnmet
from rbcp.engine.master.highs import solve_highs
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
                excess = self._linear_excess(limits, Limits.join([], len(self.domain.lower)), scaled=True)
                return None if excess is None else excess <= 1e-11
            return None if self._convex_excess(nothing, limits, roughly=True) is None else True
        except LimitsUnmet:
            return False

    def rules_out(self, limits: Limits) -> bool:
        """Whether the rows and distances alone are clearly unmet. A master that is scaled by risk is slow to tell."""
        linear = replace(limits, convex=[limit for limit in limits.convex if isinstance(limit, Distance)])
        nothing = Limits.join([], len(self.domain.lower))
        return bool(linear) and (self._linear_excess(linear, nothing, scaled=True) or 0.0) > NO_ROOM

    def least_excess(self, target: Limits, limits: Limits, *, roughly: bool = False) -> float | None:
        """How near weights that meet the limits can come to meeting ``target``, in its own units."""
        try:
            if is_linear(target) and is_linear(limits):
                return self._linear_excess(target, limits)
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

    def _linear_excess(self, target: Limits, limits: Limits, *, scaled: bool = False) -> float | None:
        """By a linear programme."""
        if seconds_left() <= -1:
            return None
        assets = len(self.domain.lower)
        matrix, bounds = np.vstack([target.matrix, limits.matrix]), np.append(target.bounds, limits.bounds)
        lifted = Lifted(Limits([], matrix, bounds, [*target.convex, *limits.convex]))
        rows, bounds, width = lifted.matrix, lifted.bounds, assets + lifted.purchases
        aimed, own = np.zeros(len(rows), dtype=bool), len(matrix)
        aimed[: len(target.bounds)] = aimed[lifted.stated[own:][: len(target.convex)]] = True
        sizes = np.abs(rows).max(axis=1, initial=0.0)
        sizes[sizes == 0] = np.abs(bounds[sizes == 0]) + 1e-300
        unit = 1.0 if scaled else float(sizes[aimed].max())
        if not scaled:
            sizes[aimed] = unit
        whole = np.append(np.ones(assets), np.zeros(width - assets + 1))
        solved = solve_highs(
            np.eye(1, width + 1, width)[0],
            (
                np.concatenate([self.domain.lower, np.zeros(width - assets), [0.0 if scaled else -np.inf]]),
                np.append(self.domain.upper, np.full(width - assets + 1, np.inf)),
            ),
            # Magnified, as the tolerance of HiGHS is no finer than that of the limits.
            100 * np.vstack([np.column_stack([rows / sizes[:, None], -1.0 * aimed]), whole]),
            (np.append(np.full(len(sizes), -np.inf), 100.0), 100 * np.append(bounds / sizes, 1)),
        )
        return None if solved is None else unit * float(solved.point[-1])
