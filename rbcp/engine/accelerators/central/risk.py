"""What the interior-point method asks of a measure of risk."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.engine.accelerators.proximal.risk_terms import Losses
from rbcp.support.arrays import Array

# How far a tie gives way to a change of its weight. Without that it would swamp the barrier in Newton's equations.
GIVE = 1e-7
Map = Callable[[Array], Array]
# It takes the change that is wanted in each of the risk's products, the inverse of the curvature, what the equations of
# the point lack after a step, and a number of sweeps. It gives the step of one of each pair, and that of the point.
Direction = Callable[[Array, Map, Map, int], tuple[Array, Array]]


class Risk(ABC):
    """Complementary pairs, end to end. The first duals are the scenario weights.

    ``is_dual`` tells which of each pair a step solves for.
    """

    is_dual: NDArray[np.bool_]

    def __init__(self, losses: Losses) -> None:
        self.losses, self.count = losses, len(losses.probabilities)
        self.matrix = losses.take(np.arange(self.count))

    @abstractmethod
    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        """Positive primals and duals, whose products are about this."""

    @abstractmethod
    def member(self, dual: Array) -> Array:
        """Scenario weights near an iterate's that are exactly in the dual set."""

    @abstractmethod
    def linearise(self, point: Array, primal: Array, dual: Array, diagonal: Array) -> tuple[Curvature, Direction]:
        """Newton's equations, added to this diagonal. They may have further variables after the point's."""

    def bending(self, rows: Array, diagonal: Array) -> Curvature:
        """The curvature with these rows, one for each scenario. Near the end only those that tie still count."""
        curvature = Curvature(diagonal)
        if self.matrix.shape[1] > 100:
            counts = np.einsum("ji,ji,i->j", rows, rows, 1 / diagonal) > 1e-3 / self.count
            rows = rows if counts.mean() > 0.8 else rows[counts]
        curvature.add_rows(rows)
        return curvature
