"""How a Newton method on the master solves the quadratic programme of each step."""

from collections.abc import Sequence
from typing import NamedTuple

from rbcp.engine.master.quadratic import Metric, Step, minimise_quadratic
from rbcp.support.arrays import Array, Indices


class Origin(NamedTuple):
    """The exposures that a step is from, and the size of the risk's terms there.

    With a ``basis``, the step's first variables are coordinates in that, and else they are the exposures.
    """

    exposures: Array
    risk: float
    basis: Array | None = None


class Stepper:
    """Under the rows that it is given, which are of size 1. A subclass meets some convex limits exactly."""

    places: Sequence[int] = ()  # Of those limits' prices in a bundle.

    def others(self, live: Indices) -> Indices:
        """These rows, without the tangents of the limits that it meets."""
        return live

    def minimise(
        self, origin: Origin, metric: Metric, gradient: Array, slopes: Array, slack: Array, guess: Indices
    ) -> Step | None:
        return minimise_quadratic(metric, gradient, slopes, slack, guess, 4e-15)

    def with_tangents(self, multipliers: Array) -> Array:
        """Those of the master's rows, and of the tangents that it gains from the latest step."""
        return multipliers


PLAIN = Stepper()
