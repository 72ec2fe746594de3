"""Loadings on factors, by regression."""

from typing import Any

import numpy as np
import pandas as pd

from rbcp.data.assets import listed
from rbcp.data.calendar import as_dates
from rbcp.data.frames import refuse_file_name, to_pandas
from rbcp.data.period import Period
from rbcp.data.scenarios import Scenarios, loss_matrix, stresses_of
from rbcp.errors import InputError, warn
from rbcp.support.arrays import Array

# Vendors stamp a week or a month with its first day, its last, or its last trading day.
_SPANS = {52: "W", 12: "M", 4: "Q", 1: "Y"}
_COLLINEAR = 1e-8


def factor_loadings(market: Scenarios, factor_returns: Any) -> pd.DataFrame:
    """The slopes of each asset's return on the factors' returns: a DataFrame of assets by factors.

    It is least squares with an intercept, in which a scenario counts by its probability. ``factor_returns`` has a
    column a factor. Rows are matched by date or other label where both have labels, and otherwise by position.
    Scenarios without a return for every factor are left out, with a warning, and so are stresses, without one.

    >>> growth = pd.DataFrame({"growth": [0.01, -0.02, 0.03, 0.0]})
    >>> market = Scenarios(returns=pd.DataFrame({"stocks": 0.001 + 1.5 * growth["growth"]}))
    >>> factor_loadings(market, growth).round(12).to_dict()
    {'growth': {'stocks': 1.5}}
    """
    if not isinstance(market, Scenarios):
        raise InputError("A regression needs the assets' returns, as Scenarios. With Moments, bring your own loadings.")
    if (stresses := stresses_of(market)) is not None:
        market = stresses.unstressed
    matrix, factors = loss_matrix(market), _factors(factor_returns)
    values = _aligned(factors, matrix.index, market.shape[0])
    usable = np.isfinite(values).all(axis=1)
    chances = np.where(usable, market.probabilities, 0.0)
    if (count := np.count_nonzero(chances)) < factors.shape[1] + 2:
        raise InputError(
            f"Only {count} scenarios have a return for every factor, which is too few for {factors.shape[1]} "
            "factors. Check that the two tables cover the same dates."
        )
    if not usable.all():
        warn(
            f"The factor returns cover {usable.sum():,} of the {len(values):,} scenarios. "
            "The loadings are estimated from those."
        )
    chances /= chances.sum()
    values[~usable] = 0.0
    size, root = np.abs(values).max(axis=0), np.sqrt(chances)[:, None]
    design = root * (values - chances @ values)
    spreads = np.linalg.norm(design, axis=0)
    if (constant := spreads <= _COLLINEAR * size).any():
        raise InputError(f"The factor {listed(factors.columns[constant])} never moves. Leave it out.")
    left, singular, right = np.linalg.svd(design / spreads, full_matrices=False)
    if singular[-1] <= _COLLINEAR * singular[0]:
        tied = factors.columns[np.abs(right[-1]) > 1e-6]
        raise InputError(f"Of the factors {listed(tied)}, one is a combination of the others. Leave one out.")
    # A slope is a weighted sum of the scenarios, which every store can form where its blocks are.
    weights = ((root * left / singular) @ right / spreads).T
    slopes = -matrix.sign * np.array([matrix.store.combine(np.ascontiguousarray(row)) for row in weights]).T
    matrix.require_finite(slopes)
    return pd.DataFrame(slopes, index=market.names, columns=factors.columns)


def _factors(given: Any) -> pd.DataFrame:
    refuse_file_name(given, "factor returns", "returns")
    try:
        table = given.to_frame() if isinstance(given, Scenarios) else pd.DataFrame(to_pandas(given))
        table = table.astype(np.float64)
    except (TypeError, ValueError) as exc:
        raise InputError(
            f"The factor returns must be a table of numbers, with any dates in its index ({exc})."
        ) from exc
    if table.empty or not table.columns.is_unique:
        raise InputError("The factor returns need one column for each factor, and a name of its own for each column.")
    return table


def _aligned(factors: pd.DataFrame, labels: pd.Index | None, count: int) -> Array:
    """A row of factor returns for each scenario; NaN where there is none."""
    if labels is None or isinstance(labels, pd.RangeIndex) or isinstance(factors.index, pd.RangeIndex):
        if len(factors) != count:
            raise InputError(
                f"There are {len(factors):,} rows of factor returns for {count:,} scenarios. "
                "Label both by date, or give one row for each scenario."
            )
        return np.array(factors)
    if factors.index.equals(labels):
        return np.array(factors)
    ours, theirs = as_dates(labels), as_dates(factors.index)
    if isinstance(ours, pd.DatetimeIndex) and isinstance(theirs, pd.DatetimeIndex):
        ours, theirs = _comparable(ours, theirs)
    if not theirs.is_unique:
        repeated = factors.index[theirs.duplicated()].astype(str)
        raise InputError(f"The factor returns have more than one row for {listed(repeated[:1])}. Keep one.")
    return np.array(factors.set_axis(theirs).reindex(ours))


def _comparable(ours: pd.DatetimeIndex, theirs: pd.DatetimeIndex) -> tuple[pd.Index, pd.Index]:
    """Each date as the day, week or month that it stands for. Times within a day stay as they are."""
    first, second = Period.of_labels(ours), Period.of_labels(theirs)
    if first.rows_a_year is None and second.rows_a_year is None:
        return ours, theirs
    rows = (first.rows_a_year or np.inf, second.rows_a_year or np.inf)
    if max(rows) > 1.6 * min(rows):
        spans = [str(period) if period.rows_a_year else "less than a day" for period in (first, second)]
        raise InputError(
            f"A return of the assets spans {spans[0]}, but one of the factors {spans[1]}. "
            "Compound the shorter ones to the same dates."
        )
    span = _SPANS.get(int(rows[0]), "D")
    return ours.tz_localize(None).to_period(span), theirs.tz_localize(None).to_period(span)
