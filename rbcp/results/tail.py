"""The scenarios that carry a portfolio's risk."""

import numpy as np
import pandas as pd

from rbcp.data.scenarios import Scenarios, row_labels
from rbcp.support.arrays import Array, Indices


def heaviest(losses: Array, weights: Array, count: int) -> Indices:
    """The rows whose weighted loss is largest, in that order. A scenario without weight carries nothing."""
    rows = np.flatnonzero(weights)
    parts = weights[rows] * losses[rows]
    if len(rows) > count:
        kept = np.sort(np.argpartition(-parts, count)[:count])
        rows, parts = rows[kept], parts[kept]
    return rows[np.argsort(-parts, kind="stable")]


def tail_table(market: Scenarios, losses: Array, weights: Array, count: int) -> pd.DataFrame:
    rows = heaviest(losses, weights, count)
    shares = weights[rows] * losses[rows] / (float(weights @ losses) or np.nan)
    index = row_labels(market, rows).to_flat_index().rename("scenario")
    return pd.DataFrame({"loss": losses[rows], "weight": weights[rows], "share": shares}, index=index)
