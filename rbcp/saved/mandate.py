"""Budgets and constraints as JSON objects: a ``type``, and the arguments of its class."""

import dataclasses
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rbcp.data.assets import by_asset, positions
from rbcp.data.factors import loadings_of
from rbcp.data.frames import to_pandas
from rbcp.errors import InputError
from rbcp.mandate.budgets import FactorBudgets, GroupBudgets
from rbcp.mandate.linear import GroupBounds, LinearBounds, MinReturn, WeightBounds
from rbcp.mandate.risk import MaxRisk
from rbcp.mandate.trading import MaxGross, MaxTrackingError, MaxTurnover
from rbcp.results.mandate import budgets_stated
from rbcp.risk.spelling import parse_measure, spell_measure

CONSTRAINTS: dict[str, Any] = {
    "weight_bounds": WeightBounds,
    "group_bounds": GroupBounds,
    "linear_bounds": LinearBounds,
    "min_return": MinReturn,
    "max_risk": MaxRisk,
    "max_turnover": MaxTurnover,
    "max_tracking_error": MaxTrackingError,
    "max_gross": MaxGross,
}
BUDGETS: dict[str, Any] = {"group_budgets": GroupBudgets, "factor_budgets": FactorBudgets}
# What each argument that is given by asset takes for an asset that it leaves out.
_LEFT_OUT = {"lower": -np.inf, "upper": np.inf, "coefficients": 0.0}


def encode(stated: Any, names: pd.Index) -> dict[str, Any]:
    kind = next((kind for kind, known in (CONSTRAINTS | BUDGETS).items() if type(stated) is known), None)
    if kind is None:
        raise InputError(f"{type(stated).__name__} is defined by Python code, so it cannot be saved as JSON.")
    arguments = {field.name: getattr(stated, field.name) for field in dataclasses.fields(stated)}
    if kind in BUDGETS:
        arguments["budgets"] = budgets_stated(stated)
    return {"type": kind} | {field: _argument(field, value, names) for field, value in arguments.items()}


def _argument(field: str, value: Any, names: pd.Index) -> Any:
    if value is None or isinstance(value, numbers.Real) or field == "budgets":
        return value
    if field == "measure":
        return spell_measure(value)
    if field == "assets":
        return [str(name) for name in names[positions(value, names, "group")]]
    if field == "groups":
        return {group: list(map(str, assets)) for group, assets in value.items()}
    if field == "loadings":
        return loadings_of(value, names)
    if field in _LEFT_OUT:
        values = pd.Series(by_asset(value, names, field, default=_LEFT_OUT[field]), index=names)
        return values[values != _LEFT_OUT[field]]
    if field in ("holdings", "benchmark", "within") and not isinstance(value, str):
        return _as_given(value, names)
    return str(value)


def _as_given(value: Any, names: pd.Index) -> pd.Series:
    """Numbers by name, which may be of more assets than the market's."""
    value = to_pandas(value.weights if hasattr(value, "by_group") else value)
    if isinstance(value, pd.DataFrame):
        value = value.iloc[:, 0] if value.shape[1] == 1 else value.iloc[0]
    if isinstance(value, Mapping) or (isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex)):
        entries = pd.Series([float(number) for _, number in value.items()], list(map(str, value.keys())), dtype=float)
        return entries.groupby(level=0, sort=False).sum()
    return pd.Series(by_asset(value, names, "numbers by asset", default=0.0), index=names)


def decode(saved: Mapping[str, Any], kinds: Mapping[str, Any]) -> Any:
    arguments = dict(saved)
    kind = kinds[arguments.pop("type")]
    if "measure" in arguments:
        arguments["measure"] = parse_measure(arguments["measure"])
    return kind(**arguments)
