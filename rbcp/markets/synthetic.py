"""Random markets for tests and benchmarks."""

import numpy as np

from rbcp.data.checks import check_count
from rbcp.errors import InputError
from rbcp.markets.elliptical import Gaussian, StudentT
from rbcp.markets.model import Seed, check_seed
from rbcp.support.arrays import Array
from rbcp.support.memory import require_memory
from rbcp.support.threads import single_threaded_blas

_DOF = 5.0


def _paper(assets: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """Algorithm 4 of Freitas Paulo da Costa, Pesenti and Targino, whose smaller markets are cut from 100 assets."""
    size = max(assets, 100)
    loadings = generator.beta(1.0, size**0.4 * np.log(size), (size, size))
    scale = loadings @ loadings.T
    mean = scale.diagonal() * 4 * generator.beta(2.0, 5.0, size)
    return scale[:assets, :assets], mean[:assets]


def _factor(assets: int, generator: np.random.Generator) -> tuple[Array, Array]:
    loadings = np.column_stack([generator.uniform(0.5, 1.5, assets), generator.normal(0.0, 0.4, (assets, 4))])
    specific = generator.uniform(0.5, 2.0, assets)
    return (loadings @ loadings.T + np.diag(specific**2)) * 1e-4, np.full(assets, 3e-4)


def _hedged(assets: int, generator: np.random.Generator) -> tuple[Array, Array]:
    scale, mean = _factor(assets, generator)
    sides = np.where(np.arange(assets) % 4 == 3, -1.0, 1.0)
    return scale * np.outer(sides, sides), mean


BENCHMARKS = {"paper": _paper, "factor": _factor, "hedged": _hedged}
SHOCKS = ("student-t", "gaussian")


def benchmark(
    name: str, assets: int, shocks: str = "student-t", seed: Seed = 0, *, centred: bool = False
) -> Gaussian | StudentT:
    """A random market, ready to sample.

    ``"paper"`` is the market of the simulations paper. ``"factor"`` has five factors and daily sizes.
    ``"hedged"`` turns every fourth asset of it against the others, which makes a solve much harder.
    The ``shocks`` are ``"gaussian"`` or ``"student-t"``; the second have 5 degrees of freedom and the same
    scale matrix, and so 5/3 of the covariance. ``centred`` sets the mean returns to zero.

    >>> benchmark("hedged", 20).sample(5000, seed=1)
    Scenarios(5,000 scenarios of 20 assets)
    """
    if name not in tuple(BENCHMARKS):
        raise InputError(f"Unknown benchmark market {name!r}. The markets are {', '.join(BENCHMARKS)}.")
    if shocks not in SHOCKS:
        raise InputError(f"Unknown shocks {shocks!r}. Choose {' or '.join(map(repr, SHOCKS))}.")
    generator = np.random.default_rng(check_seed(seed))
    assets = check_count(assets, "The number of assets", floats=True)
    require_memory(5 * assets**2, f"The covariance of a market of {assets:,} assets", "Ask for fewer assets.")
    with single_threaded_blas():
        scale, mean = BENCHMARKS[name](assets, generator)
    if centred:
        mean = np.zeros_like(mean)
    if shocks == "gaussian":
        return Gaussian(covariance=scale, mean=mean)
    return StudentT(_DOF, covariance=scale * (_DOF / (_DOF - 2)), mean=mean)
