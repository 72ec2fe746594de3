"""The book that a desk holds today."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rbcp.data.assets import finite_by_asset, positions
from rbcp.data.frames import refuse_file_name, to_pandas
from rbcp.data.groups import present
from rbcp.errors import InputError, warn

# Few books are levered this far, and few in money are this small.
_LEAST_AMOUNT = 5.0
# Weights that were rounded for a file miss 1 by this much.
_ROUNDED = 0.01


class Book(NamedTuple):
    """Amounts by asset, first the market's and then any others. What they leave of the ``capital`` is cash."""

    amounts: pd.Series
    capital: float
    given_as_weights: bool


def book_of(holdings: Any, names: pd.Index, capital: float | None = None, what: str = "holdings") -> Book:
    """Read holdings that are amounts or weights. An entry named cash is cash, unless the market has such an asset.

    >>> book = book_of({"SPY": 600.0, "Old": 300.0, "Cash": 100.0}, pd.Index(["SPY", "TLT"]))
    >>> book.amounts.to_dict(), book.capital
    ({'SPY': 600.0, 'TLT': 0.0, 'Old': 300.0}, 1000.0)
    """
    amounts, cash = _entries(holdings, names, what)
    net, gross = float(amounts.sum()) + cash, float(amounts.abs().sum())
    as_weights = gross + abs(cash) < _LEAST_AMOUNT or abs(net - 1) <= _ROUNDED
    if as_weights and (capital is None or capital == 1 or abs(net - capital) > _ROUNDED * capital):
        return Book(amounts * (capital or 1.0), capital or 1.0, given_as_weights=True)
    if capital is None:
        if net <= 1e-4 * gross:
            raise InputError(
                f"The {what} are amounts whose total, {net:g}, is no capital to divide them by. Add an entry 'cash', "
                "or give fractions of the portfolio."
            )
        return Book(amounts, net, given_as_weights=False)
    if 0 < gross < 0.01 * capital and cash < 0.5 * capital:
        warn(
            f"The holdings, {net:,.2f} in all, were read as amounts, so nearly all the capital of {capital:,.2f} is "
            "cash. If they are percentages, divide them by 100."
        )
    return Book(amounts, capital, given_as_weights=False)


def weights_held(holdings: Any, names: pd.Index, what: str = "holdings") -> pd.Series:
    """The ``amounts`` of the book as fractions of its capital."""
    book = book_of(holdings, names, what=what)
    return book.amounts / book.capital


def _entries(holdings: Any, names: pd.Index, what: str) -> tuple[pd.Series, float]:
    """The numbers of the market's assets and of others, and the cash. A result stands for its weights."""
    refuse_file_name(holdings, what, "weights")
    given = to_pandas(holdings.weights if hasattr(holdings, "by_group") else holdings)
    if isinstance(given, pd.DataFrame) and 1 in given.shape:
        given = given.iloc[:, 0] if given.shape[1] == 1 else given.iloc[0]
    others: dict[Hashable, float] = {}
    if isinstance(given, Mapping) or (isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)):
        known = present(given.keys(), names)
        positions(known, names, what)
        unknown = set(given.keys()) - set(known)
        for name, value in given.items():
            if name in unknown:
                one = pd.Index([name], tupleize_cols=False)
                others[name] = others.get(name, 0.0) + finite_by_asset({name: value}, one, what)[0]
        given = {name: given[name] for name in known}
    elif np.ndim(given) == 0:
        raise InputError(
            f"The {what} must be weights by asset, and in a constraint the limit comes second, but they are {given!r}."
        )
    cash = sum(others.pop(name) for name in present(list(others), pd.Index(["cash"])))
    labels = pd.Index([*names, *others], tupleize_cols=False) if others else names
    return pd.Series(np.append(finite_by_asset(given, names, what, default=0.0), list(others.values())), labels), float(
        cash
    )


def unmistakable(weights: pd.Series) -> pd.Series:
    """Weights that will not be taken for amounts, however far they are levered: with their cash they sum to 1."""
    if weights.abs().sum() < _LEAST_AMOUNT or present(["cash"], weights.index):
        return weights
    return pd.concat([weights, pd.Series({"cash": 1 - weights.sum()})])
