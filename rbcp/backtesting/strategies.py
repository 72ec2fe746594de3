"""Strategies by name, and the user's own."""

import difflib
import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rbcp.backtesting import rules
from rbcp.backtesting.mandate import Mandate
from rbcp.backtesting.window import Window
from rbcp.data.assets import finite_by_asset
from rbcp.errors import InputError, require
from rbcp.markets import MODELS, DccGarch, Model
from rbcp.results.result import Decomposition
from rbcp.risk.spelling import parse_measure

Given: TypeAlias = str | Callable[..., Any] | Mapping[Any, float] | pd.Series
Rule: TypeAlias = Callable[[Window, Decomposition | None], Any]

_NORMAL = NormalDist()
_SIMULATED = {"grp": "gaussian", "rpa": "dcc-garch", "rpb": "dcc-gjr-garch"}
_MEASURED = ("risk-budgeting", "inverse-risk", "minimum-risk", *_SIMULATED)
_PLAIN: dict[str, Rule] = {
    "equal-weights": rules.equal_weights,
    "minimum-variance": rules.minimum_variance,
    "maximum-sharpe": rules.maximum_sharpe,
    "msr": rules.maximum_sharpe,
    "gmv": rules.minimum_variance,
    "ew": rules.equal_weights,
    "sdrp": rules.volatility_budgeting,
    "mv-capped": rules.capped_mean_variance,
    "rbmv-conservative": partial(rules.budgeted_mean_variance, wanted=0.1),
    "rbmv-greedy": partial(rules.budgeted_mean_variance, wanted=0.2),
    # The floors are the Gaussian factors of ES at 99.9% and of VaR at 90%.
    "rp1": partial(rules.tactical, floor=_NORMAL.pdf(_NORMAL.inv_cdf(0.999)) / 0.001, margin=1.0),
    "rp2": partial(rules.tactical, floor=_NORMAL.inv_cdf(0.9), margin=0.1),
    "rp3": partial(rules.tactical, floor=0.0, margin=0.1),
}
# Numbers follow these names after colons. None is a number without a default.
_NUMBERED: dict[str, tuple[Callable[..., Any], dict[str, float | None]]] = {
    "mmv": (rules.mean_variance, {"aversion": 0.5}),
    "tactical": (rules.tactical, {"floor": None, "margin": 0.1}),
    "tactical-average": (rules.tactical_average, {"memory": None, "multiple": None, "margin": 0.1}),
}
_RANGES: dict[str, tuple[Callable[[float], bool], str]] = {
    "aversion": (lambda value: value > 0, "above 0"),
    "floor": (lambda value: value >= 0, "from 0 up"),
    "margin": (lambda value: value > 0, "above 0"),
    "memory": (lambda value: 0 <= value < 1, "from 0 up and below 1"),
    "multiple": (lambda value: value > 1, "above 1"),
}
NAMES = (*_MEASURED, *_PLAIN, *_NUMBERED)


# Weights that add up to this are far more often percentages than leverage.
_LOOKS_LIKE_PERCENT = 20


@dataclass(frozen=True)
class Strategy:
    """A rule, and what running it needs.

    A ``recursive`` rule depends on its portfolio of the date before. An ``own`` rule is the user's, and may ask for
    the ``holdings``. A ``constrained`` one is held to the mandate's constraints, or warned of if it is the user's.
    """

    rule: Rule
    recursive: bool = False
    own: bool = False
    holdings: bool = False
    constrained: bool = True
    tactical: bool = False


def make_strategies(given: Given | Iterable[Given] | Mapping[str, Given], mandate: Mandate) -> dict[str, Strategy]:
    """The strategies by label: the key of a mapping, or else the name of the strategy, function or mix."""
    if _is_mix(given):
        pairs: list[tuple[str, Any]] = [(label_of(given), given)]
    elif isinstance(given, Mapping | pd.Series):
        pairs = [(str(label), item) for label, item in given.items()]
    else:
        items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        pairs = [(label_of(item), item) for item in items]
    if not pairs:
        raise InputError(f"Name at least one strategy: {', '.join(NAMES)}.")
    strategies = {}
    for label, item in pairs:
        if label in strategies:
            raise InputError(f"Two strategies are called {label!r}. Drop one, or give a mapping of labels to them.")
        strategies[label] = _strategy(item, mandate)
    return strategies


def make_model(model: str | Model | None) -> Model | None:
    """A market model, or the one of this name."""
    if isinstance(model, str) and model in MODELS:
        model = MODELS[model]()
    if model is not None and not isinstance(model, Model):
        raise InputError(f"The model must be one of rbcp.markets or of {', '.join(MODELS)}, not {model!r}.")
    if isinstance(model, DccGarch):
        require("arch", "garch", "A DCC-GARCH model")
    return model


def _is_mix(item: Any) -> bool:
    if not isinstance(item, Mapping | pd.Series) or not len(item):
        return False
    return all(isinstance(value, numbers.Real) for _, value in item.items())


def label_of(item: Any) -> str:
    """The label of a strategy that was given none.

    >>> label_of({"SPY": 0.6, "TLT": 0.4}), label_of(lambda past: {})
    ('60/40', 'lambda')
    """
    if _is_mix(item):
        parts = [f"{100 * weight:.3g}" for _, weight in item.items() if weight]
        return "/".join(parts) if 1 < len(parts) <= 5 else "mix"
    return item if isinstance(item, str) else getattr(item, "__name__", type(item).__name__).strip("<>")


def _asks_for_holdings(function: Callable[..., Any]) -> bool:
    """Whether it cannot be called without ``holdings``. One with a default for them means its own."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return False
    return any(one.name == "holdings" and one.default is one.empty for one in parameters[1:])


def _call(function: Callable[..., Any], window: Window, previous: Decomposition | None) -> Any:
    return function(window.to_frame())


def _call_with_holdings(function: Callable[..., Any], window: Window, previous: Decomposition | None) -> Any:
    assert window.holdings is not None
    return function(window.to_frame(), holdings=pd.Series(window.holdings[window.columns], window.names.copy()))


def _mix(item: Any, mandate: Mandate) -> Strategy:
    weights = finite_by_asset(item, mandate.names, "weights of the mix", default=0.0)
    if (total := np.abs(weights).sum()) >= _LOOKS_LIKE_PERCENT:
        raise InputError(f"The weights of the mix add up to {total:g}. Give fractions of wealth: 60% is 0.6.")
    return Strategy(partial(rules.fixed_mix, weights=weights), constrained=False)


def _strategy(item: Any, mandate: Mandate) -> Strategy:
    if callable(item):
        asks = _asks_for_holdings(item)
        return Strategy(partial(_call_with_holdings if asks else _call, item), own=True, holdings=asks)
    if _is_mix(item):
        return _mix(item, mandate)
    if not isinstance(item, str):
        raise InputError(
            "A strategy must be a name, a function from returns to weights, or a mix such as "
            f"{{'SPY': 0.6, 'TLT': 0.4}}, not {item!r}."
        )
    name, _, rest = item.strip().lower().partition(":")
    if name in _MEASURED:
        measure = parse_measure(rest) if rest else mandate.measure
        if name == "inverse-risk":
            return Strategy(partial(rules.inverse_risk, measure=measure), constrained=False)
        if name == "minimum-risk":
            return Strategy(partial(rules.minimum_risk, measure=measure))
        model = make_model(_SIMULATED.get(name, mandate.model))
        return Strategy(partial(rules.risk_budgeting, measure=measure, model=model))
    if name in _NUMBERED:
        rule, defaults = _NUMBERED[name]
        numbered = partial(rule, **_numbers(name, rest, defaults))
        return Strategy(numbered, recursive=name == "tactical-average", tactical=name.startswith("tactical"))
    if name not in _PLAIN:
        close = difflib.get_close_matches(name, NAMES, n=1)
        hint = f"Did you mean {close[0]!r}? " if close else ""
        raise InputError(f"Unknown strategy {item!r}. {hint}The strategies are {', '.join(NAMES)}.")
    if rest:
        raise InputError(f"The strategy {name} takes nothing after its name, but is written {item!r}.")
    if name.startswith("rbmv") and (mandate.signs is not None or mandate.proportional):
        raise InputError(f"The strategy {name} is long only, as in its paper. Run it without signs= and proportional=.")
    rule = _PLAIN[name]
    return Strategy(rule, constrained=rule is not rules.equal_weights, tactical=name in ("rp1", "rp2", "rp3"))


def _numbers(name: str, text: str, defaults: Mapping[str, float | None]) -> dict[str, float]:
    usage = name + "".join(
        f":{key.upper()}" if value is None else f"[:{key.upper()}]" for key, value in defaults.items()
    )
    written = text.split(":") if text else []
    if len(written) > len(defaults):
        raise InputError(f"The strategy {name}:{text} has too many numbers. Write {usage}.")
    values = {}
    for key, given in {**defaults, **dict(zip(defaults, written, strict=False))}.items():
        try:
            values[key] = math.nan if given is None else float(given)
        except ValueError:
            values[key] = math.nan
        holds, wanted = _RANGES[key]
        if not (math.isfinite(values[key]) and holds(values[key])):
            raise InputError(f"The {key} of the strategy {name} must be a number {wanted}. Write {usage}.")
    return values
