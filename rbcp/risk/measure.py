"""What a risk measure is."""

from __future__ import annotations

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbcp.arrays import Array, uniform
from rbcp.data.assets import Market
from rbcp.data.checks import check_probabilities
from rbcp.data.scenarios import Scenarios
from rbcp.errors import InputError, warn


class RiskMeasure(ABC):
    """A convex risk measure on scenarios. To add one, subclass this and write ``reweight``.

    >>> class MeanOfWorstTwo(RiskMeasure):
    ...     def reweight(self, losses, probabilities):
    ...         weights = np.zeros(len(losses))
    ...         weights[np.argsort(losses)[-2:]] = 0.5
    ...         return weights
    >>> MeanOfWorstTwo().risk([2.0, 8.0, -1.0, 5.0])
    6.5
    """

    @abstractmethod
    def reweight(self, losses: Array, probabilities: Array) -> Array:
        """Scenario weights ``q``: a subgradient of the risk at these portfolio losses.

        The risk is ``q @ losses``, and ``q @ other`` is at most the risk of any ``other`` losses.
        Both arguments have one entry a scenario, and neither may be changed.
        """

    def penalty(self, weights: Array, probabilities: Array) -> float:
        """What to subtract from ``q @ losses``. It is zero unless ``homogeneous`` is false."""
        return 0.0

    @property
    def homogeneous(self) -> bool:
        """Whether twice the losses have twice the risk."""
        return True

    def risk(self, losses: ArrayLike, probabilities: ArrayLike | None = None) -> float:
        """The risk of one portfolio's losses. Scenarios are equally likely unless stated."""
        values = np.asarray(losses, dtype=np.float64)
        if values.ndim != 1 or not values.size or not np.isfinite(values).all():
            raise InputError("The losses must be a vector of finite numbers, one a scenario.")
        count = len(values)
        chances = uniform(count) if probabilities is None else check_probabilities(probabilities, count)
        weights = self.reweight(values, chances)
        return float(weights @ values - self.penalty(weights, chances))

    def _bind(self, probabilities: Array) -> Callable[[Array], Array]:
        """``reweight`` for one solve. A measure overrides it to share work between calls."""
        return lambda losses: self.reweight(losses, probabilities)

    def _closed_form(self, market: Market) -> bool:
        """Whether the risk on this market depends on its mean and covariance alone."""
        return not isinstance(market, Scenarios)

    def _remedy(self, market: Market, signs: Array) -> str | None:
        """Advice of this measure's own for a problem without a solution. A sign of 0 is an asset not held."""
        return None

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def check_number(value: Any, what: str) -> float:
    """A finite real parameter."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    return float(value)


def check_level(level: Any) -> float:
    """A confidence level."""
    value = check_number(level, "The level")
    if not 0 < value < 1:
        hint = f" For {value:g}%, write {value / 100:g}." if 1 < value < 100 else ""
        hint = " For the worst loss, use WorstCase." if value == 1 else hint
        raise InputError(f"The level is {value:g} but must lie strictly between 0 and 1.{hint}")
    if value < 0.25:
        warn(
            f"The level is a confidence level: {value:g} means the worst {1 - value:.0%} of scenarios. "
            f"For the worst {100 * value:g}%, write {1 - value:g}."
        )
    return value
