"""How large a portfolio is held: for a capital, levered to a yearly volatility."""

import math
from typing import NamedTuple

import numpy as np

from rbcp.data.assets import Market
from rbcp.data.calendar import periods_a_year
from rbcp.data.period import period_of
from rbcp.errors import InputError, warn
from rbcp.results.evaluation import volatility_of
from rbcp.risk.measure import check_positive
from rbcp.support.arrays import Array


class Size(NamedTuple):
    """The exposures are ``multiple`` times the weights, for each unit of capital."""

    multiple: float
    volatility: float | None = None
    max_leverage: float | None = None
    notes: tuple[str, ...] = ()


def periods_per_year_of(market: Market | None, given: float | None) -> float | None:
    return period_of(market).per_year if given is None else periods_a_year(None, given)


def size_of(
    weights: Array,
    market: Market | None,
    volatility: float | None,
    max_leverage: float | None,
    periods_per_year: float | None,
) -> Size:
    multiple, gross = 1.0, float(np.abs(weights).sum())
    if volatility is not None:
        target = check_positive(volatility, "The volatility")
        if target > 1:
            warn(f"The volatility is {target:g}, that is {target:.0%} a year. For {target:g}%, write {target / 100:g}.")
        multiple = target / _yearly_volatility(weights, market, periods_per_year)
    if max_leverage is None or multiple * gross <= check_positive(max_leverage, "The maximum leverage") * (1 + 1e-12):
        return Size(multiple, volatility, max_leverage)
    capped = max_leverage / gross
    if volatility is None:
        return Size(capped, None, max_leverage)
    note = (
        f"A volatility of {volatility:.2%} a year needs a leverage of {multiple * gross:.3g}. "
        f"At the cap of {max_leverage:g} it is {volatility * capped / multiple:.2%}."
    )
    warn(note)
    return Size(capped, volatility, max_leverage, (note,))


def _yearly_volatility(weights: Array, market: Market | None, periods_per_year: float | None) -> float:
    if market is None:
        raise InputError(
            "A result from a file has no data, so its volatility is unknown. "
            "Call this on rbcp.decompose(market, result, result.measure)."
        )
    per_year = require_period(market, periods_per_year)
    if not (volatility := volatility_of(market, weights)) > 0:
        raise InputError("The portfolio has no volatility, so no leverage gives it one. Give a capital alone.")
    return volatility * math.sqrt(per_year)


def require_period(market: Market, given: float | None) -> float:
    if (per_year := periods_per_year_of(market, given)) is not None:
        return per_year
    how = "252 for trading days, 52 for weeks, 12 for months, 1 for yearly figures"
    if (horizon := period_of(market).horizon) != 1:
        how += f". In Python, divide that by the horizon of {horizon:g}"
    raise InputError(
        "The volatility is yearly, but the data has no dates that tell how many of its periods make a year. "
        f"Give periods_per_year= (--periods-per-year): {how}."
    )
