"""The tail Gini measure of Ogryczak and Ruszczyński."""

from dataclasses import dataclass

import numpy as np

from rbcp.risk.distortion import RankWeighted
from rbcp.risk.measure import check_level
from rbcp.support.arrays import Array


@dataclass(frozen=True)
class TailGini(RankWeighted):
    """The mean of the worse of two independent draws from the worst ``1 - level`` of probability.

    That is the Expected Shortfall plus half of Gini's mean difference within the tail.

    >>> TailGini(0.5).risk([2.0, 8.0, -1.0, 4.0])  # 8, unless both draws are 4
    7.0
    """

    level: float = 0.95

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", check_level(self.level))

    def _distort(self, cumulated: Array) -> Array:
        within = np.minimum(cumulated / (1 - self.level), 1.0)
        return within * (2 - within)
