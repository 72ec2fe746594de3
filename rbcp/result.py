"""What a solve returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rbcp.arrays import Array
from rbcp.data.assets import Market
from rbcp.errors import InputError
from rbcp.parallel import single_threaded_blas
from rbcp.progress import Iteration, Status
from rbcp.risk.measure import RiskMeasure, check_number


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decomposition:
    """Where the risk of a portfolio sits. Each Series is by asset, in column order."""

    weights: pd.Series
    marginal: pd.Series
    risk: float
    measure: RiskMeasure
    effective_scenarios: float | None = None
    _market: Market | None = None

    @property
    def contributions(self) -> pd.Series:
        """Weight times marginal risk. For a homogeneous measure they sum to the risk."""
        return self._series(self.weights.to_numpy() * self.marginal.to_numpy() + 0.0, "contribution")

    @property
    def shares(self) -> pd.Series:
        """Contributions as fractions of their sum; NaN if that is zero."""
        contributions = self.contributions.to_numpy()
        return self._series(contributions / (contributions.sum() or np.nan), "share")

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, index=self.weights.index, name=name)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Decomposition):
    """A risk budgeting portfolio and its certificate.

    The least value of ``risk(v) / prod(|v| ** budgets)`` lies between ``lower_bound`` and
    ``upper_bound``, the value at these weights; ``gap`` is their relative distance. ``marginal``
    is the combination of cuts behind the lower bound. ``multipliers`` has the constraints that
    bind, ``notes`` what there was to warn of, and ``model`` is the Pyomo master, if one was built.
    """

    budgets: pd.Series
    status: Status
    gap: float
    lower_bound: float
    upper_bound: float
    history: tuple[Iteration, ...]
    method: str
    solver: str | None
    tol: float
    multipliers: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    model: Any = None
    _constraints: tuple[Any, ...] = ()
    _scenario_weights: Callable[[], Array] | None = None

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def budget_distance(self) -> float:
        """The Euclidean distance between shares and budgets. It is near zero unless a constraint binds."""
        return float(np.linalg.norm(self.shares.to_numpy() - self.budgets.to_numpy()))

    def scenario_weights(self) -> Array:
        """The weights ``q``, one a scenario, for which ``q @ losses`` is ``marginal``.

        They lie in the measure's dual set, which makes the lower bound a matter of NumPy alone.
        They are computed now, from the data that was solved.
        """
        if self._scenario_weights is None:
            raise InputError("This result has no scenario weights: it was not certified on scenarios at hand.")
        with single_threaded_blas():
            return self._scenario_weights()

    def exposures(self, *, capital: float | None = None, risk: float | None = None) -> pd.Series:
        """The amounts to hold, for a ``capital`` to invest or for a total ``risk`` to carry."""
        if (capital is None) == (risk is None):
            raise InputError("Give exactly one of capital= and risk=.")
        amount = check_number(capital if risk is None else risk, "The capital or risk")
        if amount <= 0:
            raise InputError(f"The capital or risk is {amount:g} but must be positive.")
        if risk is not None and not (self.measure.homogeneous and self.risk > 0):
            raise InputError("No scale gives this portfolio a chosen risk. Give capital= instead.")
        return self._series(self.weights.to_numpy() * (amount if risk is None else amount / self.risk), "exposure")
