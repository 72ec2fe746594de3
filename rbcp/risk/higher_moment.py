"""Krokhmal's higher-moment measure."""

from dataclasses import dataclass

import numpy as np

from rbcp.risk.densities import Piece, ball, power
from rbcp.risk.deviations import excess_weights
from rbcp.risk.dual_sets import DualSet, Face, Matrix, Part, weighted_root
from rbcp.risk.measure import RiskMeasure, Traits, check_level, check_order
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
        highest, quantile = losses[worst.argmax()], upper_quantile(losses, probabilities, tail)
        # The best t is below the risk. Sought from a huge loss that is too unlikely to count, it would have no digits.
        rows = np.flatnonzero(losses > quantile)
        excess = losses[rows] - quantile
        norm = excess_weights(excess, probabilities[rows], self.order) @ excess if len(rows) else np.inf
        top = min(highest, max(quantile + 2 * float(norm) / tail, float(np.nextafter(quantile, np.inf))))

        def trial(depth: float) -> tuple[float, Array]:
            """For ``t = top - depth``: how far the weights' dual norm exceeds its bound, and the weights."""
            if depth == 0 and top == highest:
                return float(chances[drops == 0].sum() ** (-1 / self.order) - 1 / tail), worst[rows]
            weights = excess_weights(depth - drops, chances, self.order)
            total = weights.sum()
            return float(1 / total - 1 / tail), weights / total

        # Only losses above t have weight, and t is seldom below the value-at-risk.
        depth = top - quantile
        depth = depth or top - losses.max(where=(losses < top) & (probabilities > 0), initial=-np.inf)
        depth = max(depth, np.spacing(abs(top)))
        for _ in range(128):
            rows = np.flatnonzero((losses >= top - depth) & (probabilities > 0))
            drops, chances = top - losses[rows], probabilities[rows]
            if trial(depth)[0] <= 0:
                break
            depth *= 4
        weights = np.zeros(len(losses))
        weights[rows] = weights_at_root(lambda offset: trial(-offset), -depth, 0.0)
        return weights

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        if self.order == 1:
            return Traits(ExpectedShortfall(self.level)).dual_sets(probabilities)
        if -np.log1p(-self.level) * self.order > 200 * (self.order - 1):
            return None  # So near order 1, the ball's size is beyond any float once it is squared.
        return [Part(_NormBall(probabilities, self))]

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        if self.order == 1:
            return Traits(ExpectedShortfall(self.level)).pieces(probabilities)
        return [Piece(ball(power(self.order, 1 - self.level)))]


class _NormBall(DualSet):
    """Densities of mean 1 whose dual norm is at most ``1 / (1 - level)``.

    Nearness is by the divergence of that norm, so a projection is a power of the excess over a threshold.
    """

    def __init__(self, probabilities: Array, measure: HigherMoment) -> None:
        super().__init__(probabilities)
        self.measure, self.power = measure, measure.order - 1
        self.size = (1 - measure.level) ** (-1 / self.power)

    def project(self, target: Array) -> Face:
        chances, power = self.probabilities, self.power
        weights = self._of_mean_one(target - target.max())
        centre, rate = (weights / chances) ** (1 / power), 1.0
        if on_edge := weights @ centre > self.size**self.measure.order:
            weights = self.measure.reweight(target, chances)
            centre = (weights / chances) ** (1 / power)
            spread = target - weights @ target
            rate = float((weights * spread) @ centre / ((weights * spread) @ spread or 1.0))

        def root(matrix: Matrix) -> Array:
            curvatures = rate * power * weights / np.maximum(centre, 1e-9 * self.size)
            return weighted_root(curvatures, [1.0, centre] if on_edge else [1.0], matrix)

        return Face(weights, centre, root)

    def _of_mean_one(self, target: Array) -> Array:
        """The weights ``p * max(target + depth, 0) ** power`` that sum to 1, for a target whose largest value is 0."""
        # Any scenario alone has a weight of 1 at some depth. For a very unlikely one, that is beyond any float.
        either = [target.argmax(), self.probabilities.argmax()]
        with np.errstate(over="ignore"):
            deepest = 1.001 * min(
                float((self.probabilities[either] ** (-1 / self.power) - target[either]).min()), 1e300
            )
        rows = np.flatnonzero(target > -deepest)
        near, chances = target[rows], self.probabilities[rows]

        def trial(depth: float) -> tuple[float, Array]:
            weights = chances * np.maximum(near + depth, 0.0) ** self.power
            return float(weights.sum()) ** (1 / self.power) - 1, weights

        weights = np.zeros(len(target))
        weights[rows] = weights_at_root(trial, 0.0, deepest)
        return weights / weights.sum()
