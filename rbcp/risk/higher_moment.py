"""Krokhmal's higher-moment measure."""

from dataclasses import dataclass

import numpy as np

from rbcp.risk.deviations import excess_weights
from rbcp.risk.measure import RiskMeasure, check_level, check_order
from rbcp.risk.roots import weights_at_root
from rbcp.risk.shortfall import ExpectedShortfall, WorstCase, upper_quantile
from rbcp.support.arrays import Array


@dataclass(frozen=True)
class HigherMoment(RiskMeasure):
    """The least ``t + E[max(loss - t, 0) ** order] ** (1 / order) / (1 - level)`` over ``t``.

    Order 1 is Expected Shortfall. It is the worst loss once that has a probability of
    ``(1 - level) ** order`` or more, so a high order wants a low level.

    >>> round(HigherMoment(0.75).risk([0.0] * 99 + [10.0]), 6)  # mean + sqrt(15) deviations
    3.95357
    """

    level: float = 0.9
    order: float = 2.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", check_level(self.level))
        object.__setattr__(self, "order", check_order(self.order))

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        if self.order == 1:
            return ExpectedShortfall(self.level).reweight(losses, probabilities)
        tail = 1 - self.level
        worst = WorstCase().reweight(losses, probabilities)
        if probabilities[worst > 0].sum() >= tail**self.order:
            return worst
        top = losses[worst.argmax()]

        def trial(depth: float) -> tuple[float, Array]:
            """For ``t = top - depth``: how far the weights' dual norm exceeds its bound, and the weights."""
            if depth == 0:
                return float(chances[drops == 0].sum() ** (-1 / self.order) - 1 / tail), worst[rows]
            weights = excess_weights(depth - drops, chances, self.order)
            total = weights.sum()
            return float(1 / total - 1 / tail), weights / total

        # Only losses above t have weight, and t is seldom below the value-at-risk.
        depth = max(top - upper_quantile(losses, probabilities, tail), 1e-3 * (top - probabilities @ losses))
        depth = max(depth, np.spacing(abs(top)))
        for _ in range(64):
            rows = np.flatnonzero((losses >= top - depth) & (probabilities > 0))
            drops, chances = top - losses[rows], probabilities[rows]
            if trial(depth)[0] <= 0:
                break
            depth *= 4
        weights = np.zeros(len(losses))
        weights[rows] = weights_at_root(lambda offset: trial(-offset), -depth, 0.0)
        return weights
