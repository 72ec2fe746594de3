"""Measures of the drawdowns along one uncompounded path, whose steps are the rows, oldest first."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from rbcp.data.assets import Market
from rbcp.data.dates import date_order
from rbcp.data.scenarios import Scenarios, loss_matrix, stresses_of
from rbcp.errors import InputError
from rbcp.risk.densities import Densities, Piece, entropy, mass, power
from rbcp.risk.deviations import excess_weights
from rbcp.risk.evar import EVaR, divergence_radius
from rbcp.risk.measure import RiskMeasure, check_level
from rbcp.risk.shortfall import ExpectedShortfall, WorstCase
from rbcp.support.arrays import Array


class DrawdownMeasure(RiskMeasure):
    """A monotone measure of the drawdowns: at each date, the sum of the losses since the last peak.

    The start of the path counts as a peak.
    """

    @abstractmethod
    def _weigh_dates(self, drawdowns: Array, probabilities: Array) -> Array:
        """The subgradient by drawdown, which is never negative."""

    def _densities(self) -> Densities | None:
        """Those on dates over which the measure is the largest mean of a density times the drawdowns, if known."""
        return None

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        return None if (densities := self._densities()) is None else [Piece(densities, drawdowns=True)]

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        self._require_equal(probabilities)
        # A gain beyond all the losses together ends any drawdown. In full, it would take the digits of the later ones.
        cumulated = np.cumsum(np.maximum(losses, -2 * np.maximum(losses, 0.0).sum()))
        drawdowns = cumulated - np.minimum(np.minimum.accumulate(cumulated), 0.0)
        by_date = self._weigh_dates(drawdowns, probabilities)
        # A step's loss is part of every drawdown from its own date until the next peak.
        count = len(losses)
        later = np.zeros(count + 1)
        np.cumsum(by_date[::-1], out=later[-2::-1])
        next_peak = np.minimum.accumulate(np.where(drawdowns > 0, count, np.arange(count))[::-1])[::-1]
        return later[:-1] - later[next_peak]

    @property
    def _path(self) -> bool:
        return True

    def _check(self, market: Market) -> None:
        if not isinstance(market, Scenarios):
            raise InputError(f"{self!r} needs scenarios that form a path, which moments do not give.")
        if stresses_of(market) is not None:
            raise InputError(
                f"{self!r} reads the rows as the steps of one path, in which a stress has no date. "
                "Leave the stresses out, or use a measure on scenarios such as ExpectedShortfall."
            )
        self._require_equal(market.probabilities)
        if date_order(loss_matrix(market).index) is not None:
            raise InputError(
                f"{self!r} reads the rows as a path, oldest first, but their dates are in another order. "
                "Sort them by date (frame.sort_index())."
            )

    def _require_equal(self, probabilities: Array) -> None:
        if probabilities.min() < probabilities.max():
            raise InputError(
                f"{self!r} reads the rows as the steps of one path, which have no probabilities. "
                "Leave the probabilities out, or use a measure on scenarios such as ExpectedShortfall."
            )


@dataclass(frozen=True)
class DrawdownAtRisk(DrawdownMeasure):
    """Conditional drawdown-at-risk (CDaR): the mean of the worst ``1 - level`` of the drawdowns.

    >>> DrawdownAtRisk(0.5).risk([1.0, 2.0, -4.0, 2.0])  # The drawdowns are 1, 3, 0 and 2.
    2.5
    """

    level: float = 0.95

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", check_level(self.level))

    def _weigh_dates(self, drawdowns: Array, probabilities: Array) -> Array:
        return ExpectedShortfall(self.level).reweight(drawdowns, probabilities)

    def _densities(self) -> Densities:
        return Densities(1 / (1 - self.level), (mass,))


@dataclass(frozen=True)
class EntropicDrawdownAtRisk(DrawdownMeasure):
    """The EVaR of the drawdowns (EDaR), which lies between ``DrawdownAtRisk`` and ``MaxDrawdown``."""

    level: float = 0.95

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", check_level(self.level))

    def _weigh_dates(self, drawdowns: Array, probabilities: Array) -> Array:
        return EVaR(self.level).reweight(drawdowns, probabilities)

    def _densities(self) -> Densities:
        return Densities(divergences=(mass, partial(entropy, divergence_radius(self.level))), inside=1.0)


@dataclass(frozen=True)
class MaxDrawdown(DrawdownMeasure):
    """The largest drawdown.

    >>> MaxDrawdown().risk([1.0, 2.0, -4.0, 2.0])
    3.0
    """

    def _weigh_dates(self, drawdowns: Array, probabilities: Array) -> Array:
        return WorstCase().reweight(drawdowns, probabilities)

    def _densities(self) -> Densities:
        return Densities(divergences=(mass,))


@dataclass(frozen=True)
class AverageDrawdown(DrawdownMeasure):
    """The mean drawdown over all dates.

    >>> AverageDrawdown().risk([1.0, 2.0, -4.0, 2.0])
    1.5
    """

    def _weigh_dates(self, drawdowns: Array, probabilities: Array) -> Array:
        return probabilities

    def _densities(self) -> Densities:
        return Densities(1.0)


@dataclass(frozen=True)
class UlcerIndex(DrawdownMeasure):
    """The root mean square of the drawdowns.

    >>> round(UlcerIndex().risk([3.0, 1.0, -4.0, 0.0]), 12)  # sqrt((9 + 16) / 4)
    2.5
    """

    def _weigh_dates(self, drawdowns: Array, probabilities: Array) -> Array:
        return excess_weights(drawdowns, probabilities, 2)

    def _densities(self) -> Densities:
        return Densities(divergences=(power(2),))
