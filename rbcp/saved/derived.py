"""What the command line derives from a result and saves beside it, with the arguments that give it again."""

import json
import math
import numbers
from collections.abc import Mapping
from typing import Any

import pandas as pd

from rbcp.results.portfolio import Portfolio
from rbcp.results.text import spelt
from rbcp.results.trades import Trades
from rbcp.saved import strict_json

# The tail rests on the scenario weights of the certificate, which are not saved.
_CHECKED = ("by_group", "by_factor", "exposures", "trades")


def derive(portfolio: Portfolio, asked: Mapping[str, Any]) -> dict[str, Any]:
    """``asked`` has, by the name of a method, its one argument or its keywords."""
    methods = {
        "by_group": portfolio.by_group,
        "by_factor": portfolio.by_factor,
        "tail": portfolio.tail,
        "exposures": lambda keywords: portfolio.exposures(**keywords),
        "trades": lambda keywords: portfolio.trades(**keywords),
    }
    return {name: methods[name](argument) for name, argument in asked.items()}


def encode(asked: Mapping[str, Any], derived: Mapping[str, Any]) -> dict[str, Any]:
    entries = {name: _rows(value) if isinstance(value, pd.DataFrame) else value for name, value in derived.items()}
    if isinstance(trades := derived.get("trades"), Trades):
        figures = {name: getattr(trades, name) for name in ("capital", "turnover", "leverage", "volatility")}
        entries["trades"] = figures | {"assets": entries["trades"]}
    if "tail" in derived:
        # Dates may repeat, and the order matters.
        entries["tail"] = [{"scenario": spelt(label), **row} for label, row in derived["tail"].iterrows()]
    return entries | ({"asked": asked} if asked else {})


def _rows(table: pd.DataFrame) -> dict[str, Any]:
    return {spelt(label): row for label, row in table.iterrows()}


def differences(portfolio: Portfolio, document: Mapping[str, Any]) -> list[str] | None:
    """The entries of a document that do not follow from its arguments; None if it has none to recheck."""
    asked = {name: argument for name, argument in document.get("asked", {}).items() if name in _CHECKED}
    # Format 1 saved exposures without their arguments.
    if unfounded := [name for name in _CHECKED if name in document and name not in (*asked, "exposures")]:
        return unfounded
    if not asked:
        return None
    again = json.loads(strict_json.dumps(encode({}, derive(portfolio, asked))))
    return [name for name in asked if not _agree(document.get(name), again[name], _largest(again[name]))]


def _largest(value: Any) -> float:
    if isinstance(value, dict):
        return max(map(_largest, value.values()), default=0.0)
    return abs(value or 0.0)


def _agree(saved: Any, again: Any, size: float) -> bool:
    """A small figure may be what is left of large ones, so their rounding is allowed for."""
    if isinstance(again, dict):
        same_keys = isinstance(saved, dict) and saved.keys() == again.keys()
        return same_keys and all(_agree(saved[key], again[key], size) for key in again)
    if isinstance(saved, numbers.Real) and again is not None:
        return math.isclose(saved, again, rel_tol=1e-9, abs_tol=1e-14 * size)
    return saved is None and again is None
