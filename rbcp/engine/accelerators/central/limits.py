"""Limits on weights as blocks of an interior-point method: pairs of a slack and a multiplier."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.engine.accelerators.proximal.limit_terms import LinearLimits
from rbcp.engine.limit_rows import LimitRows
from rbcp.engine.limits import Distance
from rbcp.support.arrays import Array

# From the change that is wanted in each product and a step of the point: the step of the multipliers, and what that
# does to the block's slope.
Response = Callable[[Array, Array], tuple[Array, Array]]
# How far a row gives way to a change of its multiplier. An equality's two would else be stiff without end.
_GIVE = 1e-9


class Block(ABC):
    """Each product of a slack and its multiplier goes to its entry of ``goals``."""

    goals: Array

    @abstractmethod
    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        """Positive slacks and multipliers, whose products are about this. The point need not meet the limit."""

    @abstractmethod
    def slope(self, point: Array, multipliers: Array) -> Array:
        """What the multipliers add to the marginal risks."""

    @abstractmethod
    def linearise(self, point: Array, slacks: Array, multipliers: Array, curvature: Curvature) -> Response:
        """Add the block's part of Newton's equations, without its own variables. It follows ``slope`` at this point."""

    @abstractmethod
    def priced(self, point: Array, multipliers: Array) -> dict[int, float]:
        """The multipliers of the master's rows that have this slope. It adds the rows that it needs."""


class Linear(Block):
    """Rows of the master. With ``goals``, it is their slacks that are under the logarithm."""

    def __init__(self, rows: LinearLimits, goals: Array | None = None) -> None:
        self._rows, self.goals = rows, np.zeros(len(rows.numbers)) if goals is None else goals

    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        slacks = np.maximum(-self._rows.image(point), 0.1 * np.abs(point).mean())
        return slacks, np.maximum(self.goals, product) / slacks

    def slope(self, point: Array, multipliers: Array) -> Array:
        return self._rows.combine(multipliers)

    def linearise(self, point: Array, slacks: Array, multipliers: Array, curvature: Curvature) -> Response:
        rows = self._rows
        gives = slacks / multipliers + _GIVE * rows.compliances(point**2)
        rows.bend_by(curvature, 1 / gives)
        lacking = rows.image(point) + slacks

        def respond(change: Array, step: Array) -> tuple[Array, Array]:
            moved = (change / multipliers + lacking + rows.image(step)) / gives
            return moved, rows.combine(moved)

        return respond

    def priced(self, point: Array, multipliers: Array) -> dict[int, float]:
        return dict(zip(self._rows.numbers.tolist(), multipliers.tolist(), strict=True))


class Curved(Block):
    """A convex limit that knows its Hessian."""

    goals = np.zeros(1)

    def __init__(self, limits: LimitRows, number: int) -> None:
        self._limits, self._number = limits, number
        self._limit, self._coordinates = limits.limits.convex[number], limits.coordinates

    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        tangent = self.slope(point, np.ones(1))
        slacks = np.array([max(abs(tangent @ point), 0.1 * np.abs(tangent) @ np.abs(point), 1e-100)])
        return slacks, 1 / slacks

    def slope(self, point: Array, multipliers: Array) -> Array:
        self._tangent = self._coordinates.slope(self._limit.tangent(self._coordinates.exposures(point)))
        return multipliers * self._tangent

    def linearise(self, point: Array, slacks: Array, multipliers: Array, curvature: Curvature) -> Response:
        if (hessian := self._limit.hessian(self._coordinates.exposures(point))) is None:
            raise np.linalg.LinAlgError
        tangent, hessian = self._tangent, multipliers * self._coordinates.quadratic(hessian)
        more = len(curvature.diagonal) - len(point)
        curvature.add_dense(np.pad(hessian, (0, more)))
        give = slacks / multipliers
        curvature.add_rows(np.pad(tangent / np.sqrt(give), (0, more)))
        lacking = tangent @ point + slacks

        def respond(change: Array, step: Array) -> tuple[Array, Array]:
            moved = (change / multipliers + lacking + tangent @ step) / give
            return moved, moved * tangent + hessian @ step

        return respond

    def priced(self, point: Array, multipliers: Array) -> dict[int, float]:
        tangent = self._limit.tangent(self._coordinates.exposures(point))
        return self._limits.add_priced(self._number, tangent, float(multipliers[0]))


class Trading(Block):
    """A distance, as purchases and sales. The slacks are those, and last the room that their sum leaves.

    The multipliers of a purchase and of its sale sum to twice the last, and keep that through every step.
    """

    def __init__(self, limits: LimitRows, number: int, distance: Distance) -> None:
        self._limits, self._number, self._distance, coordinates = limits, number, distance, limits.coordinates
        self._factors, self._centre = coordinates.factors, distance.centre[coordinates.held]
        self._total = coordinates.slope(distance.normal * np.ones(coordinates.assets))
        self._allowed = distance.left_for(coordinates.held) * self._total
        self.goals = np.zeros(2 * len(self._centre) + 1)

    def _trades(self, point: Array) -> Array:
        return self._factors * point - self._centre * (self._total @ point)

    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        trades = self._trades(point)
        spare = np.abs(trades).mean() + 0.1 * np.abs(self._factors * point).mean()
        slacks = np.append(np.maximum([trades, -trades], 0.0) + spare, spare)
        return slacks, np.full(len(slacks), product / spare)

    def slope(self, point: Array, multipliers: Array) -> Array:
        buying, selling = multipliers[:-1].reshape(2, -1)
        return self._combine((selling - buying) / 2) - multipliers[-1] * self._allowed

    def _combine(self, prices: Array) -> Array:
        return self._factors * prices - (prices @ self._centre) * self._total

    def linearise(self, point: Array, slacks: Array, multipliers: Array, curvature: Curvature) -> Response:
        (bought, sold), gives = slacks[:-1].reshape(2, -1), slacks / multipliers
        buying, selling = gives[:-1].reshape(2, -1)
        rates = 1 / (buying + selling)
        leans, give = (buying - selling) * rates, 4 * (buying * selling) @ rates + gives[-1]
        tangent, more = self._combine(leans) - self._allowed, len(curvature.diagonal) - len(point)
        roots, net = np.sqrt(rates), np.pad(self._total, (0, more))
        curvature.add_bounds(np.arange(len(point)), roots * self._factors, -roots * self._centre, net)
        curvature.add_rows(np.pad(tangent / np.sqrt(give), (0, more)))
        unbalanced, lacking = self._trades(point) - bought + sold, slacks.sum() - self._allowed @ point

        def respond(change: Array, step: Array) -> tuple[Array, Array]:
            wanted = change / multipliers
            left = unbalanced - np.subtract(*wanted[:-1].reshape(2, -1))
            # The step is added last, so that the rounding of the rest is the same in each sweep.
            price = (lacking + wanted.sum() + leans @ left + tangent @ step) / give
            prices = rates * (left + self._trades(step)) + leans * price
            moved = np.concatenate([price - prices, price + prices, [price]])
            return moved, self.slope(point, moved)

        return respond

    def priced(self, point: Array, multipliers: Array) -> dict[int, float]:
        (buying, selling), price = multipliers[:-1].reshape(2, -1), float(multipliers[-1])
        plane = self._distance.plane_of_held(self._limits.coordinates.held, (selling - buying) / (2 * price))
        return self._limits.add_priced(self._number, plane, price)


def blocks_of(limits: LimitRows) -> list[Block]:
    """One for all the linear limits, and one for each convex limit."""
    rows = LinearLimits(limits.master.rows, limits.linear_rows, limits.coordinates.factors)
    linear: list[Block] = [Linear(rows)] if limits.linear_rows else []
    return linear + [
        Trading(limits, number, limit) if isinstance(limit, Distance) else Curved(limits, number)
        for number, limit in enumerate(limits.limits.convex)
    ]
