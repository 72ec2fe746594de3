"""Measures written as the least expectation over auxiliary variables, so that a batch gives a gradient.

Reweighting each batch as if it were the whole law would bias the answer. Instead a measure's
auxiliary variables are learnt along with the exposures. Losses arrive standardised, so that those
variables are free of units and barely move when the portfolio does.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from rbcp.errors import InputError
from rbcp.risk.combinations import terms_of
from rbcp.risk.evar import EVaR, divergence_radius, find_tilt
from rbcp.risk.measure import RiskMeasure
from rbcp.risk.shortfall import ExpectedShortfall, upper_quantile
from rbcp.support.arrays import Array

# One freak draw may weigh this many batches at most.
_LARGEST_MASS = 20.0


class Tail(ABC):
    """One term of a measure. It starts from a pilot sample."""

    @abstractmethod
    def step(self, losses: Array, probabilities: Array, rate: float) -> Array:
        """The batch's scenario weights. The auxiliary variables then move by ``rate`` Newton steps."""


class ShortfallTail(Tail):
    """``t + E[max(loss - t, 0)] / (1 - level)``, after Rockafellar and Uryasev."""

    def __init__(self, measure: ExpectedShortfall, losses: Array, probabilities: Array) -> None:
        self.mass = 1 - measure.level
        self.threshold = upper_quantile(losses, probabilities, self.mass)
        # The mean excess is about the tail's mass over the density at its edge: the inverse of the curvature.
        self.reach = max(measure.risk(losses, probabilities) - self.threshold, 0.1)

    def step(self, losses: Array, probabilities: Array, rate: float) -> Array:
        weights = probabilities * (losses > self.threshold) / self.mass
        self.threshold += rate * self.reach * (min(weights.sum(), _LARGEST_MASS) - 1)
        return weights


class EntropicTail(Tail):
    """``r + s * (E[exp((loss - r) / s)] / (1 - level) - 1)``, whose least value is at ``r`` = EVaR."""

    def __init__(self, measure: EVaR, losses: Array, probabilities: Array) -> None:
        self.radius = divergence_radius(measure.level)
        tilt = find_tilt(lambda kernel, *args: [kernel(losses, probabilities, *args)], self.radius)
        self.risk, self.temperature = tilt.risk, max(1 / tilt.rate, 0.05)

    def step(self, losses: Array, probabilities: Array, rate: float) -> Array:
        exponents = np.minimum((losses - self.risk) / self.temperature + self.radius, 200.0)
        weights = probabilities * np.exp(exponents)
        weights /= max(weights.sum() / _LARGEST_MASS, 1.0)
        mass = float(weights.sum())
        surplus = float(weights @ exponents) - (1 + self.radius) * mass + 1
        self.risk += rate * self.temperature * (mass - 1)
        self.temperature *= math.exp(min(rate * surplus / (2 * self.radius + 1), 0.5))
        return weights


def tail_terms(measure: RiskMeasure) -> list[tuple[float, ExpectedShortfall | EVaR]]:
    """The measure's factors and terms, if each has such a form."""
    terms = []
    for factor, term in terms_of(measure):
        if type(term) is not ExpectedShortfall and type(term) is not EVaR:
            raise InputError(
                f"method='sgd' covers ExpectedShortfall, EVaR and their sums, not {term!r}. "
                "Draw a large sample and solve it with the default method."
            )
        terms.append((factor, term))
    return terms


def start_tail(term: ExpectedShortfall | EVaR, losses: Array, probabilities: Array) -> Tail:
    if isinstance(term, EVaR):
        return EntropicTail(term, losses, probabilities)
    return ShortfallTail(term, losses, probabilities)


def default_batch_size(measure: RiskMeasure) -> int:
    """Enough for about 50 scenarios in the furthest tail. EVaR's weights are the more uneven."""
    sizes = [(200 if isinstance(term, EVaR) else 50) / (1 - term.level) for _, term in tail_terms(measure)]
    return round(min(max(*sizes, 256), 1 << 15))
