"""The pieces of an expectile and of the mean."""

import numpy as np

from rbcp.engine.accelerators.central.block import Move, Response
from rbcp.engine.accelerators.central.ties import GIVE, Ties
from rbcp.engine.accelerators.central.weighing import Weighed
from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.engine.master.quadratic import Metric
from rbcp.support.arrays import Array


class Mean(Weighed):
    def __init__(self, matrix: Array, chances: Array) -> None:
        super().__init__(matrix, chances, [])

    def weights(self, point: Array, dual: Array) -> Array:
        return self.chances

    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        return self.goals, self.goals

    def linearise(self, point: Array, primal: Array, dual: Array, curvature: Curvature) -> Response:
        still, value = Move(dual, 0 * point), float(self.chances @ (self.matrix @ point))
        return Response(lambda change, part: still._replace(value=part * value), lambda step: still)


class WithinRatio(Weighed):
    """The weights are the ``least`` density, and an excess over it of at most ``ratio - 1`` times as much.

    Each excess pairs with how far its loss is below the expectile, and its headroom with how far above. In Newton's
    equations the least density is as the weight of one more scenario.
    """

    def __init__(self, matrix: Array, chances: Array, ratio: float) -> None:
        super().__init__(matrix, chances, [len(chances)] * 2)
        self._caps = (ratio - 1) * chances

    def _least(self, dual: Array) -> float:
        return float(dual.sum() / self._caps.sum())

    def weights(self, point: Array, dual: Array) -> Array:
        return self.split(dual)[0] + self._least(dual) * self.chances

    def valid(self, dual: Array) -> Array:
        excess, headroom = self.split(dual)
        excess = self._caps * (excess / (excess + headroom))
        return np.append(excess, self._caps - excess) / (1 + excess.sum())

    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        excess = self._caps / (2 + self._caps.sum())
        dual = self.valid(np.append(excess, self._caps - excess))
        return product / dual, dual

    def linearise(self, point: Array, primal: Array, dual: Array, curvature: Curvature) -> Response:
        (below, above), (excess, headroom) = self.split(primal), self.split(dual)
        matrix, chances, caps, losses = self.matrix, self.chances, self._caps, self.matrix @ point
        rates = above / headroom
        stiffness = below / excess + rates + GIVE
        expectile = float(np.average(losses + below - above, weights=1 / stiffness))
        level, unfilled = expectile - losses - below + above, caps * self._least(dual) - excess - headroom
        balance, lacking = chances @ losses - expectile + caps @ above, 1 - self.weights(point, dual).sum()
        carried = caps * rates / stiffness  # Of each excess, by a rise of the least density.
        together = chances + carried
        stiffness = np.append(stiffness, (caps * carried) @ (below / excess + GIVE))
        ties = Ties(Metric(stiffness), np.append(np.ones(len(caps)), together.sum())[None], np.zeros((1, 1)))
        ties.bend(curvature, np.vstack([matrix, together @ matrix]) / np.sqrt(stiffness)[:, None])

        def moved(rises: Array, lacking: Array | None = None) -> Move:
            found, (price,) = ties.solve(rises, lacking)
            step = found[:-1] + found[-1] * carried
            return Move(np.append(step, found[-1] * caps - step), (step + found[-1] * chances) @ matrix, price)

        def push(change: Array, part: float) -> Move:
            of_excess, of_headroom = self.split(change)
            rise = of_headroom / headroom - part * rates * unfilled
            lift = part * level - of_excess / excess + rise
            move = moved(np.append(-lift, part * balance + caps @ rise - carried @ lift), np.array([part * lacking]))
            move.dual[len(caps) :] += part * unfilled
            return move._replace(value=move.value + part * expectile)

        return Response(
            push, lambda step: moved(np.append(rises := matrix @ step, together @ rises)), float(np.abs(level) @ excess)
        )
