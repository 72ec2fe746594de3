"""Ledoit and Wolf's (2008) test that two Sharpe ratios are equal.

The difference is a smooth function of four means, so to first order it is the mean of one series, its
influence. The observed difference is studentised by a prewhitened kernel estimate of that series' long-run
variance, and each circular block resample by the variance of its own blocks.
"""

import math
from typing import NamedTuple

import numpy as np

from rbcp.backtesting.performance import deviation
from rbcp.support.arrays import Array

FEWEST_BLOCKS = 4


class SharpeTest(NamedTuple):
    """The first Sharpe ratio less the second, for one period, and the two-sided p-value of no difference."""

    difference: float
    standard_error: float
    p_value: float


def sharpe_test(first: Array, second: Array, block: int, resamples: int, seed: int) -> SharpeTest:
    """Test two series of excess returns on the same dates. Too few rows or a constant series give NaN."""
    count = len(first)
    if not (deviation(first) > 0 and deviation(second) > 0):
        return SharpeTest(math.nan, math.nan, math.nan)
    pair = np.column_stack([first / first.std(), second / second.std()])
    powers = np.hstack([pair, pair**2])
    difference, gradient = _difference(powers.mean(axis=0))
    # The ratios of the statistics table divide by the sample deviation. The p-value is the same either way.
    bessel = math.sqrt((count - 1) / count)
    if count < max(FEWEST_BLOCKS * block, 10):
        return SharpeTest(float(difference) * bessel, math.nan, math.nan)
    influence = (powers - powers.mean(axis=0)) @ gradient
    if influence.std() < 1e-10:
        return SharpeTest(0.0, 0.0, 1.0)
    error = math.sqrt(long_run_variance(influence) / (count - 4))
    distances = _resampled(powers, float(difference), block, resamples, np.random.default_rng(seed))
    # A resample without variation gives NaN, which is no evidence against equality.
    further = np.count_nonzero(~(distances < abs(difference) / error))
    return SharpeTest(float(difference) * bessel, error * bessel, (int(further) + 1) / (resamples + 1))


def _difference(means: Array) -> tuple[Array, Array]:
    """The difference and its gradient, from the means of x, y, x² and y² along the last axis."""
    mean, square = means[..., :2], means[..., 2:]
    spread, sides = np.sqrt(square - mean**2), np.array([1.0, -1.0])
    gradient = np.concatenate([sides * square / spread**3, -sides * mean / (2 * spread**3)], axis=-1)
    return (mean / spread) @ sides, gradient


def _resampled(powers: Array, centre: float, block: int, resamples: int, generator: np.random.Generator) -> Array:
    """The studentised distance of each resample's difference from the observed one."""
    count, blocks = len(powers), len(powers) // block
    block_means = sum(np.roll(powers, -lag, axis=0) for lag in range(block)) / np.float64(block)
    batch, distances = max((1 << 17) // blocks, 1), []
    for done in range(0, resamples, batch):
        drawn = np.take(block_means, generator.integers(count, size=(min(batch, resamples - done), blocks)), axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            differences, gradients = _difference(np.full(blocks, 1 / blocks) @ drawn)
            errors = (drawn @ gradients[:, :, None])[:, :, 0].std(axis=1) / math.sqrt(blocks)
            distances.append(np.abs(differences - centre) / errors)
    return np.concatenate(distances)


def _autoregression(series: Array) -> float:
    """The first-order coefficient, kept away from a unit root as Andrews and Monahan (1992) advise."""
    size = series[:-1] @ series[:-1]
    return float(np.clip(series[1:] @ series[:-1] / size, -0.97, 0.97)) if size > 0 else 0.0


def long_run_variance(series: Array) -> float:
    """Of a centred series: a quadratic spectral kernel with Andrews' bandwidth, after AR(1) prewhitening."""
    coefficient = _autoregression(series)
    residuals = series[1:] - coefficient * series[:-1]
    count, left = len(residuals), _autoregression(residuals)
    bandwidth = max(1.3221 * (4 * left**2 / (1 - left) ** 4 * count) ** 0.2, 1e-3)
    covariances = np.fft.irfft(np.abs(np.fft.rfft(residuals, 2 * count)) ** 2)[:count] / count
    angles = 1.2 * np.pi * np.arange(1, count) / bandwidth
    kernel = 3 * (np.sin(angles) / angles - np.cos(angles)) / angles**2
    return float(covariances[0] + 2 * kernel @ covariances[1:]) / (1 - coefficient) ** 2
