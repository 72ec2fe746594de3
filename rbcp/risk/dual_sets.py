"""The dual sets of measures: the scenario weights ``q`` over which the risk is the largest ``q @ losses``.

A measure that can project onto its set gets the proximal accelerator. Projections act on the density ``q / p``,
and distances are weighted by ``p``, so a scenario that is split in two changes nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from rbcp.support.arrays import Array, Indices, is_uniform, uniform

_GOLDEN = 0.6180339887498949
# A distortion's weights in order of ascending loss, from the two sums that ``cumulate`` gives.
Increments = Callable[[Array, Array], Array]


class Matrix(Protocol):
    """Losses by scenario and variable."""

    def enough(self, curvature: float) -> float:
        """How many sampled rows estimate ``X'JX`` well enough, where ``J`` has this trace."""

    def take(self, indices: Indices) -> Array: ...

    def combine(self, weights: Array) -> Array: ...


class Face(NamedTuple):
    """Where a projection landed: ``weights`` in the set, and the ``centre`` that projects onto them again.

    ``root(X)`` is an ``R`` with ``R'R = X'JX``, where ``J`` is the derivative of the weights by what was projected.
    """

    weights: Array
    centre: Array
    root: Callable[[Matrix], Array]


class DualSet(ABC):
    """A set of weights for scenarios of positive probability. Its centres have a spread of about ``size``.

    Where a measure has no kinks, ``project`` may give its gradient and Hessian, with a centre of zero.
    """

    size = 1.0

    def __init__(self, probabilities: Array) -> None:
        self.probabilities = probabilities

    @abstractmethod
    def project(self, target: Array) -> Face:
        """The member that is nearest to this density."""


class Part(NamedTuple):
    """``factor`` times the measure of a dual set, taken of the losses less their mean if ``centred``."""

    dual_set: DualSet
    factor: float = 1.0
    centred: bool = False


def _without(rows: Array, directions: list[Array]) -> Array:
    """What is left of each column, in place, after a regression on the directions."""
    from scipy.linalg.blas import dger

    units: list[Array] = []
    for direction in directions:
        left = direction - sum((unit @ direction) * unit for unit in units)
        if (length := np.linalg.norm(left)) > 1e-12 * np.linalg.norm(direction):
            units.append(left / length)
            rows = dger(-1.0, units[-1] @ rows, units[-1], a=rows.T, overwrite_a=True).T
    return rows


def sampled(curvatures: Array, count: float) -> tuple[Indices, Array]:
    """About ``count`` positions, drawn in proportion to their curvatures, and the curvature that each stands for."""
    rows = np.flatnonzero(curvatures > 1e-14 * curvatures.max(initial=0.0))
    kept = curvatures[rows]
    if len(rows) <= count:
        return rows, kept
    floor = kept.sum() / count
    for _ in range(4):
        floor *= np.minimum(kept / floor, 1.0).sum() / count
    drawn = kept > floor * (rows * _GOLDEN % 1.0)
    return rows[drawn], np.maximum(kept[drawn], floor)


def weighted_root(curvatures: Array, held: list[Array | float], matrix: Matrix) -> Array:
    """The root of ``J = diag(curvatures)``, restricted to changes of the weights that keep each ``held`` sum."""
    rows, kept = sampled(curvatures, matrix.enough(curvatures.sum()))
    scales, taken = np.sqrt(kept), matrix.take(rows)
    taken *= scales[:, None]
    return _without(taken, [scales * (sums[rows] if isinstance(sums, np.ndarray) else sums) for sums in held])


class Box(DualSet):
    """Densities from 0 to 1: the mean of the positive losses."""

    def project(self, target: Array) -> Face:
        density = np.clip(target, 0.0, 1.0)
        root = partial(weighted_root, self.probabilities * (density == target), [])
        return Face(self.probabilities * density, density, root)


def cumulate(chances: Array) -> tuple[Array, Array]:
    """Probabilities in order of ascending loss, summed from the worst and from the best. Each keeps its small ones."""
    if is_uniform(chances):
        return (even := np.linspace(0.0, 1.0, len(chances) + 1)), even
    above, below = np.zeros((2, len(chances) + 1))
    np.cumsum(chances[::-1], out=above[1:])
    np.cumsum(chances, out=below[1:])
    return above / above[-1], below / below[-1]


def from_worst(distort: Callable[[Array], Array]) -> Increments:
    """Those of a distortion that gives the best scenarios no weight."""
    return lambda above, below: np.diff(distort(above))[::-1]


def undistorted(above: Array, below: Array) -> Array:
    """The increments of the mean: the probabilities themselves."""
    return np.where(below[1:] < 0.5, np.diff(below), np.diff(above)[::-1])


class Core(DualSet):
    """The weights that give no set of scenarios more than a distortion with these ``increments`` would.

    The projection keeps the order of the scenarios, and is an isotonic regression along it.
    """

    def __init__(self, probabilities: Array, increments: Increments) -> None:
        super().__init__(probabilities)
        self.increments = increments
        count = len(probabilities)
        self._by_rank = increments(*cumulate(uniform(count))) * count
        self.size = float(self._by_rank.std()) or 1.0

    def project(self, target: Array) -> Face:
        from scipy.optimize import isotonic_regression

        order = np.argsort(target)
        ordered, chances, equal = target[order], self.probabilities[order], is_uniform(self.probabilities)
        extreme = self._by_rank if equal else self.increments(*cumulate(chances)) / chances
        edges = isotonic_regression(ordered - extreme, weights=None if equal else chances).blocks
        sizes = np.diff(edges)
        blocks = np.flatnonzero(sizes > 1)
        # Equal scenarios are pooled even where the measure has no kink between them.
        blocks = blocks[extreme[edges[blocks + 1] - 1] - extreme[edges[blocks]] > 1e-10 * self.size]
        sizes = sizes[blocks]
        starts = np.cumsum(sizes) - sizes
        tied = np.repeat(edges[blocks] - starts, sizes) + np.arange(sizes.sum())
        density, chances = np.empty(len(target)), chances[tied]
        density[order] = extreme
        if len(tied):
            # Differences within a block keep their digits, however large the target is.
            within = ordered[tied] - np.repeat(ordered[tied[starts]], sizes)
            level = np.add.reduceat(chances * (extreme[tied] - within), starts) / np.add.reduceat(chances, starts)
            pooled = within + np.repeat(level, sizes)
            # The blocks themselves can be a huge target's rounding. Pooling moves weight down a true one, never up.
            if np.cumsum(chances * (pooled - extreme[tied])).min() >= -1e-13 * (chances @ np.abs(extreme[tied])):
                density[order[tied]] = pooled
        return Face(self.probabilities * density, density, partial(_centred_blocks, order[tied], chances, sizes))


def _centred_blocks(rows: Indices, chances: Array, sizes: Indices, matrix: Matrix) -> Array:
    """The root of the scatter within blocks. A reflection takes each block's first row out, as it adds no rank."""
    from scipy.sparse import csr_array

    starts, roots = np.cumsum(sizes) - sizes, np.sqrt(chances)
    if len(rows) - len(sizes) > (enough := matrix.enough(chances.sum())):
        # Half the squared difference of two members estimates their block's scatter.
        first, size = np.repeat(starts, sizes), np.repeat(sizes, sizes)
        drawn, kept = sampled(chances * (size - 1) / (2 * size), enough)
        first, size = first[drawn], size[drawn]
        apart = 1 + (np.arange(len(drawn)) * np.sqrt(2) % 1.0 * (size - 1)).astype(np.intp)
        taken = matrix.take(rows[drawn])
        taken -= matrix.take(rows[first + (drawn - first + apart) % size])
        taken *= np.sqrt(kept)[:, None]
        return taken
    taken = matrix.take(rows)
    if not len(rows):
        return taken
    whole = np.sqrt(np.add.reduceat(chances, starts))
    mix = chances / np.repeat(whole, sizes)
    mix[starts] += roots[starts]
    mix /= np.repeat(whole + roots[starts], sizes)
    pivots = csr_array((mix, np.arange(len(rows)), np.append(starts, len(rows)))) @ taken
    others = np.delete(np.arange(len(rows)), starts)
    taken = taken[others]
    taken -= pivots if len(pivots) == 1 else np.repeat(pivots, sizes - 1, axis=0)
    taken *= roots[others, None]
    return taken


def merged(parts: list[Part]) -> list[Part]:
    """The same measure with its distortions added into one, which takes one sort and has fewer ties."""
    cores = [(part.dual_set, part.factor, part.centred) for part in parts if isinstance(part.dual_set, Core)]
    if len(cores) < 2:
        return parts

    def increments(above: Array, below: Array) -> Array:
        total = np.zeros(len(above) - 1)
        for core, factor, centred in cores:
            own = core.increments(above, below)
            total += factor * (own - own.sum() * undistorted(above, below) if centred else own)
        return total

    others = [part for part in parts if not isinstance(part.dual_set, Core)]
    return [Part(Core(cores[0][0].probabilities, increments)), *others]


class BoundedRatio(DualSet):
    """Densities of mean 1 whose largest value is at most ``ratio`` times their least: an expectile's."""

    def __init__(self, probabilities: Array, ratio: float) -> None:
        super().__init__(probabilities)
        self.ratio, self.size = ratio, float(np.sqrt(ratio))

    def project(self, target: Array) -> Face:
        chances, ratio = self.probabilities, self.ratio
        target = target - chances @ target
        low, high = self._knots(target)
        if low is None:
            density = target + 1
        else:
            least = (high - low) / (ratio - 1) or 1.0  # Rounding can merge the knots of a huge target.
            density = np.clip(target - low + least, least, ratio * least)
        density /= chances @ density

        def root(matrix: Matrix) -> Array:
            if low is None:
                return weighted_root(np.array(chances), [1.0], matrix)
            # The clipped scenarios move together, as one more row.
            together = (target <= low) + ratio * (target >= high)
            free, kept = sampled(chances * (together == 0), matrix.enough(chances @ (together == 0)))
            pooled, scales = chances * together / np.sqrt(chances @ together**2), np.sqrt(kept)
            rows = np.vstack([matrix.take(free) * scales[:, None], matrix.combine(pooled)])
            return _without(rows, [np.append(scales, pooled.sum())])

        return Face(chances * density, density, root)

    def _knots(self, target: Array) -> tuple[float | None, float]:
        """Where a target of mean 0 is clipped: what is added below must be ``ratio`` times what is cut above."""
        order, ratio = np.argsort(target), self.ratio
        ordered, chances = target[order], self.probabilities[order]
        gaps = np.diff(ordered)
        added = np.append(0.0, np.cumsum(gaps * np.cumsum(chances[:-1]))) / ratio
        cut = np.append(0.0, np.cumsum(gaps[::-1] * np.cumsum(chances[:0:-1])))
        amounts = np.sort(np.concatenate([added, cut]), kind="stable")
        amounts = amounts[amounts <= min(added[-1], cut[-1])]
        lows, highs = np.interp(amounts, added, ordered), np.interp(amounts, cut, ordered[::-1])
        shortage = 1 - ((highs - lows) / (ratio - 1) - lows + (ratio - 1) * amounts)
        if not len(shortage) or shortage[0] >= 0:  # There are none for a target that has overflowed.
            return None, 0.0
        return float(np.interp(0.0, shortage, lows)), float(np.interp(0.0, shortage, highs))


class Ball(DualSet):
    """The dual of ``E[max(loss, 0) ** order] ** (1 / order)``, or if ``two_sided`` of the norm. It has no kinks."""

    def __init__(self, probabilities: Array, order: float, *, two_sided: bool = False) -> None:
        super().__init__(probabilities)
        self.order, self.two_sided = order, two_sided

    def project(self, target: Array) -> Face:
        chances, order = self.probabilities, self.order
        sizes = np.abs(target) if self.two_sided else np.maximum(target, 0.0)
        norm = sizes.max() or 1.0
        norm *= float(chances @ (sizes / norm) ** order) ** (1 / order) or 1.0
        sizes /= norm
        weights = chances * sizes ** (order - 1)

        def root(matrix: Matrix) -> Array:
            curvatures = chances * (sizes > 0) * np.maximum(sizes, 1e-6) ** (order - 2)
            return weighted_root((order - 1) / norm * curvatures, [target], matrix)

        return Face(np.copysign(weights, target) if self.two_sided else weights, np.zeros(len(target)), root)
