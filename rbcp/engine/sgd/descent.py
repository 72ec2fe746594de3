"""The steps of stochastic gradient descent, in relative changes of the exposures."""

import math

import numpy as np

from rbcp.engine.sgd.draws import Batch
from rbcp.engine.sgd.projection import project
from rbcp.engine.sgd.tails import rarity, start_tail, tail_terms
from rbcp.risk.measure import RiskMeasure
from rbcp.support.arrays import Array
from rbcp.support.linalg import cholesky, gram, solve_cholesky

# A batch with so many scenarios of the tail takes a whole step.
_WHOLE = 5


class Descent:
    """The iterate. It reads losses on the assets held, each turned to its side.

    A pilot sample's mean and covariance give the units of the losses and the curvature of the risk.
    They set the size of each step, and have no say in where the steps lead.
    """

    def __init__(self, variant: str, measure: RiskMeasure, budgets: Array, pilot: Batch, start: Array | None) -> None:
        losses, probabilities = pilot
        self.variant, self.budgets = variant, budgets
        self.mean = probabilities @ losses
        self.covariance = gram(losses - self.mean, probabilities)
        sizes = np.sqrt(self.covariance.diagonal() + self.mean**2)
        sizes[sizes == 0] = sizes.max() or 1.0
        # A little noise of each asset's own keeps the volatility of every portfolio positive.
        self.covariance += np.diag(1e-10 * sizes**2)
        self.point = self.normalised(np.sqrt(budgets) / sizes if start is None else start)
        self.whole, self.steps = _WHOLE * rarity(measure), 0.0

        mean, volatility = self._moments()
        standard = (losses @ self.point - mean) / volatility
        terms = tail_terms(measure)
        self.tails = [(factor, start_tail(term, standard, probabilities)) for factor, term in terms]
        self.total = sum(factor for factor, _ in terms)
        self.deviations = max(measure.risk(standard, probabilities), 0.1 * self.total)
        self.multiplier = self._risk(mean, volatility)
        self._measure_curvature(volatility)

    def normalised(self, point: Array) -> Array:
        """The multiple of ``point`` on which the budget constraint binds."""
        return point / math.exp(self.budgets @ np.log(point))

    def step(self, losses: Array, probabilities: Array) -> None:
        # A smaller batch takes its part of a step. Otherwise the caps would cut most of each rare draw short.
        part = min(len(losses) / self.whole, 1.0)
        rate = 0.5 * part / (1 + self.steps / 20) ** 0.75
        self.steps += part
        mean, volatility = self._moments()
        if self.variant == "projected":
            self.multiplier = self._risk(mean, volatility)
        moved = np.abs(np.log(self.point / self.measured_point)).max()
        if moved > 0.3 or abs(math.log(volatility / self.measured_volatility)) > 0.1:
            self._measure_curvature(volatility)

        standard = (losses @ self.point - mean) / volatility
        weights = sum(factor * tail.step(standard, probabilities, rate) for factor, tail in self.tails)
        # The weights sum to the total only on average, so the pilot's mean takes noise out and adds no bias.
        gradient = weights @ losses + (self.total - np.sum(weights)) * self.mean
        root = np.sqrt(self.budgets)
        surplus = solve_cholesky(self.curvature, self.point * gradient / (root * self.multiplier) - root) / root
        # No exposure may halve or double in one step.
        rate = min(rate, 0.5 / (1 + np.abs(surplus).max()))
        if self.variant == "projected":
            floor = -float(self.budgets @ np.log(self.point))
            change = project(1 - rate * (1 + surplus), self.budgets, floor, self.budgets)
        elif self.variant == "lagrangian":
            change = 1 - rate * surplus
        else:
            change = np.exp(-rate * surplus)
        self.point = self.point * change

    def _moments(self) -> tuple[float, float]:
        return float(self.mean @ self.point), math.sqrt(self.point @ self.covariance @ self.point)

    def _risk(self, mean: float, volatility: float) -> float:
        """A positive guess at the risk."""
        spread = self.deviations * volatility
        return max(self.total * mean + spread, 0.05 * spread)

    def _measure_curvature(self, volatility: float) -> None:
        """Factor the Lagrangian's Hessian under an elliptical law, scaled so that the budgets' part is 1."""
        scales = self.point / np.sqrt(self.budgets)
        slope = self.covariance @ self.point / volatility
        hessian = (self.covariance - np.outer(slope, slope)) * np.outer(scales, scales)
        hessian *= self.deviations / (volatility * self.multiplier)
        self.curvature = cholesky(hessian + np.eye(len(scales)))
        self.measured_point, self.measured_volatility = self.point, volatility
