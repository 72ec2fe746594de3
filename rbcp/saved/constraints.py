"""Constraints as JSON objects: a ``type``, and the arguments of its class."""

import dataclasses
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rbcp.data.assets import by_asset, positions
from rbcp.engine.limits import Constraint
from rbcp.errors import InputError
from rbcp.mandate.linear import GroupBounds, LinearBounds, MinReturn, WeightBounds
from rbcp.mandate.risk import MaxRisk
from rbcp.risk.spelling import parse_measure, spell_measure

_TYPES: dict[str, Any] = {
    "weight_bounds": WeightBounds,
    "group_bounds": GroupBounds,
    "linear_bounds": LinearBounds,
    "min_return": MinReturn,
    "max_risk": MaxRisk,
}
# What each argument that is given by asset takes for an asset that it leaves out.
_LEFT_OUT = {"lower": -np.inf, "upper": np.inf, "coefficients": 0.0}


def encode(constraint: Any, names: pd.Index) -> dict[str, Any]:
    kind = next((kind for kind, known in _TYPES.items() if type(constraint) is known), None)
    if kind is None:
        raise InputError(f"{type(constraint).__name__} is defined by Python code, so it cannot be saved as JSON.")
    fields = (field.name for field in dataclasses.fields(constraint))
    return {"type": kind} | {field: _argument(field, getattr(constraint, field), names) for field in fields}


def _argument(field: str, value: Any, names: pd.Index) -> Any:
    if value is None or isinstance(value, numbers.Real):
        return value
    if field == "measure":
        return spell_measure(value)
    if field == "assets":
        return [str(name) for name in names[positions(value, names, "group")]]
    if field in _LEFT_OUT:
        values = pd.Series(by_asset(value, names, field, default=_LEFT_OUT[field]), index=names)
        return values[values != _LEFT_OUT[field]]
    return str(value)


def decode(saved: Mapping[str, Any]) -> Constraint:
    arguments = dict(saved)
    kind = _TYPES[arguments.pop("type")]
    if "measure" in arguments:
        arguments["measure"] = parse_measure(arguments["measure"])
    return kind(**arguments)
