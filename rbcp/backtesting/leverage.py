"""How large to make a target: a volatility to aim for, and a cap on the gross exposure."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rbcp.backtesting.window import Window
from rbcp.data.assets import listed
from rbcp.errors import InputError, warn
from rbcp.risk.measure import check_number
from rbcp.support.arrays import Array


class Leverage(NamedTuple):
    """Scale a target to the yearly ``volatility``, but its absolute weights to no more than ``most``."""

    volatility: float | None = None
    most: float = math.inf

    def applied(self, weights: Array, window: Window) -> Array:
        if not weights.any():
            return weights
        scale = 1.0
        if self.volatility is not None:
            forecast = window.volatility(weights)
            scale = self.volatility / forecast if forecast > 1e-12 else math.inf
        if (scale := min(scale, self.most / np.abs(weights).sum())) == math.inf:
            raise InputError("The weights had no volatility in the window. Give max_leverage= (--max-leverage).")
        if self == Leverage() and weights.sum() > 1 + 1e-6:
            warn("The weights sum to more than 1, so the rest is borrowed.")
        return scale * weights


def make_leverages(volatility: Any, max_leverage: Any, labels: list[str]) -> dict[str, Leverage]:
    """That of each strategy. ``volatility`` is one number for all, or a mapping by label for some."""
    most = math.inf if max_leverage in (None, math.inf) else check_number(max_leverage, "max_leverage")
    if most <= 0:
        raise InputError(f"max_leverage is {most:g} but must be positive: 1 forbids borrowing, 3 allows 300%.")
    wanted = dict(volatility) if isinstance(volatility, Mapping | pd.Series) else dict.fromkeys(labels, volatility)
    if unknown := [label for label in wanted if label not in labels]:
        raise InputError(f"There is no strategy {listed(unknown)} to give a volatility. They are {listed(labels)}.")
    return {label: Leverage(_volatility(wanted.get(label)), most) for label in labels}


def _volatility(given: Any) -> float | None:
    if given is not None and not 0 < (given := check_number(given, "volatility")) <= 1:
        raise InputError(f"volatility is {given:g} but must be a yearly fraction above 0, up to 1: 10% is 0.1.")
    return None if given is None else float(given)
