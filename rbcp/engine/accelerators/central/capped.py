"""A cap on a risk that has pieces, as a block."""

import numpy as np

from rbcp.engine.accelerators.central.block import Block, Move, Response
from rbcp.engine.accelerators.central.risk import RiskMaker
from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.engine.accelerators.proximal.risk_terms import View
from rbcp.engine.limit_rows import LimitRows
from rbcp.support.arrays import Array


class Capped(Block):
    """``risk(point) <= allowed @ point``. The last pair is its slack and its price.

    The risk's duals are times that price, and rise with it. That keeps their equations, and only their products need
    mending.
    """

    def __init__(self, limits: LimitRows, number: int, make: RiskMaker, point: Array) -> None:
        self._limits, self._number, self._limit = limits, number, limits.limits.convex[number]
        coordinates, capped = limits.coordinates, self._limit.capped()
        assert capped is not None
        self._cap, total = capped[1], coordinates.total(self._limit.normal)
        exposures = coordinates.exposures(point)
        unit = float(
            np.abs(self._limit.tangent(exposures) + self._limit.bound * self._limit.normal) @ np.abs(exposures)
        )
        unit = unit + abs(self._cap * float(total @ point)) or 1.0
        self._risk = make(View(coordinates, unit, self._limit.middle(), total), total)
        self._allowed, self.goals = self._cap / unit * total, np.append(self._risk.goals, 0.0)

    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        primal, dual = self._risk.start(point, product)
        return np.append(primal, 1.0), np.append(dual, 1.0)

    def slope(self, point: Array, dual: Array) -> Array:
        self._tangent = self._risk.slope(point, dual[:-1] / dual[-1]) - self._allowed
        return dual[-1] * self._tangent

    def valid(self, dual: Array) -> Array:
        return dual[-1] * np.append(self._risk.valid(dual[:-1] / dual[-1]), 1.0)

    def linearise(self, point: Array, primal: Array, dual: Array, curvature: Curvature) -> Response:
        slack, price, each = primal[-1], dual[-1], dual[:-1] / dual[-1]
        own = Curvature(curvature.diagonal / price)
        response = self._risk.linearise(point, primal[:-1], each, own)
        for rows in own.added:
            curvature.add_rows(np.multiply(rows, np.sqrt(price), out=rows))
        mended = response.push(-primal[:-1] * each, 0.0)
        tangent, raised = self._tangent + mended.slope, np.append(each + mended.dual, 1.0)
        give = (slack + np.maximum(-mended.value, 0.0)) / price
        curvature.add_rows(tangent / np.sqrt(give))

        def joined(move: Move, excess: float) -> Move:
            rise = excess / give
            return Move(price * np.append(move.dual, 0.0) + rise * raised, price * move.slope + rise * tangent)

        def push(change: Array, part: float) -> Move:
            move = response.push(change[:-1] / price, part)
            return joined(move, change[-1] / price + move.value + part * (slack - self._allowed @ point))

        return Response(
            push, lambda step: joined(response.follow(step), float(tangent @ step)), price * response.residual
        )

    def priced(self, point: Array, dual: Array) -> dict[int, float]:
        tangent = self._limit.slope_of_cut(self._risk.cut(point, dual[:-1] / dual[-1]), self._cap)
        return self._limits.add_priced(self._number, tangent, float(dual[-1]) / self._risk.view.unit)
