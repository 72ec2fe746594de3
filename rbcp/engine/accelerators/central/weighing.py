"""A piece of a risk, which is the largest weighted sum of some losses over a set of densities."""

from abc import abstractmethod

import numpy as np

from rbcp.engine.accelerators.central.block import Block, Move, Response, spans
from rbcp.engine.accelerators.central.levels import Levels
from rbcp.engine.accelerators.central.ties import GIVE, Ties
from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.engine.master.quadratic import Metric
from rbcp.risk.densities import Densities
from rbcp.support.arrays import Array


class Weighed(Block):
    """The losses are ``matrix @ point``."""

    def __init__(self, matrix: Array, chances: Array, sizes: list[int]) -> None:
        self.matrix, self.chances = matrix, chances
        self._spans, self.goals = spans(sizes), np.zeros(sum(sizes))

    def split(self, values: Array) -> list[Array]:
        return [values[span] for span in self._spans]

    @abstractmethod
    def weights(self, point: Array, dual: Array) -> Array:
        """The scenario weights of these duals."""

    def penalty(self, dual: Array) -> float:
        """What a measure that is not homogeneous takes off for those weights, for each unit of capital."""
        return 0.0

    def slope(self, point: Array, dual: Array) -> Array:
        return self.weights(point, dual) @ self.matrix


class Weighing(Weighed):
    """Each weight pairs with how far its loss is below its level, and the headroom to its cap with how far above.

    The room within each divergence pairs with its price. The price of a whole sum is free, and each step finds it anew.
    """

    def __init__(self, matrix: Array, chances: Array, densities: Densities, more: tuple[int, ...] = ()) -> None:
        count, self.densities = len(chances), densities
        super().__init__(matrix, chances, [count, count * (densities.cap < np.inf), len(densities.divergences), *more])

    def weights(self, point: Array, dual: Array) -> Array:
        return self.split(dual)[0]

    def valid(self, dual: Array) -> Array:
        weights, *others = self.split(dual)
        return np.concatenate([self.chances * self.densities.member(weights / self.chances, self.chances), *others])

    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        return self.started(self.matrix @ point, product)

    def started(self, losses: Array, product: float) -> tuple[Array, Array]:
        weights, cap = self._first_weights(), self.densities.cap
        # A huge gain or loss starts on its side, or it would hold back every step until it got there.
        far = losses - np.clip(losses, -10.0, 10.0)
        weights = 1 / (1 / weights + np.maximum(-far, 0.0) / product)
        headroom = np.empty(0)
        if cap < np.inf:
            headroom = 1 / (1 / (cap * self.chances - weights) + np.maximum(far, 0.0) / product)
            weights = np.where(far > 0, cap * self.chances - headroom, weights)
        prices = np.ones(len(self.densities.divergences))
        dual = np.append(weights, headroom)
        return np.append(product / dual, prices), np.append(dual, 0.3 * prices)

    def _first_weights(self) -> Array:
        """Nearly equal ones, as far as the set allows. Steps would be slow to make a tiny one count."""
        chances, densities = self.chances, self.densities
        low = np.full(len(chances), min(1.0 if densities.whole else 0.9, densities.cap / 2))
        high = np.clip(1 / (len(chances) * chances), low, densities.cap / 2)
        if densities.divergences and (high > 2 * low).any():
            for _ in range(12):
                middle = np.sqrt(low) * np.sqrt(high)
                fits = chances * densities.divergences[-1](middle)[0] < 0.5 / len(chances)
                low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        return chances * (low if densities.divergences else high)

    def linearise(self, point: Array, primal: Array, dual: Array, curvature: Curvature) -> Response:
        return self.responding(self.levels(self.matrix @ point, primal, dual), self.matrix, curvature)

    def levels(self, losses: Array, primal: Array, dual: Array, charge: float = 0.0) -> Levels:
        return Levels(self.densities, self.chances, losses, self.split(primal)[:3], self.split(dual)[:3], charge)

    def responding(self, levels: Levels, matrix: Array, curvature: Curvature) -> Response:
        stiffness = levels.stiffness + GIVE
        ties = Ties(Metric(stiffness), levels.sums, levels.own)
        ties.bend(curvature, matrix / np.sqrt(stiffness)[:, None])

        def push(change: Array, part: float) -> Move:
            lift, lacking, finish = levels.pushed(self.split(change), part)
            weights, prices = ties.solve(-lift, lacking)
            dual, value = finish(weights, prices)
            return Move(dual, weights @ matrix, value)

        def follow(step: Array) -> Move:
            weights, prices = ties.solve(matrix @ step)
            return Move(levels.followed(weights, prices), weights @ matrix)

        return Response(push, follow, levels.residual)
