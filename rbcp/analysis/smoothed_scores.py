"""The linearisation of the smoothed Expected Shortfall.

The risk is ``t + s E[psi(z)] / (1 - level)`` at the best ``t``, where ``s`` is the bandwidth times the volatility,
``z = (loss - t) / s``, and ``psi(z) = z Phi(z) + phi(z)``. It is smooth, so no density need be estimated.
"""

import math

import numpy as np

from rbcp.analysis.scores import Linearisation, half_window, linearise_shortfall, residual_covariance
from rbcp.data.moments import moments_of
from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.data.stores import Block
from rbcp.risk.smoothed import SmoothedShortfall
from rbcp.support.arrays import Array


def _density(z: Array) -> Array:
    return np.exp(-np.minimum(z * z, 1400.0) / 2) / math.sqrt(2 * math.pi)


def _kernel_sums(
    block: Block, sign: float, weights: Array, edge: float, spread: float, growth: Array
) -> tuple[Array, Array, Array]:
    """Under the kernel, the first two moments of the slopes of ``s z``, and the first of ``z`` times them."""
    losses = sign * block.values
    z = (losses @ weights - edge) / spread
    slopes, kernel = losses - np.outer(z, growth), block.probabilities * _density(z)
    return kernel @ slopes, (slopes * kernel[:, None]).T @ slopes, (kernel * z) @ slopes


def linearise_smoothed(market: Scenarios, weights: Array, measure: SmoothedShortfall) -> Linearisation | None:
    """A narrow kernel leaves the limit law that of Expected Shortfall (Asimit et al., Theorem 5.1).

    Its own Hessian would then rest on a handful of scenarios, so it serves only for a wide one.
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr

    if measure.bandwidth is None:
        return linearise_shortfall(market, weights, measure.level)
    tail, probabilities, matrix = 1 - measure.level, market.probabilities, loss_matrix(market)
    moments, losses = moments_of(market), matrix.portfolio(weights)
    volatility = math.sqrt(weights @ moments.covariance @ weights)
    spread, growth = measure.bandwidth * volatility, measure.bandwidth * moments.covariance @ weights / volatility
    ends = losses.min() - 9 * spread, losses.max() + 9 * spread
    edge = brentq(lambda t: probabilities @ ndtr((losses - t) / spread) - tail, *ends, xtol=1e-12 * spread)
    z = (losses - edge) / spread
    mass, tilt = probabilities @ _density(z), (probabilities * z) @ _density(z)
    # A normal kernel counts as many scenarios as a window of 2 sqrt(pi) deviations.
    if math.sqrt(math.pi) * mass < half_window(measure.level, 1 / float(probabilities @ probabilities)):
        return linearise_shortfall(market, weights, measure.level)

    parts = matrix.store.map(_kernel_sums, matrix.sign, weights, edge, spread, growth)
    first, second, tilted = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
    centre, by_noise = first / mass, mass * measure.bandwidth / volatility
    hessian = (second - np.outer(first, centre)) / spread + by_noise * residual_covariance(moments.covariance, weights)
    by_variance = (tilted - tilt * centre + mass * growth) / (2 * volatility**2)

    def scores(block: Array) -> Array:
        z, deviations = (block @ weights - edge) / spread, block + moments.expected_returns
        swings = deviations @ weights
        direct = ndtr(z)[:, None] * (block - centre) + np.outer(_density(z), growth)
        # A scenario also moves the covariance, which shapes the kernel.
        return (direct + by_noise * deviations * swings[:, None] - np.outer(swings**2, by_variance)) / tail

    return Linearisation(hessian / tail, scores)
