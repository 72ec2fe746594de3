"""From prices to returns. Dates decide which price follows which."""

import numpy as np
import pandas as pd

from rbcp.data import checks
from rbcp.data.assets import listed
from rbcp.data.dates import read_dates
from rbcp.data.stores import Opened
from rbcp.data.stores.local import ArrayStore
from rbcp.errors import InputError, warn
from rbcp.support.arrays import Array, Indices


def simple_returns(opened: Opened, names: pd.Index, order: Indices | None) -> Opened:
    """The return of each step, with the rows in this ``order``, labelled by the step's end."""
    store, columns, index = opened
    if store.shape[0] < 2:
        raise InputError("Prices need at least two rows to give a return.")
    prices = store.take(np.arange(store.shape[0]))
    if index is not None:
        _check_repeats(index, reordered=order is not None)
        if order is not None:
            prices, index = prices[order], index[order]
    checks.check_finite(ArrayStore(prices), names, index, "prices")
    if prices.min() <= 0:
        raise InputError(_not_positive(prices, names, index))
    returns = np.diff(prices, axis=0)
    returns /= prices[:-1]
    return Opened(ArrayStore(returns), columns, None if index is None else index[1:])


def _check_repeats(index: pd.Index, *, reordered: bool) -> None:
    dates = read_dates(index, for_order=True)
    if dates is None or dates.is_unique:
        return
    repeated = f"The date {str(dates[dates.duplicated()][0]).removesuffix(' 00:00:00')} has several rows of prices"
    if isinstance(index, pd.MultiIndex) and reordered:
        raise InputError(
            f"{repeated}, and the rows are not in order of date. If each row is one asset, unstack the table. "
            "If not, label the rows by date and time."
        )
    warn(f"{repeated}, which were taken in the order given. If they are copies, keep one.")


def _not_positive(prices: Array, names: pd.Index, index: pd.Index | None) -> str:
    codes = checks.missing_codes(prices) or [0.0]
    wrong = (prices <= 0) & ~checks.is_among(prices, codes)
    row, column = np.argwhere(wrong if wrong.any() else prices <= 0)[0]
    fault = (
        f"The price of {listed([names[column]])} is {prices[row, column]:g} at {checks.row_name(int(row), index)}, "
        "but prices must be positive."
    )
    if wrong.any():
        return f"{fault} If these are returns, pass them as returns= (--returns on the command line)."
    return f"{fault} {checks.codes_advice(codes)}"
