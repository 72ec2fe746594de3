"""Measures of risk as terms of the proximal method."""

import math
from abc import abstractmethod
from functools import cached_property, partial

import numpy as np

from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.data.stores.local import ArrayStore
from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.engine.accelerators.proximal.newton import Term
from rbcp.engine.oracles.base import Coordinates, Cut, Oracle
from rbcp.engine.oracles.moments import MomentsOracle
from rbcp.engine.oracles.scenario import ScenarioOracle
from rbcp.risk.dual_sets import Part
from rbcp.risk.measure import RiskMeasure, Traits
from rbcp.support.arrays import Array, Indices, is_uniform

# A Gram matrix that takes no more than this is not worth sampling.
_FREE_FLOPS = 1 << 25


class View:
    """Exposures per ``unit`` as a linear map of the master's variables, less a benchmark of the same total if given."""

    def __init__(self, coordinates: Coordinates, unit: float, benchmark: Array | None = None, net: Array | None = None):
        self.coordinates, self.unit = coordinates, unit
        self._offset = None if benchmark is None or net is None else (benchmark / unit, net)

    def exposures(self, point: Array) -> Array:
        exposures = self.coordinates.exposures(point / self.unit)
        return exposures if self._offset is None else exposures - self._offset[0] * (self._offset[1] @ point)

    def slope(self, rows: Array, sign: float = 1.0) -> Array:
        """Gradients by exposure, which are given away, as gradients by the variables."""
        held = self.coordinates.held
        along = None if self._offset is None else np.multiply.outer(sign * (rows @ self._offset[0]), self._offset[1])
        rows = rows if len(held) == self.coordinates.assets else rows.take(held, axis=-1)
        rows *= self.coordinates.factors * (sign / self.unit)
        if along is not None:
            rows -= along
        return rows


class Losses:
    """The possible scenarios' losses by the master's variables. It never copies the matrix."""

    def __init__(self, market: Scenarios, view: View) -> None:
        matrix = loss_matrix(market)
        self.store = ArrayStore(matrix.sample.values) if matrix.sample.whole else matrix.store
        self.view, self.sign = view, matrix.sign
        chances = market.probabilities
        self._possible = None if is_uniform(chances) or chances.all() else np.flatnonzero(chances)
        self.probabilities = chances if self._possible is None else chances[self._possible]
        self.squares = view.coordinates.slope(matrix.scales / view.unit) ** 2

    def times(self, point: Array) -> Array:
        losses = self.store.project(self.sign * self.view.exposures(point)).gather()
        return losses if self._possible is None else losses[self._possible]

    def spread(self, weights: Array) -> Array:
        """These weights, with zeros for the impossible scenarios."""
        if self._possible is None:
            return weights
        spread = np.zeros(self.store.shape[0])
        spread[self._possible] = weights
        return spread

    def take(self, indices: Indices) -> Array:
        indices = indices if self._possible is None else self._possible[indices]
        if isinstance(self.store, ArrayStore):
            return self.view.slope(self.store.take(indices), self.sign)
        order = np.argsort(indices)
        return self.view.slope(self.store.take(indices[order])[np.argsort(order)], self.sign)

    def _sum(self, weights: Array) -> Array:
        if isinstance(self.store, ArrayStore) and 6 * len(used := np.flatnonzero(weights)) < len(weights):
            return weights[used] @ self.store.take(used)
        return self.store.combine(np.ascontiguousarray(weights))

    def combine(self, weights: Array) -> Array:
        return self.view.slope(self._sum(self.spread(weights)), self.sign)

    def cut(self, weights: Array) -> Cut:
        """The cut of weights in a measure's dual set."""
        weights = self.spread(weights)
        return Cut(self.sign * self._sum(weights), scenario_weights=partial(np.array, weights))

    @cached_property
    def mean(self) -> Array:
        return self.combine(self.probabilities)


class _Sampled:
    """The losses as a dual set reads them. A curvature of 1 on a typical row is ``leverage`` times the barrier's."""

    def __init__(self, losses: Losses, leverage: float, *, centred: bool) -> None:
        self.losses, self._leverage, self._centred = losses, leverage, centred

    def enough(self, curvature: float) -> float:
        size = len(self.losses.squares)
        return max(min(30 * self._leverage * curvature, 4 * size), _FREE_FLOPS / size**2, 64)

    def take(self, indices: Indices) -> Array:
        rows = self.losses.take(indices)
        if self._centred:
            rows -= self.losses.mean
        return rows

    def combine(self, weights: Array) -> Array:
        combined = self.losses.combine(weights)
        return combined - weights.sum() * self.losses.mean if self._centred else combined


class _Piece:
    """One dual set of a measure, with its centre and its latest projection."""

    def __init__(self, part: Part, losses: Array, unrest: float) -> None:
        self.part, self.chances = part, part.dual_set.probabilities
        deviation = math.sqrt(self.chances @ (losses - self.chances @ losses) ** 2)
        self.unit = self.rate = part.dual_set.size / (unrest * deviation or 1.0)
        self.face = self.before = part.dual_set.project(self.unit * self._seen(losses))

    def _seen(self, losses: Array) -> Array:
        return losses - self.chances @ losses if self.part.centred else losses

    def pull(self, losses: Array, stiffness: float) -> Array:
        self.rate = self.unit * stiffness
        self.face = self.part.dual_set.project(self.before.centre + self.rate * self._seen(losses))
        weights = self.part.factor * self.face.weights
        return weights - weights.sum() * self.chances if self.part.centred else weights

    def moved(self) -> float:
        product = (self.face.weights - self.before.weights) @ (self.face.centre - self.before.centre)
        return self.part.factor * float(product) / self.rate


class Risk(Term):
    """A term that knows its exact value."""

    @abstractmethod
    def value(self, image: Array) -> float:
        """The function itself, with its kinks."""

    def begin(self, image: Array, point: Array, unrest: float) -> None:
        """Take units and a first centre from the start, which may yet move by the part ``unrest`` of itself."""

    def subgradient(self, image: Array) -> Array:
        """An exact slope by the point."""
        self.pull(image, 1.0)
        return self.slope()

    @abstractmethod
    def cut(self) -> Cut:
        """The latest dual as a cut by exposure, computed afresh."""


class ClosedFormRisk(Risk):
    """A smooth measure whose oracle has the Hessian."""

    def __init__(self, oracle: Oracle, view: View) -> None:
        self.oracle, self.view = oracle, view

    def value(self, image: Array) -> float:
        return self.oracle.evaluate(image).risk

    def image(self, point: Array) -> Array:
        return self.view.exposures(point)

    def pull(self, image: Array, stiffness: float) -> Array:
        self._latest = self.oracle.evaluate(image)
        return self._latest.cut.marginal

    def slope(self) -> Array:
        return self.view.slope(self._latest.cut.marginal.copy())

    def bend(self, curvature: Curvature, factor: float = 1.0) -> None:
        if (hessian := self.oracle.hessian(self._latest)) is not None:
            curvature.add_dense(self.view.slope(self.view.slope(hessian, factor).T))

    def cut(self) -> Cut:
        return self._latest.cut


class ScenarioRisk(Risk):
    """A measure that has dual sets, on scenarios. Its weights never leave those, and so always give a valid cut."""

    def __init__(self, losses: Losses, measure: RiskMeasure, parts: list[Part]) -> None:
        self.losses, self._parts = losses, parts
        self._reweight = Traits(measure).bind_cut(losses.probabilities)
        self._known: tuple[Array, Array] | None = None

    def begin(self, image: Array, point: Array, unrest: float) -> None:
        self._pieces = [_Piece(part, image, unrest) for part in self._parts]

    def subgradient(self, image: Array) -> Array:
        self.weights = self._reweight(image)[0]
        return self.slope()

    def cut(self) -> Cut:
        return self.losses.cut(self.weights)

    def value(self, image: Array) -> float:
        return float(self._reweight(image)[0] @ image)

    def image(self, point: Array) -> Array:
        return self.losses.times(point)

    def pull(self, image: Array, stiffness: float) -> Array:
        first, *others = (piece.pull(image, stiffness) for piece in self._pieces)
        self.weights = sum(others, first)
        return self.weights

    def slope(self) -> Array:
        # Few weights change from one step to the next, so few rows need be read.
        weights, slope = self._known or (0.0, 0.0)
        self._known = self.weights, slope + self.losses.combine(self.weights - weights)
        return self._known[1]

    def bend(self, curvature: Curvature, factor: float = 1.0) -> None:
        for piece in self._pieces:
            rate = factor * piece.part.factor * piece.rate
            leverage = rate * float(self.losses.squares @ (1 / curvature.diagonal))
            rows = piece.face.root(_Sampled(self.losses, leverage, centred=piece.part.centred))
            rows *= math.sqrt(rate)
            curvature.add_rows(rows)

    def moved(self) -> float:
        return sum(piece.moved() for piece in self._pieces)

    def recentre(self) -> None:
        for piece in self._pieces:
            piece.before = piece.face


def risk_term(oracle: Oracle, view: View) -> Risk | None:
    """An oracle's risk as a term, if its measure can be one."""
    if isinstance(oracle, MomentsOracle):
        return ClosedFormRisk(oracle, view)
    if not (isinstance(oracle, ScenarioOracle) and oracle.homogeneous):
        return None
    losses = Losses(oracle.market, view)
    parts = Traits(oracle.measure).dual_sets(losses.probabilities)
    return None if parts is None else ScenarioRisk(losses, oracle.measure, parts)
