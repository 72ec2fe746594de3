"""A weighing of drawdowns, whose path is a tridiagonal system.

The drawdowns are the least ``u >= 0`` with ``u[t] >= u[t - 1] + losses[t]``. The multipliers of those rows are the
scenario weights ``q``, which may fall from one date to the next by at most that date's own weight.
"""

import numpy as np

from rbcp.engine.accelerators.central.block import Move, Response
from rbcp.engine.accelerators.central.chain import Chain, blocked_rows, falls, rises
from rbcp.engine.accelerators.central.ties import GIVE, Ties
from rbcp.engine.accelerators.central.weighing import Weighing
from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.risk.densities import Densities
from rbcp.support.arrays import Array


class Drawdowns(Weighing):
    """After the dates' pairs come each row's slack with its weight, and each drawdown with the fall that is unused."""

    def __init__(self, matrix: Array, chances: Array, densities: Densities) -> None:
        super().__init__(matrix, chances, densities, (len(chances),) * 2)
        self._rows = blocked_rows(*matrix.shape)

    def weights(self, point: Array, dual: Array) -> Array:
        return self.split(dual)[3]

    def valid(self, dual: Array) -> Array:
        dual = super().valid(dual)
        by_date, _, _, weights, _ = self.split(dual)
        later = np.cumsum(by_date[::-1])
        weights[::-1] = later + np.minimum(np.minimum.accumulate(weights[::-1] - later), 0.0)
        return dual

    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        losses = self.matrix @ point
        cumulated = np.cumsum(losses)
        drawdowns = cumulated - np.minimum(np.minimum.accumulate(cumulated), 0.0)
        primal, dual = self.started(drawdowns, product)
        path = np.append(np.full(len(losses), losses.std() + 1e-9), drawdowns + 0.3)
        return np.append(primal, path), np.append(dual, product / path)

    def linearise(self, point: Array, primal: Array, dual: Array, curvature: Curvature) -> Response:
        (slack, drawdowns), (by_date, _, _, weights, unused) = self.split(primal)[3:], self.split(dual)
        matrix = self.matrix
        levels, rates = self.levels(drawdowns, primal, dual), unused / drawdowns
        stiffness, sums = levels.stiffness, levels.sums
        path, flow = matrix @ point + slack - rises(drawdowns), unused + falls(weights) - by_date
        links = 1 / (1 / stiffness + rates)
        chain, passed = Chain(links, slack / weights + GIVE), sums * (links / stiffness)
        own = np.asarray(np.linalg.qr(np.vstack([(sums * np.sqrt(rates * links / stiffness)).T, levels.own]), mode="r"))
        ties = Ties(chain, rises(passed.T).T, own)
        self._rows.reshape(-1, len(point))[: len(matrix)] = matrix
        ties.bend(curvature, chain.whiten_rows(self._rows))

        def push(change: Array, part: float) -> Move:
            (of_weights, of_unused), (lift, lacking, finish) = (
                self.split(change)[3:],
                levels.pushed(self.split(change), part),
            )
            drift = links * (part * flow + of_unused / drawdowns + lift / stiffness)
            pushed = part * path + of_weights / weights - rises(drift)
            moved, prices = ties.solve(pushed, lacking - sums @ ((drift - lift) / stiffness))
            deeper = links * falls(moved) + prices @ passed + drift
            dates, value = finish((deeper - prices @ sums - lift) / stiffness, prices)
            return Move(np.concatenate([dates, moved, of_unused / drawdowns - rates * deeper]), moved @ matrix, value)

        def follow(step: Array) -> Move:
            moved, prices = ties.solve(matrix @ step)
            deeper = links * falls(moved) + prices @ passed
            dates = levels.followed((deeper - prices @ sums) / stiffness, prices)
            return Move(np.concatenate([dates, moved, -rates * deeper]), moved @ matrix)

        return Response(push, follow, levels.residual + float(np.abs(path) @ weights + np.abs(flow) @ drawdowns))
