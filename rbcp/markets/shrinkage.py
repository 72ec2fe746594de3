"""Ledoit and Wolf's estimates of a covariance. Each takes returns less their means, and divides by their count."""

from collections.abc import Callable

import numpy as np

from rbcp.support.arrays import Array
from rbcp.support.linalg import gram


def _blend(sample: Array, target: Array, noise: float) -> tuple[Array, float]:
    distance = float(np.sum((sample - target) ** 2))
    intensity = min(max(noise / distance, 0.0), 1.0) if distance else 0.0
    return (1 - intensity) * sample + intensity * target, intensity


def towards_identity(deviations: Array) -> tuple[Array, float]:
    """Shrink towards a multiple of the identity, which also draws the variances together."""
    count, assets = deviations.shape
    sample = gram(deviations) / count
    noise = np.mean(np.sum(deviations**2, axis=1) ** 2) - np.sum(sample**2)
    return _blend(sample, np.trace(sample) / assets * np.eye(assets), noise / count)


def towards_constant_correlation(deviations: Array) -> tuple[Array, float]:
    """Shrink the correlations towards their mean, and keep the variances."""
    count = len(deviations)
    sample = gram(deviations) / count
    volatilities = np.sqrt(sample.diagonal())
    moving = int(np.count_nonzero(volatilities))
    if moving < 3:
        return sample, 0.0
    inverse = np.divide(1.0, volatilities, out=np.zeros_like(volatilities), where=volatilities > 0)
    correlation = (inverse @ sample @ inverse - moving) / (moving * (moving - 1))
    target = correlation * np.outer(volatilities, volatilities)
    np.fill_diagonal(target, sample.diagonal())
    # The variance of the sample's entries, less the part that the target shares, being made of the same variances.
    variances = gram(deviations**2) / count - sample**2
    shared = (deviations**3).T @ deviations / count - sample.diagonal()[:, None] * sample
    np.fill_diagonal(shared, 0.0)
    noise = variances.sum() - np.trace(variances) - correlation * (inverse @ shared @ volatilities)
    return _blend(sample, target, noise / count)


SHRINKAGES: dict[str, Callable[[Array], tuple[Array, float]]] = {
    "ledoit-wolf": towards_identity,
    "constant-correlation": towards_constant_correlation,
}
