"""Cajas's relativistic value-at-risk, of the losses and of the drawdowns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from rbcp.errors import InputError
from rbcp.risk.densities import Densities, Piece, ball, mass
from rbcp.risk.drawdown import DrawdownMeasure
from rbcp.risk.dual_sets import Part
from rbcp.risk.kaniadakis import EntropyBall, date_divergence
from rbcp.risk.measure import RiskMeasure, check_level, check_number
from rbcp.risk.shortfall import WorstCase
from rbcp.support.arrays import Array


@dataclass(frozen=True)
class _Relativistic:
    level: float = 0.95
    kappa: float = 0.3

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", check_level(self.level))
        object.__setattr__(self, "kappa", check_number(self.kappa, "kappa"))
        if not 0 < self.kappa < 1:
            raise InputError(
                f"kappa is {self.kappa:g} but must lie strictly between 0 and 1. "
                "Towards 0 the measure is the entropic one, and towards 1 the worst case."
            )

    def _weigher(self, probabilities: Array) -> Callable[[Array], Array]:
        """The weights as a function of the losses. Each search starts where the last ended."""
        possible = slice(None) if probabilities.min() > 0 else probabilities > 0
        ball = EntropyBall(probabilities[possible], 1 - self.level, self.kappa)

        def weigh(losses: Array) -> Array:
            if (lean := ball.furthest(losses[possible])) is None:
                return WorstCase().reweight(losses, probabilities)
            weights = np.zeros(len(losses))
            weights[possible] = lean.weights
            return weights

        return weigh


@dataclass(frozen=True)
class RelativisticVaR(_Relativistic, RiskMeasure):
    """EVaR with Kaniadakis's entropy in place of Shannon's (RLVaR). ``kappa``, from 0 to 1, leans it to the worst loss.

    As Cajas defines it, it depends on the number of scenarios: the same law in more rows has a higher risk.

    >>> round(RelativisticVaR(0.5, kappa=0.3).risk([2.0, 8.0, -1.0, 5.0]), 4)
    7.2067
    """

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        return self._weigher(probabilities)(losses)

    def _bind(self, probabilities: Array) -> Callable[[Array], Array]:
        # A subclass may have a reweight of its own.
        return self._weigher(probabilities) if type(self) is RelativisticVaR else super()._bind(probabilities)

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        return [Part(EntropyBall(probabilities, 1 - self.level, self.kappa))]

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        return [Piece(ball(partial(date_divergence, 1 - self.level, self.kappa)))]


@dataclass(frozen=True)
class RelativisticDrawdownAtRisk(_Relativistic, DrawdownMeasure):
    """The ``RelativisticVaR`` of the drawdowns (RLDaR), between ``EntropicDrawdownAtRisk`` and ``MaxDrawdown``."""

    def _weigh_dates(self, drawdowns: Array, probabilities: Array) -> Array:
        return self._weigher(probabilities)(drawdowns)

    def _densities(self) -> Densities:
        return Densities(divergences=(mass, partial(date_divergence, 1 - self.level, self.kappa)), inside=1.0)
