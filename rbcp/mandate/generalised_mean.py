"""A bound on a generalised weighted mean of the sizes of the weights."""

import math

import numpy as np
import pandas as pd

from rbcp.engine.limits import ConvexLimit, Limits
from rbcp.mandate.clause import Clause, Relation, direction, statement
from rbcp.support.arrays import Array

_RANK = 4


def mean_clause(order: float, bound: float, budgets: Array, sides: Array | None, names: pd.Index) -> Clause:
    """The convex side of the bound: above from order 1 up, below otherwise. Without ``sides`` they are free."""
    subject, assets = f"mean of order {order:g}", len(names)
    relation: Relation = "<=" if order >= 1 else ">="
    if math.isinf(order):
        factor = direction(relation)
        sizes = np.vstack([np.eye(assets), -np.eye(assets)]) if sides is None else np.diag(sides)
        labels = [statement(f"size of {name}", relation, bound) for name in names] * (len(sizes) // assets)
        limits = Limits(labels, factor * sizes, np.full(len(sizes), factor * bound))
        return Clause(subject, relation, bound, limits, _RANK)
    if order == 1 and sides is not None:
        return Clause.linear(subject, relation, bound, budgets * sides, _RANK)
    if (sides is None or sides.min() > 0) and (only := _only_weights(order, bound, budgets)) is not None:
        labels = [statement(f"size of {name}", ">=", size) for name, size in zip(names, only, strict=True)]
        subject = f"every weight less the only one that the {subject} allows"
        return Clause(subject, ">=", 0.0, Limits(labels, -np.eye(assets), -only), _RANK)
    return Clause.convex(subject, relation, bound, _MeanLimit(order, bound, budgets, sides), assets, _RANK)


def _only_weights(order: float, bound: float, budgets: Array) -> Array | None:
    """The one long portfolio that meets a bound at the very edge, where no multiplier exists to prove it.

    For equal budgets that edge is one over the number of assets, and the portfolio has equal weights.
    """
    if order == 1:
        return None
    logarithms = np.log(budgets) / (1 - order)
    weights = np.exp(logarithms - logarithms.max())
    weights /= weights.sum()
    at_edge = weights.min() > 0 and math.isclose(_MeanLimit(order, bound, budgets).mean(weights), bound, rel_tol=1e-12)
    return weights if at_edge else None


class _MeanLimit(ConvexLimit):
    """The mean is homogeneous, so its gradient at any point gives a tangent through the origin."""

    def __init__(self, order: float, bound: float, budgets: Array, sides: Array | None = None) -> None:
        self.order, self.bound, self.budgets, self._sides = order, bound, budgets, sides
        self.factor = 1.0 if order >= 1 else -1.0

    def mean(self, sizes: Array) -> float:
        if self.order == 0:
            return math.exp(self.budgets @ np.log(sizes))
        # Powers of ratios below 1 cannot overflow, and expm1 keeps the digits of an order near 0.
        extreme = float(sizes.max() if self.order > 0 else sizes.min())
        with np.errstate(divide="ignore"):
            powers = np.expm1(self.order * np.log(sizes / extreme))
        return extreme * math.exp(math.log1p(self.budgets @ powers) / self.order)

    def _gradient(self, sizes: Array) -> Array:
        return self.budgets * (sizes / self.mean(sizes)) ** (self.order - 1)

    def _signs_and_sizes(self, exposures: Array) -> tuple[Array, Array]:
        """Below order 1 there is no slope at zero or beyond it, and one from just inside the sides serves."""
        if self.order >= 1 or self._sides is None:
            return np.sign(exposures), np.abs(exposures)
        return self._sides, np.maximum(self._sides * exposures, 1e-40 * np.abs(exposures).sum())

    def tangent(self, exposures: Array) -> Array:
        signs, sizes = self._signs_and_sizes(exposures)
        gradient = self._gradient(sizes)
        if self.order < 1 and (shortage := self.bound * exposures.sum() - gradient @ sizes) > 1e-6 * self.bound:
            # Beside a tiny weight the tangent is nearly vertical. One from further in cuts off far more.
            for floor in self.bound * 0.1 ** np.arange(1, 10):
                milder = self._gradient(np.maximum(sizes, floor))
                if self.bound * exposures.sum() - milder @ sizes > shortage / 2:
                    gradient = milder
                    break
        return self.factor * (signs * gradient - self.bound)

    def hessian(self, exposures: Array) -> Array | None:
        if self.order == 1:
            return None
        signs, sizes = self._signs_and_sizes(exposures)
        mean, slope = self.mean(sizes), signs * self._gradient(sizes)
        # Below order 2 the curvature at zero has no bound.
        diagonal = self.budgets * np.maximum(sizes / mean, 1e-12) ** (self.order - 2)
        return abs(self.order - 1) / mean * (np.diag(diagonal) - np.outer(slope, slope))
