"""The band: the scenarios near the value-at-risk, with all worse ones summed into one row."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.data.stores import Block, Vector
from rbcp.engine.oracles.base import Cut
from rbcp.support.arrays import Array, Indices


def capacities(probabilities: Array, mass: float) -> Array:
    """The most weight that each scenario can take in a tail of this mass. As they sum to 1, 2 is no limit.

    A mass of 0 stands for the worst loss, which counts in full however unlikely it is.
    """
    return np.minimum(probabilities / mass, 2.0) if mass else np.where(probabilities > 0, 2.0, 0.0)


class Piece(NamedTuple):
    """One block's part of a band. ``check`` is not finite if one of the block's losses is not."""

    inside: Array
    inside_weight: float
    inside_squares: float
    rows: Array
    capacities: Array
    indices: Indices
    check: float


def split_block(block: Block, losses: Array, low: float, high: float, mass: float) -> Piece:
    """Sum the rows whose loss is above ``high``, and keep the others that are above ``low``."""
    kept = (losses > low).nonzero()[0]
    inside = losses[kept] > high
    above, near = kept[inside], kept[~inside]
    weights = capacities(block.probabilities[above], mass)
    return Piece(
        np.dot(weights, block.values[above]),
        weights.sum(),
        float(weights @ weights),
        block.values[near],
        capacities(block.probabilities[near], mass),
        near + block.start,
        losses.sum(),
    )


def project_and_split(block: Block, exposures: Array, low: float, high: float, mass: float) -> Piece:
    """``split_block`` on the losses of ``exposures``, while the block is still in cache."""
    return split_block(block, block.values @ exposures, low, high, mass)


class Stack:
    """A matrix left in the pieces that the blocks gave, as joining them would double its memory."""

    def __init__(self, pieces: Sequence[Array]) -> None:
        self._pieces = pieces
        self._ends = np.cumsum([0, *map(len, pieces)])

    def times(self, vector: Array) -> Array:
        return np.concatenate([piece @ vector for piece in self._pieces])

    def combine(self, weights: Array) -> Array:
        used = weights.nonzero()[0]
        if 8 * len(used) < len(weights):
            return weights[used] @ self.take(used)
        spans = pairwise(self._ends.tolist())
        return np.sum([weights[start:end] @ piece for piece, (start, end) in zip(self._pieces, spans, strict=True)], 0)

    def take(self, indices: Indices) -> Array:
        """The rows at ``indices``, which ascend."""
        spans = pairwise(np.searchsorted(indices, self._ends).tolist())
        parts = zip(self._pieces, self._ends.tolist(), spans, strict=False)
        return np.concatenate([piece[indices[first:last] - start] for piece, start, (first, last) in parts])


@dataclass(frozen=True)
class Band:
    """The scenarios whose loss at ``exposures`` is in ``(low, high]``; rows have the sign of the store.

    Those above ``high`` carry their full weight, in ``inside``. Weights within ``capacities`` that sum
    to ``room`` complete them to a member of the dual set, and so give a valid cut, at any exposures.
    """

    market: Scenarios
    mass: float
    exposures: Array
    low: float
    high: float
    inside: Array
    room: float
    inside_squares: float
    rows: Stack
    capacities: Array
    indices: Indices

    @property
    def whole(self) -> bool:
        """Whether no scenario was left out or summed."""
        return self.low == -np.inf and self.high == np.inf

    @cached_property
    def evaluated(self) -> Array:
        """The losses at the band's own exposures."""
        return self.losses(self.exposures)

    def losses(self, exposures: Array) -> Array:
        return self.rows.times(loss_matrix(self.market).sign * exposures)

    def marginal(self, weights: Array) -> Array:
        return loss_matrix(self.market).sign * (self.inside + self.rows.combine(weights))

    def cut(self, weights: Array) -> Cut:
        used = weights.nonzero()[0]
        again = partial(_weights, self.market, self.mass, self.exposures, self.high, self.indices[used], weights[used])
        return Cut(self.marginal(weights), scenario_weights=again)


def _weights(market: Scenarios, mass: float, exposures: Array, high: float, indices: Indices, values: Array) -> Array:
    losses = loss_matrix(market).portfolio(exposures)
    weights = np.where(losses > high, capacities(market.probabilities, mass), 0.0)
    weights[indices] = values
    return weights


def _range(losses: Array, probabilities: Array) -> tuple[float, float]:
    return losses.min(), losses.max()


def _histogram(losses: Array, probabilities: Array, edges: Array, mass: float) -> Array:
    bins = np.searchsorted(edges, losses)
    size = len(edges) + 1
    return np.array([np.bincount(bins, minlength=size), np.bincount(bins, capacities(probabilities, mass), size)])


def locate_band(losses: Vector, mass: float, half_width: int) -> tuple[float, float]:
    """Thresholds with about ``half_width`` scenarios on each side of the value-at-risk, from histograms."""
    ranges = np.array(losses.map(_range))
    low, high = float(ranges.min()), float(ranges.max())
    if not np.isfinite(high - low):
        return low, high
    margin = 1e-9 * max(abs(low), abs(high)) or 1.0
    low, high = low - margin, high + margin
    for _ in range(6):
        edges = np.linspace(low, high, 510)
        # Entry k of each is the total over the scenarios above edge k.
        counts, weights = np.cumsum(np.sum(losses.map(_histogram, edges, mass), axis=0)[:, :0:-1], axis=1)[:, ::-1]
        edge = max(int(np.sum(weights >= 1)) - 1, 0)
        first = max(int(np.sum(counts >= counts[edge] + half_width)) - 1, 0)
        last = min(int(np.sum(counts >= counts[min(edge + 1, len(edges) - 1)] - half_width)), len(edges) - 1)
        low, high = float(edges[first]), float(edges[last])
        if counts[first] - counts[last] <= 4 * half_width or last - first > len(edges) // 2:
            break
    return low, high
