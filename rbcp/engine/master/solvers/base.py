"""What a solver of the master is."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from rbcp.engine.master.certificate import Certificate
from rbcp.engine.master.model import Master
from rbcp.support.arrays import Array


class Answer(NamedTuple):
    """A point, and a multiplier for every row. Neither is trusted: the loop derives its own bounds."""

    point: Array
    multipliers: Array


class Solver(ABC):
    """Solves one master again and again as it grows, and may keep its state in between."""

    # Whether it has reached the limit of its own tolerances, so that asking again would bring nothing.
    exhausted = False

    def __init__(self, master: Master) -> None:
        self.master = master

    @abstractmethod
    def solve(self, known: Certificate, accuracy: float) -> Answer | None:
        """Solve to about this relative accuracy, or return None. ``known`` shows that the master is bounded."""

    def implied_point(self, certificate: Certificate) -> Array:
        """The point at which a certificate's bound is tight, with 0 for an auxiliary variable."""
        point = np.zeros(self.master.rows.width)
        point[: self.master.size] = certificate.product * self.master.budgets / certificate.slope
        return point

    def is_slack(self, point: Array) -> bool:
        """Whether a point is well within the log-budget constraint, as an optimum under cuts with intercepts can be."""
        under = point[: self.master.size]
        return bool(self.master.rows.constants.any() and under.min() > 0 and self.master.budgets @ np.log(under) > 1e-6)

    def model_risk(self, point: Array) -> float:
        """The highest live cut at a point."""
        rows = self.master.rows
        cuts = rows.live[rows.is_cut[rows.live] > 0]
        return float((rows.slopes[cuts] @ point + rows.constants[cuts]).max())
