"""Sides and limits on weights as blocks, whose pairs are a slack and a multiplier."""

import numpy as np

from rbcp.engine.accelerators.central.block import Block, Move, Response
from rbcp.engine.accelerators.central.capped import Capped
from rbcp.engine.accelerators.central.risk import risk_maker
from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.engine.accelerators.proximal.limit_terms import LinearLimits
from rbcp.engine.limit_rows import LimitRows
from rbcp.engine.limits import Distance
from rbcp.support.arrays import Array

# How far an equality gives way to a change of its multiplier, beside what the variables do.
_GIVE = 1e-14


class Sides(Block):
    """The point itself, with its marginal risks."""

    def __init__(self, goals: Array) -> None:
        self.goals = goals

    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        return point, np.maximum(self.goals, 0.1 * product) / point

    def slope(self, point: Array, dual: Array) -> Array:
        return -dual

    def linearise(self, point: Array, primal: Array, dual: Array, curvature: Curvature) -> Response:
        rates = dual / point
        curvature.diagonal = curvature.diagonal + rates
        return Response(
            lambda change, part: Move(change / point, -change / point), lambda step: Move(-rates * step, rates * step)
        )


class Linear(Block):
    """Rows of the master. With ``goals``, it is their slacks that are under the logarithm."""

    def __init__(self, rows: LinearLimits, goals: Array | None = None) -> None:
        self._rows, self.goals = rows, np.zeros(len(rows.numbers)) if goals is None else goals

    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        slacks = np.maximum(-self._rows.image(point), 0.1 * np.abs(point).mean())
        return slacks, np.maximum(self.goals, product) / slacks

    def slope(self, point: Array, dual: Array) -> Array:
        return self._rows.combine(dual)

    def linearise(self, point: Array, primal: Array, dual: Array, curvature: Curvature) -> Response:
        return _responding(self._rows, primal / dual, self._rows.image(point) + primal, dual, curvature)

    def priced(self, point: Array, dual: Array) -> dict[int, float]:
        return dict(zip(self._rows.numbers.tolist(), dual.tolist(), strict=True))


class Equalities(Linear):
    """Their multipliers are free and have no partner. As two rows each, they would grow and drown the other slopes."""

    def __init__(self, rows: LinearLimits, opposites: dict[int, int]) -> None:
        super().__init__(rows, np.empty(0))
        self._opposites = opposites

    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        return np.empty(0), np.zeros(len(self._opposites))

    def linearise(self, point: Array, primal: Array, dual: Array, curvature: Curvature) -> Response:
        rows = self._rows
        gives, lacking = _GIVE * rows.compliances(point**2 + 1e-100) / max(np.abs(point).sum(), 1.0), rows.image(point)
        response = _responding(rows, gives, lacking, np.ones(len(dual)), curvature)
        return Response(
            lambda change, part: response.push(0 * dual, part), response.follow, np.abs(lacking * dual).sum()
        )

    def priced(self, point: Array, dual: Array) -> dict[int, float]:
        signed = super().priced(point, dual).items()
        return {(row if price > 0 else self._opposites[row]): abs(price) for row, price in signed}


def _responding(rows: LinearLimits, gives: Array, lacking: Array, dual: Array, curvature: Curvature) -> Response:
    rows.bend_by(curvature, 1 / gives)

    def moved(excess: Array) -> Move:
        return Move(step := excess / gives, rows.combine(step))

    return Response(
        lambda change, part: moved(change / dual + part * lacking),
        lambda step: moved(rows.image(step)),
        float(np.abs(lacking) @ dual),
    )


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

    def slope(self, point: Array, dual: Array) -> Array:
        self._tangent = self._coordinates.slope(self._limit.tangent(self._coordinates.exposures(point)))
        return dual * self._tangent

    def linearise(self, point: Array, primal: Array, dual: Array, curvature: Curvature) -> Response:
        if (hessian := self._limit.hessian(self._coordinates.exposures(point))) is None:
            raise np.linalg.LinAlgError
        tangent, bend, give = self._tangent, dual * self._coordinates.quadratic(hessian), primal / dual
        curvature.add_dense(bend)
        curvature.add_rows(tangent / np.sqrt(give))
        lacking = tangent @ point + primal

        def push(change: Array, part: float) -> Move:
            return Move(moved := (change / dual + part * lacking) / give, moved * tangent)

        return Response(
            push,
            lambda step: Move(moved := tangent @ step / give, moved * tangent + bend @ step),
            float(np.abs(lacking) @ dual),
        )

    def priced(self, point: Array, dual: Array) -> dict[int, float]:
        tangent = self._limit.tangent(self._coordinates.exposures(point))
        return self._limits.add_priced(self._number, tangent, float(dual[0]))


class Trading(Block):
    """A distance, as purchases and sales. The slacks are those, and last the room that their sum leaves.

    The multipliers of a purchase and of its sale sum to twice the last, and keep that through every step.
    """

    def __init__(self, limits: LimitRows, number: int, distance: Distance) -> None:
        self._limits, self._number, self._distance, coordinates = limits, number, distance, limits.coordinates
        self._factors, self._centre = coordinates.factors, distance.centre[coordinates.held]
        self._total = coordinates.total(distance.normal)
        self._allowed = distance.left_for(coordinates.held) * self._total
        self.goals = np.zeros(2 * len(self._centre) + 1)

    def _trades(self, point: Array) -> Array:
        return self._factors * point - self._centre * (self._total @ point)

    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        trades = self._trades(point)
        spare = np.abs(trades).mean() + 0.1 * np.abs(self._factors * point).mean()
        slacks = np.append(np.maximum([trades, -trades], 0.0) + spare, spare)
        return slacks, np.full(len(slacks), product / spare)

    def slope(self, point: Array, dual: Array) -> Array:
        buying, selling = dual[:-1].reshape(2, -1)
        return self._combine((selling - buying) / 2) - dual[-1] * self._allowed

    def _combine(self, prices: Array) -> Array:
        return self._factors * prices - (prices @ self._centre) * self._total

    def linearise(self, point: Array, primal: Array, dual: Array, curvature: Curvature) -> Response:
        (bought, sold), gives = primal[:-1].reshape(2, -1), primal / dual
        buying, selling = gives[:-1].reshape(2, -1)
        rates = 1 / (buying + selling)
        leans, give = (buying - selling) * rates, 4 * (buying * selling) @ rates + gives[-1]
        tangent, roots = self._combine(leans) - self._allowed, np.sqrt(rates)
        curvature.add_bounds(np.arange(len(point)), roots * self._factors, -roots * self._centre, self._total)
        curvature.add_rows(tangent / np.sqrt(give))
        unbalanced, lacking = self._trades(point) - bought + sold, primal.sum() - self._allowed @ point

        def moved(trades: Array, excess: float) -> Move:
            price = excess / give
            prices = rates * trades + leans * price
            return Move(step := np.concatenate([price - prices, price + prices, [price]]), self.slope(point, step))

        def push(change: Array, part: float) -> Move:
            wanted = change / dual
            left = part * unbalanced - np.subtract(*wanted[:-1].reshape(2, -1))
            return moved(left, part * lacking + wanted.sum() + leans @ left)

        return Response(push, lambda step: moved(self._trades(step), float(tangent @ step)))

    def priced(self, point: Array, dual: Array) -> dict[int, float]:
        (buying, selling), price = dual[:-1].reshape(2, -1), float(dual[-1])
        plane = self._distance.plane_of_held(self._limits.coordinates.held, (selling - buying) / (2 * price))
        return self._limits.add_priced(self._number, plane, price)


def blocks_of(limits: LimitRows, point: Array) -> list[Block]:
    """One for all the linear limits, and one for each convex limit, for a start at this point."""
    rows, factors, linear = limits.master.rows, limits.coordinates.factors, set(limits.linear_rows)
    opposites = {first: second for first, second in rows.equalities if first in linear and second in linear}
    others = sorted(linear - {*opposites, *opposites.values()})
    blocks: list[Block] = [Linear(LinearLimits(rows, others, factors))] if others else []
    for number, limit in enumerate(limits.limits.convex):
        if isinstance(limit, Distance):
            blocks.append(Trading(limits, number, limit))
        elif (capped := limit.capped()) is not None and (make := risk_maker(capped[0])) is not None:
            blocks.append(Capped(limits, number, make, point))
        else:
            blocks.append(Curved(limits, number))
    return blocks + ([Equalities(LinearLimits(rows, [*opposites], factors), opposites)] if opposites else [])
