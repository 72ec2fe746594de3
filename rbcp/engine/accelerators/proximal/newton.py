"""The proximal-point method on the dual, with semismooth Newton steps inside.

It minimises a sum of ``Term`` and a ``LogBarrier``. A term is the largest ``dual @ image(point)`` over a set.
Charging each dual for its distance from a centre rounds off the kinks; a round minimises that smooth function,
moves the centres to the duals that it found, and lowers the charge.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.support.arrays import Array
from rbcp.support.deadline import seconds_left

_MOST_STEPS = 600
_SOFTEST, _STIFFEST = 1e-4, 1e8


class Term(ABC):
    """A convex, homogeneous function of the point. All but ``image`` speak of the latest ``pull``."""

    @abstractmethod
    def image(self, point: Array) -> Array:
        """The linear map through which the term sees a point."""

    @abstractmethod
    def pull(self, image: Array, stiffness: float) -> Array:
        """The dual at this image: the gradient by it. At an infinite stiffness that would be a subgradient."""

    @abstractmethod
    def slope(self) -> Array:
        """The gradient by the point."""

    @abstractmethod
    def bend(self, curvature: Curvature, factor: float = 1.0) -> None:
        """Add ``factor`` times the Hessian by the point."""

    def moved(self) -> float:
        """Twice the charge for the dual's distance from its centre."""
        return 0.0

    def recentre(self) -> None:  # noqa: B027 - a smooth term has no centre
        """Move the centre to the dual."""


class LogBarrier:
    """``cost @ point - budgets @ log(point)``. It has its own estimate of ``budgets / point``, for tiny budgets.

    Those would cut every early step short, so each budget is at first no less than ``floor``, which falls by rounds.
    """

    def __init__(self, budgets: Array, point: Array, cost: Array | float = 0.0, floor: float = 0.0) -> None:
        self._own, self._floor, self.budgets = budgets, floor, np.maximum(budgets, floor)
        self._cost, self._marginal = cost, self.budgets / point

    def lower_floor(self) -> None:
        self._floor /= 10
        self.budgets = np.maximum(self._own, self._floor)

    def slope(self, point: Array) -> Array:
        return self._cost - self.budgets / point

    def curvature(self, point: Array, factor: float) -> Curvature:
        return Curvature(factor * self._marginal / point)

    def reach(self, point: Array, step: Array) -> float:
        """The longest step, up to 1, that stays well inside."""
        return 0.95 / max(-float((step / point).min()), 0.95)

    def move(self, point: Array, step: Array, length: float) -> None:
        estimate = self._marginal + length * ((self.budgets - self._marginal * step) / point - self._marginal)
        exact = self.budgets / (point + length * step)
        self._marginal = np.clip(estimate, 0.3 * exact, 1e3 * exact)


class Iterate(NamedTuple):
    """A point, each term's image of it, and their joint slope."""

    point: Array
    images: list[Array]
    slope: Array


def _slope(terms: Sequence[Term]) -> Array:
    return np.sum([term.slope() for term in terms], axis=0)


def _derivative(
    terms: Sequence[Term], barrier: LogBarrier, start: Iterate, step: Iterate, stiffness: float, length: float
) -> float:
    """The slope along a step, that far along it."""
    total = barrier.slope(start.point + length * step.point) @ step.point
    for term, image, change in zip(terms, start.images, step.images, strict=True):
        total += term.pull(image + length * change, stiffness) @ change
    return float(total)


def iterates(terms: Sequence[Term], barrier: LogBarrier, point: Array, images: list[Array]) -> Iterator[Iterate]:
    """The iterates from a point and its images, until time or arithmetic gives out. The caller stops them."""
    stiffness, stiffest, damping, growth, steps = 1.0, _STIFFEST, 1.0, 0.0, 0
    for term, image in zip(terms, images, strict=True):
        term.pull(image, stiffness)
    here = Iterate(point, images, _slope(terms))
    for _ in range(_MOST_STEPS):
        if seconds_left() <= 0:
            return
        point, curvature = here.point, barrier.curvature(here.point, damping)
        for term in terms:
            term.bend(curvature, growth or 1.0)
        aim = gradient = here.slope + barrier.slope(point)
        if growth:
            # A new round overshoots its ties at first. So its first step assumes that the old ones hold.
            aim, stiffness = gradient + curvature.bent(point), stiffness * growth
            for term, image in zip(terms, here.images, strict=True):
                term.recentre()
                term.pull(image, stiffness)
            here = here._replace(slope=_slope(terms))
            gradient = here.slope + barrier.slope(point)
        direction = curvature.solve(-aim)
        decrement, predicted, growth = -float(gradient @ direction), growth, 0.0
        if predicted and decrement <= 0:
            continue
        if not np.isfinite(decrement):
            return
        step = Iterate(direction, [term.image(direction) for term in terms], gradient)
        reach = barrier.reach(point, direction)
        length = _search(partial(_derivative, terms, barrier, here, step, stiffness), decrement, reach)
        barrier.move(point, direction, length)
        # Short steps show kinks that the Hessian does not see, which a stiffer barrier stands in for.
        change = 0.3 if length == reach else min(reach / length, 4.0) ** 0.5 if length < 0.7 * reach else 1.0
        damping, steps = min(max(damping * change, 1.0), 1e4), steps + 1
        images = [image + length * moved for image, moved in zip(here.images, step.images, strict=True)]
        here = Iterate(point + length * direction, images, _slope(terms))
        yield here
        # Damping shortens the steps. If that ended a round, the next would be stiffer, and shorten them again.
        if decrement * damping <= max(0.7 * sum(term.moved() for term in terms), 1e-26):
            growth = min(5.0 if steps <= 2 else 2.5 if steps <= 4 else 1.3, max(stiffest / stiffness, 1.1))
            steps = 0
            barrier.lower_floor()
        elif steps >= 15 and damping > 10 and stiffness > _SOFTEST:
            # The way is long and crosses many kinks, which are to be rounded off more. Late in a run, that is because
            # the rounds stiffened too fast.
            stiffness, steps = stiffness / 20, 5
            stiffest = min(stiffest, stiffness) if stiffness > 3 else stiffest
            for term, image in zip(terms, here.images, strict=True):
                term.pull(image, stiffness)
            here = here._replace(slope=_slope(terms))


def _search(derivative: Callable[[float], float], decrement: float, longest: float) -> float:
    """A length near the least of a convex function that starts with the slope ``-decrement``; the last one tried.

    It reads slopes alone, which keep their digits when values have long lost theirs.
    """
    low, below, high = 0.0, -decrement, longest
    above = derivative(high)
    if above <= 0.2 * decrement or decrement <= 0:
        return high
    length = high
    for _ in range(12):
        length = low + (high - low) * min(max(below / (below - above), 0.1), 0.9)
        found = derivative(length)
        if -0.4 * decrement <= found <= 0.2 * decrement:
            break
        if found < 0:
            low, below, above = length, found, above / 2
        else:
            high, above = length, found
    return length
