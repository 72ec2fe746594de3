"""The covariance of the weights by Politis and Romano's circular block bootstrap."""

import warnings
from collections.abc import Callable

import numpy as np

from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.errors import DataWarning, InfeasibleError, InputError, Interrupted, NoSolutionError, NotConvergedError, warn
from rbcp.results.result import Result
from rbcp.support.arrays import Array, Indices, is_uniform


def circular_blocks(count: int, block: int, generator: np.random.Generator) -> Indices:
    """``count`` rows, in runs of ``block`` that wrap around the end."""
    starts = generator.integers(count, size=-(-count // block))
    return ((starts[:, None] + np.arange(block)) % count).ravel()[:count]


def bootstrap_covariance(
    market: Scenarios, solve: Callable[[Scenarios], Result], block: int, resamples: int, seed: int
) -> Array:
    """Solve each resample. A row keeps its probability, relative to the others drawn."""
    count, probabilities = market.shape[0], market.probabilities
    losses = loss_matrix(market).rows()
    generator = np.random.default_rng(seed)
    solved, failures = [], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The whole sample has given its warnings once.
        for _ in range(resamples):
            rows = circular_blocks(count, block, generator)
            while not (mass := probabilities[rows].sum()):
                rows = circular_blocks(count, block, generator)
            chances = None if is_uniform(probabilities) else probabilities[rows] / mass
            try:
                solved.append(solve(Scenarios(losses=losses[rows], probabilities=chances, names=market.names)).weights)
            except Interrupted:
                raise KeyboardInterrupt from None  # Its best point is that of a resample, and of no use.
            except (NoSolutionError, InfeasibleError, NotConvergedError) as error:
                failures.append(error)
    if failures:
        fact = f"{len(failures)} of {resamples} resamples could not be solved"
        if len(failures) > resamples / 4:
            raise InputError(
                f"{fact}, so the sample is too small for error bars. Use more scenarios. The first: {failures[0]}"
            ) from failures[0]
        warn(f"{fact} and are left out, so the standard errors are too small. The first: {failures[0]}")
    return np.atleast_2d(np.cov(np.array(solved), rowvar=False))
