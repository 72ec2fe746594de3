"""A covariance from histories of unequal length, as Asimit et al. estimate it."""

from typing import Any

import numpy as np
import pandas as pd

from rbcp.data.assets import listed
from rbcp.data.frames import to_pandas
from rbcp.data.scenarios import Scenarios
from rbcp.markets.model import FitError, Mask
from rbcp.support.arrays import Array

# The least eigenvalue of a repaired correlation matrix. At zero, the repair would invent a riskless hedge.
_FLOOR = 1e-4


def split_gaps(returns: Any) -> tuple[Scenarios, Mask | None]:
    """The history with zeros in its gaps, so that it gets the checks of any other; and where the gaps are."""
    table = to_pandas(returns)
    try:
        frame = pd.DataFrame(table)
    except (TypeError, ValueError):
        return Scenarios(returns=table), None
    market = Scenarios(returns=frame.mask(frame.isna(), 0.0))
    return market, frame[market.names].isna().to_numpy()


def pairwise_moments(returns: Array, names: pd.Index) -> tuple[Array, Array]:
    """Each asset's mean over its own rows, and each pair's covariance over the rows that have both."""
    present = (~np.isnan(returns)).astype(np.float64)
    counts = present.T @ present
    if counts.min() < 2:
        alone = np.flatnonzero(counts.diagonal() < 2)
        pair = alone if alone.size else np.argwhere(counts < 2)[0]
        fault = "has fewer than two returns" if alone.size else "share fewer than two rows"
        raise FitError(f"{listed(names[pair])} {fault}, which a covariance needs. Leave such assets out.")
    moving = np.nanmax(returns, axis=0) > np.nanmin(returns, axis=0)
    mean = np.where(moving, np.nanmean(returns, axis=0), np.nanmax(returns, axis=0))
    deviations = np.nan_to_num(returns - mean)
    sums = deviations.T @ present
    return mean, (deviations.T @ deviations - sums * sums.T / counts) / (counts - 1)


def made_definite(covariance: Array) -> tuple[Array, tuple[str, ...]]:
    """An indefinite covariance with the low eigenvalues of its correlations raised, and a note. Variances stay."""
    moving = np.flatnonzero(covariance.diagonal() > 0)
    block, volatilities = np.ix_(moving, moving), np.sqrt(covariance.diagonal()[moving])
    correlation = covariance[block] / np.outer(volatilities, volatilities)
    values, vectors = np.linalg.eigh(correlation)
    if values.min(initial=0.0) >= -1e-13 * len(values):
        return covariance, ()
    root = vectors * np.sqrt(np.maximum(values, _FLOOR))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    repaired, mended = covariance.copy(), root @ root.T
    repaired[block] = mended * np.outer(volatilities, volatilities)
    moved = np.abs(mended - correlation).max()
    return repaired, (
        f"The pairwise covariances contradict each other: their correlations have an eigenvalue of {values[0]:.2g}. "
        f"They were made positive definite, which moved a correlation by up to {moved:.2g}. "
        "The assets with the shortest histories are the usual cause.",
    )
