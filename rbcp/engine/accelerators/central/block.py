"""What the interior-point method is made of: blocks of complementary pairs, each a primal and a dual."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.support.arrays import Array


class Move(NamedTuple):
    """A step of a block's duals, and what it does to the block's slope.

    For a piece of a risk, ``value`` is the bound that its primals then put on it, less what a step of the point adds.
    """

    dual: Array
    slope: Array
    value: float = 0.0


class Response(NamedTuple):
    """Newton's equations of a block, without its own variables. The two moves add up.

    ``push`` takes the change that is wanted in each product, and the part of their residuals that the equations are to
    make up. ``follow`` takes a step of the point. ``residual`` is the size of those, each times its multiplier.
    """

    push: Callable[[Array, float], Move]
    follow: Callable[[Array], Move]
    residual: float = 0.0


class Block(ABC):
    """Each product of a primal and its dual goes to its entry of ``goals``, which is a budget or zero."""

    goals: Array

    @abstractmethod
    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        """Positive primals and duals, whose products are about this. They need not meet their equations."""

    @abstractmethod
    def slope(self, point: Array, dual: Array) -> Array:
        """What the duals add to the marginal risks."""

    @abstractmethod
    def linearise(self, point: Array, primal: Array, dual: Array, curvature: Curvature) -> Response:
        """Add the block's part of Newton's equations. It follows ``slope`` at this point."""

    def valid(self, dual: Array) -> Array:
        """Duals near these whose slope is a valid cut or tangent."""
        return dual

    def priced(self, point: Array, dual: Array) -> dict[int, float]:
        """The multipliers of the master's rows that have the slope of valid duals. It adds the rows that it needs."""
        return {}


def spans(sizes: list[int]) -> list[slice]:
    """The places of arrays of these sizes, end to end."""
    return [slice(*span) for span in pairwise(np.cumsum([0, *sizes]).tolist())]
