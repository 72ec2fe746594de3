"""Limits on weights as terms of the proximal method. Their duals are their multipliers."""

import math

import numpy as np

from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.engine.accelerators.proximal.newton import Term
from rbcp.engine.accelerators.proximal.risk_terms import Risk, View, risk_term
from rbcp.engine.limits import ConvexLimit, Distance
from rbcp.engine.master.rows import Rows
from rbcp.engine.oracles.base import Coordinates, Cut
from rbcp.support.arrays import Array

# At first, a limit is this many times as stiff as the barrier is in its direction.
_FIRST_STIFFNESS = 3.0


class LinearLimits(Term):
    """The master's rows of these ``numbers``. A bound on one weight is kept as two coefficients, not as a dense row."""

    def __init__(self, rows: Rows, numbers: list[int], net: Array) -> None:
        bounds = [number for number in numbers if number in rows.bounds]
        others = [number for number in numbers if number not in rows.bounds]
        columns, self._own, self._shared = np.array([rows.bounds[number] for number in bounds]).reshape(-1, 3).T
        first = rows.width - len(net)  # Any forms come before the exposures.
        self._columns, self._dense, self._net = columns.astype(np.intp) - first, rows.slopes[others, first:], net
        self.numbers = np.array(bounds + others, dtype=np.intp)
        self.multipliers = self._centre = np.zeros(len(numbers))

    def begin(self, compliance: Array) -> None:
        """Take units from how far each variable gives way to a force."""
        self._units = _FIRST_STIFFNESS / self.compliances(compliance)

    def compliances(self, compliance: Array) -> Array:
        """How far each row gives way to its multiplier, from that of each variable."""
        bounds = self._own**2 * compliance[self._columns] + self._shared**2 * (self._net**2 @ compliance)
        return np.append(bounds, self._dense**2 @ compliance)

    def image(self, point: Array) -> Array:
        if not len(self.numbers):
            return self._own
        return np.append(self._own * point[self._columns] + self._shared * (self._net @ point), self._dense @ point)

    def pull(self, image: Array, stiffness: float) -> Array:
        self._rates = stiffness * self._units
        self.multipliers = np.maximum(self._centre + self._rates * image, 0.0)
        return self.multipliers

    def combine(self, multipliers: Array) -> Array:
        if not len(self.numbers):
            return np.zeros(len(self._net))
        bounds, others = multipliers[: len(self._own)], multipliers[len(self._own) :]
        own = np.bincount(self._columns, self._own * bounds, len(self._net))
        return own + (self._shared @ bounds) * self._net + others @ self._dense

    def slope(self) -> Array:
        return self.combine(self.multipliers)

    def bend(self, curvature: Curvature, factor: float = 1.0) -> None:
        self.bend_by(curvature, factor * self._rates * (self.multipliers > 0))

    def bend_by(self, curvature: Curvature, rates: Array) -> None:
        """Add each row's square at its rate."""
        roots = np.sqrt(rates)
        bounds, others = roots[: len(self._own)], roots[len(self._own) :]
        if bounds.any():
            curvature.add_bounds(self._columns, self._own * bounds, self._shared * bounds, self._net)
        if others.any():
            curvature.add_rows(self._dense[others > 0] * others[others > 0, None])

    def moved(self) -> float:
        return float((self.multipliers - self._centre) ** 2 @ (1 / self._rates))

    def recentre(self) -> None:
        self._centre = self.multipliers


class AbsoluteSum(Risk):
    """``sum(abs(exposures - centre * total))``, whose dual set is a box."""

    def __init__(self, centre: Array, coordinates: Coordinates, total: Array) -> None:
        self._factors, self._weights, self._total = coordinates.factors, centre[coordinates.held], total
        self._held, self._sold = coordinates.held, centre.copy()
        self._sold[self._held] = 0.0
        self.fixed = float(np.abs(self._sold).sum())  # In assets that are not held, which the image leaves out.
        self._signs = self._centre = np.zeros(len(total))

    def cut(self) -> Cut:
        directions = -np.sign(self._sold)
        directions[self._held] = self._signs
        return Cut(directions)

    def value(self, image: Array) -> float:
        return float(np.abs(image).sum())

    def begin(self, image: Array, point: Array, unrest: float) -> None:
        sizes = np.abs(self._factors * point) + np.abs(image)
        self._units = _FIRST_STIFFNESS / sizes

    def image(self, point: Array) -> Array:
        return self._factors * point - self._weights * (self._total @ point)

    def pull(self, image: Array, stiffness: float) -> Array:
        self._rates = stiffness * self._units
        self._signs = np.clip(self._centre + self._rates * image, -1.0, 1.0)
        return self._signs

    def slope(self) -> Array:
        return self._factors * self._signs - (self._signs @ self._weights) * self._total

    def bend(self, curvature: Curvature, factor: float = 1.0) -> None:
        free = np.flatnonzero(np.abs(self._signs) < 1)
        roots = np.sqrt(factor * self._rates[free])
        curvature.add_bounds(free, roots * self._factors[free], -roots * self._weights[free], self._total)

    def moved(self) -> float:
        return float((self._signs - self._centre) ** 2 @ (1 / self._rates))

    def recentre(self) -> None:
        self._centre = self._signs


class Smooth(Risk):
    """The excess over a limit, by its own tangent and Hessian."""

    def __init__(self, limit: ConvexLimit, coordinates: Coordinates) -> None:
        self._limit, self._coordinates = limit, coordinates

    def value(self, image: Array) -> float:
        return float(self._limit.tangent(image) @ image)

    def image(self, point: Array) -> Array:
        return self._coordinates.exposures(point)

    def pull(self, image: Array, stiffness: float) -> Array:
        self._latest, self._tangent = image, self._limit.tangent(image)
        return self._tangent

    def slope(self) -> Array:
        return self._coordinates.slope(self._tangent)

    def bend(self, curvature: Curvature, factor: float = 1.0) -> None:
        if (hessian := self._limit.hessian(self._latest)) is None:
            raise np.linalg.LinAlgError
        curvature.add_dense(factor * self._coordinates.quadratic(hessian))

    def cut(self) -> Cut:
        return Cut(self._limit.tangent(self._latest))


class Cap(Term):
    """A limit ``risk(weights - middle) <= cap``, which is ``risk(point) <= allowed @ point``.

    The multiplier answers to the risk with its kinks rounded off.
    """

    def __init__(self, limit: ConvexLimit, cap: float, risk: Risk, allowed: Array) -> None:
        self._limit, self._cap, self.risk, self._allowed = limit, cap, risk, allowed
        self.multiplier = self._centre = 0.0

    def begin(self, point: Array, compliance: Array) -> None:
        """Take units from the start, and from how far each variable gives way to a force."""
        image = self.risk.image(point)
        self.risk.begin(image, point, 1.0)
        self.risk.pull(image, 1.0)
        self._unit = _FIRST_STIFFNESS / (float((self.risk.slope() ** 2 + self._allowed**2) @ compliance) or 1.0)

    def excess(self, image: Array) -> float:
        return self.risk.value(image[:-1]) - image[-1]

    def image(self, point: Array) -> Array:
        return np.append(self.risk.image(point), self._allowed @ point)

    def pull(self, image: Array, stiffness: float) -> Array:
        dual, self._rate = np.append(self.risk.pull(image[:-1], stiffness), -1.0), stiffness * self._unit
        self.multiplier = max(self._centre + self._rate * (float(dual @ image) - self.risk.moved() / 2), 0.0)
        return self.multiplier * dual

    def tangent(self) -> Array:
        """The latest dual as a valid slope of the limit, by exposure."""
        cut = self.risk.cut()
        return cut.marginal if isinstance(self.risk, Smooth) else self._limit.slope_of_cut(cut, self._cap)

    def slope(self) -> Array:
        self._plane = self.risk.slope() - self._allowed if self.multiplier else np.zeros(len(self._allowed))
        return self.multiplier * self._plane

    def bend(self, curvature: Curvature, factor: float = 1.0) -> None:
        if self.multiplier:
            self.risk.bend(curvature, factor * self.multiplier)
            curvature.add_rows(math.sqrt(factor * self._rate) * self._plane)

    def moved(self) -> float:
        return (self.multiplier - self._centre) ** 2 / self._rate + self.multiplier * self.risk.moved()

    def recentre(self) -> None:
        self._centre = self.multiplier
        self.risk.recentre()


def cap_term(limit: ConvexLimit, coordinates: Coordinates) -> Cap | None:
    """A convex limit as a term, if its shape is known."""
    total = coordinates.total(limit.normal)
    if isinstance(limit, Distance):
        distance = AbsoluteSum(limit.centre, coordinates, total)
        return Cap(limit, limit.radius, distance, (limit.radius - distance.fixed) * total)
    if (capped := limit.capped()) is None:
        return Cap(limit, 0.0, Smooth(limit, coordinates), 0 * total)
    risk = risk_term(capped[0], View(coordinates, 1.0, limit.middle(), total))
    return None if risk is None else Cap(limit, capped[1], risk, capped[1] * total)
