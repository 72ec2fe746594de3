"""What a solve was asked for, beside its measure and constraints."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rbcp.support.arrays import Array


class Stated(NamedTuple):
    """The arguments of ``solve`` that the weights and the budgets by asset do not show.

    ``budgets`` is a ``GroupBudgets`` or a ``FactorBudgets``, or None for budgets by asset. ``signs`` is "free", or
    None where each asset keeps to a side. Then ``shorts`` has the columns of those that may only be short, which a
    weight of zero would not show.
    """

    budgets: Any = None
    signs: str | None = None
    proportional: bool = False
    normalise: str = "net"
    shorts: tuple[int, ...] = ()


def sides_of(stated: Stated, weights: pd.Series) -> Array:
    """The sign of each asset."""
    sides = np.where(weights.to_numpy() < 0, -1.0, 1.0)
    sides[list(stated.shorts)] = -1.0
    return sides
