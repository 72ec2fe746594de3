"""Risk budgeting as a scikit-learn estimator. It needs the extra ``sklearn``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rbcp.data.assets import ByAsset, listed
from rbcp.data.frames import to_pandas
from rbcp.data.scenarios import Scenarios
from rbcp.engine.limits import Constraint
from rbcp.engine.problem import Method
from rbcp.errors import InputError, require
from rbcp.mandate.budgets import Budgets
from rbcp.risk.measure import RiskMeasure
from rbcp.solving.budgeting import solve
from rbcp.support.arrays import Array

if not TYPE_CHECKING:
    require("sklearn", "sklearn", "rbcp.estimator")

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["RiskBudgeting"]


class RiskBudgeting(BaseEstimator):
    """The portfolio of ``rbcp.solve``, fitted to returns: one row a date or scenario, one column an asset.

    The parameters are those of ``solve``. Like it, ``fit`` raises rather than keep uncertified weights.

    Attributes:
        weights_: an array in column order.
        result_: the whole ``Result``, with its shares and its gap.
        feature_names_in_: the assets, if the columns are named by strings.
        n_features_in_: the number of assets.

    >>> import rbcp
    >>> fitted = RiskBudgeting(rbcp.ExpectedShortfall(0.5)).fit([[0.01, 0.03], [-0.01, -0.03]] * 50)
    >>> fitted.weights_.round(4).tolist(), fitted.predict([[0.04, 0.08]]).round(4).tolist()
    ([0.75, 0.25], [0.05])
    """

    proportional, normalise = False, "net"  # For estimators that were pickled without them.

    def __init__(
        self,
        measure: RiskMeasure | str | None = None,
        budgets: Budgets | ByAsset | None = None,
        *,
        constraints: Sequence[Constraint] = (),
        signs: ByAsset | str | None = None,
        method: str | Method = "auto",
        solver: str = "auto",
        tol: float = 1e-9,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        proportional: bool = False,
        normalise: str = "net",
    ) -> None:
        self.measure = measure
        self.budgets = budgets
        self.constraints = constraints
        self.signs = signs
        self.method = method
        self.solver = solver
        self.tol = tol
        self.max_iterations = max_iterations
        self.time_limit = time_limit
        self.proportional = proportional
        self.normalise = normalise

    def fit(self, X: Any, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Solve on the returns ``X``. ``sample_weight`` gives the rows' probabilities on any scale; ``y`` is unused."""
        # After a failure no earlier portfolio may stay behind, under the new data's names.
        for fitted in ("weights_", "result_"):
            self.__dict__.pop(fitted, None)
        X = to_pandas(X)
        if not isinstance(X, pd.DataFrame):
            X = validate_data(self, X, ensure_all_finite=False)
        market = Scenarios(returns=X, probabilities=_probabilities(sample_weight))
        validate_data(self, X, skip_check_array=True)
        self.result_ = solve(
            market,
            self.measure,
            self.budgets,
            constraints=self.constraints,
            signs=self.signs,
            proportional=self.proportional,
            normalise=self.normalise,
            method=self.method,
            solver=self.solver,
            tol=self.tol,
            max_iterations=self.max_iterations,
            time_limit=self.time_limit,
        )
        self.weights_: Array = self.result_.weights.to_numpy(copy=True)
        return self

    def predict(self, X: Any) -> Array:
        """The return of the portfolio in each row of ``X``, the weights being restored before each."""
        check_is_fitted(self, "weights_")
        X, names = to_pandas(X), self.result_.weights.index
        values = validate_data(self, X, reset=False, dtype=np.float64)
        # scikit-learn compares only names that are strings, and assets are often known by a number.
        numbered = not hasattr(self, "feature_names_in_") and not isinstance(names, pd.RangeIndex)
        if numbered and isinstance(X, pd.DataFrame) and not X.columns.equals(names):
            raise InputError(f"The columns must be the assets of the fit, in its order: {listed(names)}.")
        return values @ self.weights_

    def score(self, X: Any, y: object = None) -> float:
        """The Sharpe ratio of ``predict(X)`` for one period, with no risk-free rate; NaN if nothing varies."""
        returns = self.predict(X)
        return float(returns.mean() / returns.std(ddof=1)) if np.ptp(returns) > 0 else float("nan")

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "weights_")


def _probabilities(sample_weight: Any) -> Any:
    if sample_weight is None:
        return None
    weights = to_pandas(sample_weight)
    try:
        weights = weights.astype(np.float64) if isinstance(weights, pd.Series) else np.asarray(weights, np.float64)
    except (TypeError, ValueError) as exc:
        raise InputError(f"sample_weight must be numbers, one a row: {exc}") from exc
    if not 0 < (total := np.asarray(weights).sum()) < np.inf:
        raise InputError("sample_weight must be finite and not negative, and not all zero.")
    return weights / total
