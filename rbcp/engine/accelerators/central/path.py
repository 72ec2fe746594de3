"""Mehrotra's steps along the central path of some blocks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rbcp.engine.accelerators.central.block import Block, spans
from rbcp.engine.accelerators.central.stiff import StiffCurvature
from rbcp.engine.accelerators.interior import step_length
from rbcp.support.arrays import EPSILON, Array

_SWEEPS = 4
# The part of itself by which the price may fall in one step.
_FALL = 0.8


class _Direction(NamedTuple):
    """Steps of the point, the primals, their duals, the duals without a partner, and of the price as a part of it."""

    point: Array
    primal: Array
    dual: Array
    free: Array
    rise: float = 0.0


class Path:
    """An iterate at which the blocks' slopes are to cancel ``cost``, and each product to meet its goal times a price.

    That is 1, unless the primals that have goals are to be ``levelled``: to have a geometric mean of 1.
    """

    def __init__(self, blocks: list[Block], point: Array, cost: Array, product: float, *, levelled: bool) -> None:
        self.point, self._cost, self._levelled, self.price = point, cost, levelled, 1.0
        self._goals = np.concatenate([block.goals for block in blocks])
        self._paired, self._logged = 1.0 * (self._goals == 0), np.flatnonzero(self._goals)
        primals, duals = zip(*(block.start(point, product) for block in blocks), strict=True)
        self._blocks = list(zip(blocks, spans([*map(len, duals)]), strict=True))
        self._primal, self._duals = np.concatenate(primals), np.concatenate(duals)
        self._dual = self._duals[: len(self._primal)]  # The last block's may have no partners.
        self._falling = False
        self.distance = self._distance(self._primal * self._dual)  # The duality gap, were the equations met.
        self.residual = np.inf  # What the equations lacked before the latest step, beyond their rounding.

    @property
    def duals(self) -> list[Array]:
        return [self._duals[span].copy() for _, span in self._blocks]

    def _distance(self, products: Array) -> float:
        return float(products @ self._paired) / self.price

    def advance(self, least: float) -> float:
        """One step, to a distance of no less than this. It returns the part that was taken, or 0 if none could be."""
        newton, products, goals = self._newton(), self._primal * self._dual, self.price * self._goals
        # A marginal risk that is lost in the rounding of its sum would prove nothing, however small its budget.
        goals[self._logged] = np.maximum(
            goals[self._logged], 2 * EPSILON * self._primal[self._logged] * (not self._levelled)
        )
        distance, affine = self.distance, newton(goals - products, 1.0, 1)
        lengths = self._lengths(affine, 1.0)
        centring = min(self._distance(self._products(affine, *lengths)) / distance, 1.0) ** 3
        # Products that fell faster than the residuals would leave no room to make those up.
        lag = self.residual + float(np.abs(products[self._logged] - goals[self._logged]).sum()) / self.price
        centring = max(centring, min((1 - min(lengths)) * lag / distance, 0.8))
        centring = max(centring, (1 - _FALL) * self._falling)  # Nor are they to run ahead of the price.
        each = self.price / (len(products) - len(self._logged))
        targets = np.maximum(np.where(goals > 0, goals, each * least), each * centring * distance)
        rising = newton(goals, 0.0, _SWEEPS) if self._levelled else None
        for second_order in ((lengths[0] * lengths[1]) ** 0.5 * affine.primal * affine.dual, 0.0):
            direction = newton(targets - products - second_order, 1.0, _SWEEPS)
            direction = direction if rising is None else self._levelling(direction, rising)
            length, other = self._lengths(direction, min(max(0.98, 1 - centring), 0.999))
            if length * other > 0.1 * lengths[0] * lengths[1]:
                break  # Far from the path, that term can mislead.
        # A product that falls far below its target would hold back every later step.
        floor = np.minimum(targets / 50, products / 2)
        while length > 1e-9 and (self._products(direction, length, other) < floor).any():
            length, other = 0.8 * length, 0.8 * other
        self.point = self.point + length * direction.point
        self._primal += length * direction.primal
        self._duals += other * np.append(direction.dual, direction.free)
        self._falling = direction.rise <= -_FALL
        self.price *= 1 + min(length, other) * direction.rise
        self.distance = self._distance(self._primal * self._dual)
        return max(length, other) if np.isfinite(self.distance) and self._primal.min() > 0 < self._dual.min() else 0.0

    def _lengths(self, direction: _Direction, reach: float) -> tuple[float, float]:
        return step_length(self._primal, direction.primal, reach), step_length(self._dual, direction.dual, reach)

    def _products(self, direction: _Direction, length: float, other: float) -> Array:
        return (self._primal + length * direction.primal) * (self._dual + other * direction.dual)

    def _levelling(self, direction: _Direction, rising: _Direction) -> _Direction:
        """With that change of the price, within reason, which brings the geometric mean to 1."""
        budgets, values = self._goals[self._logged], self._primal[self._logged]
        lacking = -budgets @ (np.log(values) + direction.primal[self._logged] / values)
        rise = float(np.clip(lacking / (budgets @ (rising.primal[self._logged] / values)), -_FALL, 4.0))
        point, primal, dual, free = (own + rise * more for own, more in zip(direction[:4], rising[:4], strict=True))
        return _Direction(point, primal, dual, free, rise)

    def _newton(self) -> Callable[[Array, float, int], _Direction]:
        """Newton's step, from the change to each product, the part of the residuals to make up, and the most sweeps."""
        point, primal, dual, sizes = self.point, self._primal, self._duals, np.abs(self.point) / self.price
        lacking = -sum((block.slope(point, dual[span]) for block, span in self._blocks), self._cost)
        gross, distance, residual = float(np.abs(point).sum()), self.distance, float(np.abs(lacking) @ sizes)
        # Free signs have no barrier, and a ridge stands in for it.
        curvature = StiffCurvature(np.full(len(point), 1e-6 * self.price * min(distance + residual, 1.0) / gross**2))
        responses = [
            (block.linearise(point, primal[span], dual[span], curvature), span) for block, span in self._blocks
        ]
        residual += sum(response.residual for response, _ in responses) / self.price
        self.residual, inverse = max(residual - 1e-14 * gross, 0.0), curvature.factorised()

        def direction(change: Array, part: float, sweeps: int) -> _Direction:
            moves = [response.push(change[span], part) for response, span in responses]
            step, dual_step = np.zeros(len(point)), np.concatenate([move.dual for move in moves])
            left = part * lacking - sum(move.slope for move in moves)
            for _ in range(sweeps):  # Further sweeps win back the digits that stiff rows cost.
                more = inverse(left)
                moves = [response.follow(more) for response, _ in responses]
                step, dual_step = step + more, dual_step + np.concatenate([move.dual for move in moves])
                left = left - sum(move.slope for move in moves)
                if np.abs(left) @ sizes < 1e-3 * min(distance, 1.0):
                    break
            paired, free = np.split(dual_step, [len(primal)])
            return _Direction(step, (change - primal * paired) / self._dual, paired, free)

        return direction
