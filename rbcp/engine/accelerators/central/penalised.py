"""Weighings that take a penalty off the risk, at a price that may depend on the point."""

import math

import numpy as np

from rbcp.engine.accelerators.central.block import Move, Response
from rbcp.engine.accelerators.central.weighing import Weighing
from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.risk.densities import Densities
from rbcp.support.arrays import Array


def _mean_penalty(weighing: Weighing, dual: Array) -> float:
    assert weighing.densities.penalty is not None
    return float(weighing.chances @ weighing.densities.penalty(weighing.split(dual)[0] / weighing.chances)[0])


class Charged(Weighing):
    """The price is ``charge``. In a cap it is that for each unit of the ``total``, which keeps the cap homogeneous."""

    def __init__(self, matrix: Array, chances: Array, densities: Densities, charge: float, total: Array | None) -> None:
        super().__init__(matrix, chances, densities)
        self._charge, self._total = charge, total

    def penalty(self, dual: Array) -> float:
        return self._charge * _mean_penalty(self, dual)

    def slope(self, point: Array, dual: Array) -> Array:
        return super().slope(point, dual) - (0.0 if self._total is None else self.penalty(dual) * self._total)

    def linearise(self, point: Array, primal: Array, dual: Array, curvature: Curvature) -> Response:
        matrix, total = self.matrix, 1.0 if self._total is None else abs(float(self._total @ point))
        levels = self.levels(matrix @ point, primal, dual, self._charge * total)
        if self._total is not None:
            matrix = matrix - np.outer(levels.slopes[-1], self._charge * self._total)
        return self.responding(levels, matrix, curvature)


class Blurred(Weighing):
    """The price is a multiple of the volatility. The penalty is negative, so that the risk stays convex."""

    def __init__(self, matrix: Array, chances: Array, densities: Densities) -> None:
        super().__init__(matrix, chances, densities)
        self._spread = (matrix - chances @ matrix) * (densities.bandwidth * np.sqrt(chances))[:, None]

    def _price(self, point: Array) -> tuple[float, Array]:
        """And the direction of the losses' deviations, which is its slope by them."""
        deviations = self._spread @ point
        price = float(np.linalg.norm(deviations)) or 1e-100
        return price, deviations / price

    def weights(self, point: Array, dual: Array) -> Array:
        widening = self._price(point)[1] * (self.densities.bandwidth * np.sqrt(self.chances))
        widening -= widening.sum() * self.chances
        return super().weights(point, dual) - _mean_penalty(self, dual) * widening

    def linearise(self, point: Array, primal: Array, dual: Array, curvature: Curvature) -> Response:
        price, direction = self._price(point)
        levels, gradient = self.levels(self.matrix @ point, primal, dual, price), direction @ self._spread
        response = self.responding(levels, self.matrix - np.outer(levels.slopes[-1], gradient), curvature)
        rows = (self._spread - np.outer(direction, gradient)) * math.sqrt(-levels.means[-1] / price)
        curvature.add_rows(rows.copy())

        def follow(step: Array) -> Move:
            move = response.follow(step)
            return move._replace(slope=move.slope + (rows @ step) @ rows)

        return response._replace(follow=follow)
