"""Measures written as the least expectation over auxiliary variables, so that a batch gives a gradient.

Reweighting each batch as if it were the whole law would bias the answer. Instead a measure's
auxiliary variables are learnt along with the exposures. Losses arrive standardised, so that those
variables are free of units and barely move when the portfolio does.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from rbcp.errors import InputError
from rbcp.risk.combinations import terms_of
from rbcp.risk.evar import EVaR, divergence_radius, find_tilt, one_piece
from rbcp.risk.higher_moment import HigherMoment
from rbcp.risk.measure import RiskMeasure
from rbcp.risk.shortfall import ExpectedShortfall, upper_quantile
from rbcp.support.arrays import Array

LARGEST_BATCH = 1 << 15


def _kept(mass: float, rate: float) -> float:
    """The part of a batch's weight that counts. A freak draw may move a variable by two Newton steps at most.

    The cap is on the move and not on the weight, so that its bias goes as the steps shrink.
    """
    return 1 / max(mass * rate / 2, 1.0)


class Tail(ABC):
    """One term of a measure. It starts from a pilot sample."""

    @abstractmethod
    def __init__(self, measure: Any, losses: Array, probabilities: Array) -> None: ...

    @staticmethod
    @abstractmethod
    def rarity(measure: Any) -> float:
        """About how many draws bring one scenario of the tail."""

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

    @staticmethod
    def rarity(measure: ExpectedShortfall) -> float:
        return 1 / (1 - measure.level)

    def step(self, losses: Array, probabilities: Array, rate: float) -> Array:
        weights = probabilities * (losses > self.threshold) / self.mass
        mass = float(weights.sum())
        self.threshold += rate * self.reach * (mass * _kept(mass, rate) - 1)
        return weights


class EntropicTail(Tail):
    """``r + s * (E[exp((loss - r) / s)] / (1 - level) - 1)``, whose least value is at ``r`` = EVaR."""

    def __init__(self, measure: EVaR, losses: Array, probabilities: Array) -> None:
        self.radius = divergence_radius(measure.level)
        tilt = find_tilt(one_piece(losses, probabilities), self.radius)
        self.risk, self.temperature = tilt.risk, max(1 / tilt.rate, 0.05)

    @staticmethod
    def rarity(measure: EVaR) -> float:
        return 4 / (1 - measure.level)  # Its weights are more uneven than those of Expected Shortfall.

    def step(self, losses: Array, probabilities: Array, rate: float) -> Array:
        exponents = np.minimum((losses - self.risk) / self.temperature + self.radius, 200.0)
        weights = probabilities * np.exp(exponents)
        weights *= _kept(weights.sum(), rate)
        mass = float(weights.sum())
        surplus = float(weights @ exponents) - (1 + self.radius) * mass + 1
        self.risk += rate * self.temperature * (mass - 1)
        self.temperature *= math.exp(min(rate * surplus / (2 * self.radius + 1), 0.5))
        return weights


class MomentTail(Tail):
    """``t + s * (E[z ** p] + p - 1) / (p * (1 - level))`` with ``z = max(loss - t, 0) / s``, for the order ``p``.

    It is least where ``s`` is the norm of the excess. The Newton steps take the curvature of an exponential tail.
    """

    def __init__(self, measure: HigherMoment, losses: Array, probabilities: Array) -> None:
        self.mass, self.order = 1 - measure.level, measure.order
        weights = measure.reweight(losses, probabilities)
        self.threshold = float(losses[weights > 0].min())
        self.reach = max(float(weights @ losses) - self.threshold, 0.1)  # s / (1 - level)

    @staticmethod
    def rarity(measure: HigherMoment) -> float:
        return 1 / max((1 - measure.level) ** measure.order, 1 / LARGEST_BATCH)

    def step(self, losses: Array, probabilities: Array, rate: float) -> Array:
        excess = np.clip((losses - self.threshold) / (self.reach * self.mass), 0.0, 1e100 ** (1 / self.order))
        weights = probabilities * excess ** (self.order - 1) / self.mass
        weights *= _kept(max(weights.sum(), self.mass * float(weights @ excess)), rate)
        mass, moment = float(weights.sum()), self.mass * float(weights @ excess)
        self.threshold += rate * self.reach * (mass - 1 - (1 - 1 / self.order) * (moment - 1))
        # Where the measure is the worst loss, the best s is 0.
        self.reach = max(self.reach * math.exp(rate * (moment - mass)), 0.01)
        return weights


_TAILS: dict[type, type[Tail]] = {ExpectedShortfall: ShortfallTail, EVaR: EntropicTail, HigherMoment: MomentTail}


def tail_terms(measure: RiskMeasure) -> list[tuple[float, RiskMeasure]]:
    """The measure's factors and terms, if each has such a form."""
    terms = []
    for factor, term in terms_of(measure):
        if type(term) not in _TAILS:
            raise InputError(
                f"method='sgd' covers ExpectedShortfall, EVaR, HigherMoment and their sums, not {term!r}. "
                "Draw a large sample and solve it with the default method."
            )
        plain = ExpectedShortfall(term.level) if isinstance(term, HigherMoment) and term.order == 1 else term
        terms.append((factor, plain))
    return terms


def start_tail(term: RiskMeasure, losses: Array, probabilities: Array) -> Tail:
    return _TAILS[type(term)](term, losses, probabilities)


def rarity(measure: RiskMeasure) -> float:
    """About how many draws bring one scenario of the furthest tail."""
    return max(_TAILS[type(term)].rarity(term) for _, term in tail_terms(measure))


def default_batch_size(measure: RiskMeasure) -> int:
    """Enough for about 50 scenarios in the furthest tail."""
    return round(min(max(50 * rarity(measure), 256), LARGEST_BATCH))
