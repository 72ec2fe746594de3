"""Measures of the mean and the volatility alone."""

import math
from dataclasses import dataclass

from rbcp.data.assets import Market
from rbcp.data.scenarios import Scenarios
from rbcp.errors import InputError
from rbcp.risk.densities import Piece, Ratio
from rbcp.risk.dual_sets import Ball, Core, Part, undistorted
from rbcp.risk.measure import RiskMeasure, check_level, check_number
from rbcp.support.arrays import Array


def _volatility_weights(losses: Array, probabilities: Array) -> Array:
    centred = losses - probabilities @ losses
    # Again, since what rounding leaves of a large mean would otherwise count as volatility.
    centred -= probabilities @ centred
    weights = probabilities * centred
    variance = float(weights @ centred)
    # Of a constant loss only rounding is left, all of one sign. Weights that sum to zero take none of it for risk.
    weights -= weights.sum() * probabilities
    return weights / math.sqrt(variance) if variance > 0 else 0.0 * weights


@dataclass(frozen=True)
class Volatility(RiskMeasure):
    """The standard deviation of the loss. On scenarios it is that of their distribution, dividing by N.

    >>> Volatility().risk([1.0, 5.0])
    2.0
    """

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        return _volatility_weights(losses, probabilities)

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        return [Part(Ball(probabilities, 2.0, two_sided=True), centred=True)]

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        return [Piece.norm(2.0, centred=True, sizes=True)]

    def _closed_form(self, market: Market) -> bool:
        return True


@dataclass(frozen=True)
class MeanStd(RiskMeasure):
    """Roncalli's measure: minus the expected return, plus ``c`` times the volatility.

    A solution exists if ``c`` exceeds the Sharpe ratio of every long-only portfolio; see ``sharpe_bounds``.

    >>> MeanStd(2).risk([1.0, 5.0])  # a mean loss of 3 and a volatility of 2
    7.0
    """

    c: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "c", check_number(self.c, "c"))
        if self.c < 0:
            raise InputError(f"c is {self.c:g} but must not be negative: the risk is -mean + c * volatility.")

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        return probabilities + self.c * _volatility_weights(losses, probabilities)

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        spread = Part(Ball(probabilities, 2.0, two_sided=True), self.c, centred=True)
        return [Part(Core(probabilities, undistorted)), spread]

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        spread = Piece.norm(2.0, centred=True, sizes=True)._replace(factor=self.c)
        return [Piece(Ratio(1.0))] + [spread] * (self.c > 0)

    def _closed_form(self, market: Market) -> bool:
        return True


_NOT_CONVEX = (
    "Value-at-risk is not convex on scenarios, so no answer could be certified. Use ExpectedShortfall, or give "
    "Moments (--covariance on the command line) for the value-at-risk of a Gaussian or Student t market."
)


@dataclass(frozen=True)
class ValueAtRisk(RiskMeasure):
    """The loss exceeded with probability ``1 - level``, for ``Moments`` only, where it is convex."""

    level: float = 0.95

    def __post_init__(self) -> None:
        if 0 < check_number(self.level, "The level") < 0.5:
            raise InputError(
                f"The level is {self.level:g}, but value-at-risk is convex only from 0.5 up. It is a confidence "
                f"level: for the worst {100 * self.level:g}%, write {1 - self.level:g}."
            )
        object.__setattr__(self, "level", check_level(self.level))

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        raise InputError(_NOT_CONVEX)

    def _check(self, market: Market) -> None:
        if isinstance(market, Scenarios):
            raise InputError(_NOT_CONVEX)
