"""Standard errors by asset, with what follows from them."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from rbcp.errors import InputError
from rbcp.risk.measure import check_number, check_positive
from rbcp.support.arrays import Array


class StandardErrors(pd.Series):  # type: ignore[type-arg]
    """The standard error of each weight: a Series by asset, which ``standard_errors`` returns.

    Attributes:
        weights: the portfolio that they belong to.
        covariance: the covariance of the weights, by asset.
        method: ``"asymptotic"`` or ``"bootstrap"``.
        observations: the size of the sample that they are for.
        block: the rows taken to depend on each other; 1 for independent draws.
    """

    _metadata: ClassVar[list[str]] = ["_name", "weights", "covariance", "method", "observations", "block", "_path"]

    weights: pd.Series
    covariance: pd.DataFrame
    method: str
    observations: int
    block: int
    _path: bool

    @property
    def _constructor(self) -> type[pd.Series]:
        # Whatever is computed from the errors is a plain Series.
        return pd.Series

    def intervals(self, confidence: float = 0.95) -> pd.DataFrame:
        """The ``lower`` and ``upper`` end of a normal confidence interval for each weight on its own."""
        margins = _deviations(confidence) * self
        return pd.DataFrame({"lower": self.weights - margins, "upper": self.weights + margins})

    def scenarios_needed(self, precision: float, confidence: float = 0.95) -> int:
        """The size of sample at which each weight's interval is within plus or minus ``precision``."""
        ratio = _deviations(confidence) * float(self.max()) / check_positive(precision, "The precision")
        if self._path:
            raise InputError("A longer path has other drawdowns, so no number of rows gives a wanted precision.")
        return max(math.ceil(self.observations * ratio**2), 1)


def _deviations(confidence: float) -> float:
    if not 0 < check_number(confidence, "The confidence") < 1:
        raise InputError(f"The confidence is {confidence:g} but must lie strictly between 0 and 1, such as 0.95.")
    return -NormalDist().inv_cdf((1 - confidence) / 2)


def errors_of(weights: pd.Series, covariance: Array, **details: Any) -> StandardErrors:
    names = weights.index
    errors = StandardErrors(np.sqrt(np.maximum(covariance.diagonal(), 0.0)), index=names, name="standard_error")
    errors.weights = weights
    errors.covariance = pd.DataFrame((covariance + covariance.T) / 2, index=names, columns=names)
    for name, value in details.items():
        setattr(errors, name, value)
    return errors
