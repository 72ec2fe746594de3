"""Expected Shortfall, and its limit, the worst loss."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rbcp.risk.densities import Densities, Piece
from rbcp.risk.dual_sets import Core, Face, Part, from_worst, weighted_root
from rbcp.risk.measure import RiskMeasure, check_level
from rbcp.support.arrays import Array, is_uniform


def upper_quantile(losses: Array, probabilities: Array, mass: float) -> float:
    """The loss at which probability ``mass`` is used up, counting from the worst."""
    if is_uniform(probabilities) or 0 < probabilities.min() == probabilities.max():
        rank = len(losses) - int(min(max(np.ceil(mass / probabilities[0]), 1), len(losses)))
        return float(np.partition(losses, rank)[rank])
    # Selection by halving: only the last few candidates are sorted.
    while len(losses) > 256:
        half = len(losses) // 2
        order = np.argpartition(losses, half)
        upper_mass = probabilities[order[half:]].sum()
        kept, mass = (order[half:], mass) if upper_mass >= mass else (order[:half], mass - upper_mass)
        losses, probabilities = losses[kept], probabilities[kept]
    order = np.argsort(-losses)
    position = int(np.searchsorted(np.cumsum(probabilities[order]), mass))
    return float(losses[order[min(position, len(losses) - 1)]])


def tail_fractions(losses: Array, probabilities: Array, mass: float) -> Array:
    """How much of each scenario lies in the worst ``mass``. Scenarios tied at its edge share alike."""
    edge = upper_quantile(losses, probabilities, mass)
    inside, tied = losses > edge, losses == edge
    fractions = inside.astype(np.float64)
    tied_mass = probabilities[tied].sum()
    if tied_mass > 0:
        fractions[tied] = min(max((mass - probabilities[inside].sum()) / tied_mass, 0.0), 1.0)
    return fractions


class _CappedSimplex(Core):
    """The core of Expected Shortfall, whose projection needs no sort: it clips the excess over a threshold."""

    def __init__(self, probabilities: Array, mass: float) -> None:
        super().__init__(probabilities, from_worst(lambda cumulated: np.minimum(cumulated / mass, 1.0)))
        self.mass = mass

    def project(self, target: Array) -> Face:
        chances, cap = self.probabilities, 1 / self.mass
        excess = target - upper_quantile(target, chances, self.mass)
        density, rows = np.where(excess >= cap, cap, 0.0), np.flatnonzero(np.abs(excess) < cap)
        near, likely, room = excess[rows], chances[rows], 1 - cap * chances[excess >= cap].sum()
        low, lift, high = 0.0, cap / 2, cap
        for _ in range(100):  # Newton's method, within a bracket.
            clipped = np.clip(near + lift, 0.0, cap)
            free = likely * ((clipped > 0) & (clipped < cap))
            if abs(missing := room - likely @ clipped) <= 2e-15 or high - low <= 1e-15 * high:
                break
            low, high = (lift, high) if missing > 0 else (low, lift)
            lift += missing / (free.sum() or 1e-300)
            lift = lift if low < lift < high else (low + high) / 2
        curvatures = np.zeros(len(target))
        density[rows], curvatures[rows] = clipped, free
        return Face(chances * density, density, partial(weighted_root, curvatures, [1.0]))


@dataclass(frozen=True)
class ExpectedShortfall(RiskMeasure):
    """The mean loss over the worst ``1 - level`` of probability, also known as CVaR.

    The scenario at the value-at-risk takes the fraction that is left over.

    >>> round(ExpectedShortfall(0.75).risk(range(1, 11)), 12)  # (10 + 9 + 8/2) / 2.5
    9.2
    """

    level: float = 0.95

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", check_level(self.level))

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        weights = tail_fractions(losses, probabilities, 1 - self.level)
        weights *= probabilities
        weights /= 1 - self.level
        return weights

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        return [Part(_CappedSimplex(probabilities, 1 - self.level))]

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        return [Piece(Densities(1 / (1 - self.level), whole=True))]


@dataclass(frozen=True)
class WorstCase(RiskMeasure):
    """The largest loss among the scenarios of positive probability.

    >>> WorstCase().risk([2.0, 8.0, -1.0])
    8.0
    """

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        worst = losses.max(where=probabilities > 0, initial=-np.inf)
        weights = np.where(losses == worst, probabilities, 0.0)
        return weights / weights.sum()

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        return [Part(Core(probabilities, from_worst(np.sign)))]

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        return [Piece(Densities(whole=True))]
