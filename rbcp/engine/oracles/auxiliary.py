"""Oracles of the Rockafellar-Uryasev form: the risk is the least value of ``f(exposures, t)`` over ``t``."""

import math
from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from rbcp.data.assets import Market
from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.engine.oracles.base import Cut, Evaluation
from rbcp.engine.oracles.evar import worst_share
from rbcp.errors import InputError
from rbcp.risk.evar import EVaR, Tilt, divergence_radius, one_piece, pivot_for, tilt_at, worst_loss
from rbcp.risk.measure import RiskMeasure
from rbcp.risk.shortfall import ExpectedShortfall
from rbcp.support.arrays import Array


class AuxiliaryOracle(ABC):
    """Gives cuts of ``f``, which is convex and homogeneous in the exposures and ``t`` together."""

    first_t: float  # In units of a typical loss.
    lowest_t: float
    anchors: tuple[float, ...]  # Values of t whose cuts do not depend on the exposures, and keep t bounded.

    def __init__(self, market: Scenarios, measure: RiskMeasure) -> None:
        self.market, self.measure = market, measure

    @abstractmethod
    def subgradient(self, losses: Array, t: float) -> tuple[Array, float]:
        """The derivatives of ``f`` by the losses and by ``t``."""

    def _losses(self, exposures: Array) -> Array:
        losses = loss_matrix(self.market).portfolio(exposures)
        loss_matrix(self.market).require_finite(losses)
        return losses

    def _weights(self, exposures: Array, t: float) -> Array:
        return self.subgradient(self._losses(exposures), t)[0]

    def evaluate(self, exposures: Array, t: float) -> Evaluation:
        """The cut of ``f`` at this pair, with the risk itself, which is the better upper bound."""
        losses = self._losses(exposures)
        weights, by_t = self.subgradient(losses, t)
        marginal = loss_matrix(self.market).sign * loss_matrix(self.market).store.combine(weights)
        optimal = self.measure.reweight(losses, self.market.probabilities)
        cut = Cut(marginal, auxiliary=by_t, scenario_weights=partial(self._weights, exposures, t))
        risk = float(optimal @ losses)
        share = worst_share(optimal, losses, risk) if isinstance(self.measure, EVaR) else 0.0
        return Evaluation(exposures, risk, cut, float(1 / (optimal @ optimal)), share)


class _Shortfall(AuxiliaryOracle):
    """``f = t + E[max(loss - t, 0)] / (1 - level)``."""

    measure: ExpectedShortfall
    first_t, lowest_t, anchors = 0.0, -math.inf, (math.inf, -math.inf)

    def subgradient(self, losses: Array, t: float) -> tuple[Array, float]:
        weights = np.where(losses > t, self.market.probabilities / (1 - self.measure.level), 0.0)
        return weights, 1 - float(weights.sum())


class _Entropic(AuxiliaryOracle):
    """``f = t log(E[exp(loss / t)] / (1 - level))``."""

    measure: EVaR
    first_t, lowest_t, anchors = 1.0, 0.0, (math.inf,)

    def subgradient(self, losses: Array, t: float) -> tuple[Array, float]:
        probabilities = self.market.probabilities
        whole = one_piece(losses, probabilities)
        pivot, total = worst_loss(whole)
        rate, divergence = math.inf, -math.log(total)
        if t > 1e-100:
            rate = 1 / t
            pivot = pivot_for(pivot, total, rate)
            total, mean, _ = tilt_at(whole, pivot, rate)
            divergence = rate * mean - math.log(total)
        weights = Tilt(rate, pivot, total, math.nan).weights(losses, probabilities)
        return weights, divergence_radius(self.measure.level) - divergence


def make_auxiliary_oracle(market: Market, measure: RiskMeasure) -> AuxiliaryOracle:
    """The oracle for a measure that has this form."""
    if not isinstance(market, Scenarios) or type(measure) not in (ExpectedShortfall, EVaR):
        raise InputError(
            f"The method 'rockafellar-uryasev' takes ExpectedShortfall or EVaR on scenarios, not {measure!r} on "
            f"{type(market).__name__}. Use the method 'auto' or 'kelley'."
        )
    return _Shortfall(market, measure) if isinstance(measure, ExpectedShortfall) else _Entropic(market, measure)
