"""Which labels of rows are dates, and the order that they give."""

import re
import warnings

import pandas as pd

from rbcp.support.arrays import Indices

_ISO = re.compile(r"\s*\d{4}-\d\d")
_SPELT = re.compile(r"\s*\d+[-/. ]\w+[-/. ]\d")


def read_dates(labels: pd.Index, *, for_order: bool = False) -> pd.DatetimeIndex | pd.PeriodIndex | None:
    """The labels as dates, if they are objects of time or ISO text; None if they are neither.

    Where only their order matters, time zones may differ, and other text counts if some reading of it runs one way.

    Raises:
        ValueError: they look like dates, but cannot all be read.
    """
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels
    if labels.inferred_type in ("date", "datetime"):
        return pd.DatetimeIndex(pd.to_datetime(labels, utc=for_order))
    if not len(labels) or labels.inferred_type != "string":
        return None
    if not for_order:
        return pd.to_datetime(labels, format="ISO8601") if labels.str.match(_ISO.pattern).all() else None
    if _ISO.match(str(labels[0])) or _SPELT.match(str(labels[0])):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pandas warns of every spelling that it has to guess.
            for pattern, day_first in (("ISO8601", False), (None, False), (None, True)):
                dates = pd.to_datetime(labels, errors="coerce", utc=True, format=pattern, dayfirst=day_first)
                if not dates.hasnans and (pattern or dates.is_monotonic_increasing or dates.is_monotonic_decreasing):
                    return dates
    return None


def date_order(labels: pd.Index | None) -> Indices | None:
    """The order that puts dated rows oldest first; None if they are so already, or are not dated."""
    dates = None if labels is None else read_dates(labels, for_order=True)
    return None if dates is None or dates.is_monotonic_increasing else dates.argsort(kind="stable")
