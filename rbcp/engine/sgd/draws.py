"""Seeded draws from a market model, a function or a set of scenarios."""

import inspect
import math
from collections.abc import Callable, Iterator
from typing import Any, SupportsIndex

import numpy as np

from rbcp.data.assets import listed
from rbcp.data.scenarios import Scenarios, loss_matrix, scenarios_of
from rbcp.errors import InputError
from rbcp.support.arrays import Array, is_uniform, uniform

Draw = Callable[[int, np.random.Generator], Scenarios]
# Losses, and probabilities whose sum is 1 on average.
Batch = tuple[Array, Array]

# Many batches are drawn at once, as a call to a sampler costs more than a step.
_CHUNK_ENTRIES = 1 << 20


class FreshSample(Scenarios):
    """Scenarios that the descent never sees, with the sampler that drew them.

    Moments of the order ``tail_index`` and above are known to be infinite.
    """

    def __init__(self, scenarios: Scenarios, draw: Draw, *, tail_index: float) -> None:
        self._matrix = loss_matrix(scenarios)
        self.draw: Draw | None = draw
        self.tail_index = tail_index

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        # A result keeps its market, and must pickle even if the sampler is a lambda.
        return scenarios_of(self._matrix).__reduce_ex__(protocol)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.draw, self.tail_index = None, math.inf


def _takes_two_arguments(function: Any) -> bool:
    try:
        inspect.signature(function).bind(1, 2)
    except TypeError:
        return False
    except ValueError:  # A compiled function need not tell.
        pass
    return True


def sampler(source: Any, horizon: int) -> Draw:
    """A model or a function as one kind of function, whose answers are checked."""
    is_model = callable(getattr(source, "sample", None)) and not hasattr(source, "shape")
    if isinstance(source, type) or not (is_model or _takes_two_arguments(source)):
        raise InputError(
            "method='sgd' needs a fitted market model, a function draw(count, generator) that returns Scenarios, "
            f"or Scenarios. This {type(source).__name__} is none of them."
        )
    if not is_model and horizon != 1:
        raise InputError("horizon= is for a market model. A function draws returns over its own horizon.")

    def draw(count: int, generator: np.random.Generator) -> Scenarios:
        if is_model:
            drawn = source.sample(count, horizon=horizon, seed=int(generator.integers(1 << 63)))
        else:
            drawn = source(count, generator)
        if not isinstance(drawn, Scenarios):
            raise InputError(
                f"The sampler returned {type(drawn).__name__}, which does not say what its numbers are. "
                "Return rbcp.Scenarios(returns=...), or losses=."
            )
        if drawn.shape[0] != count:
            raise InputError(f"The sampler was asked for {count} scenarios (rows) but returned {drawn.shape[0]}.")
        return drawn

    return draw


def batches(market: Scenarios, size: int, generator: np.random.Generator) -> Iterator[Batch]:
    """Endless batches: new draws from the sampler behind ``market``, or else from its own rows."""
    count = size * max(-(-max(_CHUNK_ENTRIES // market.shape[1], market.shape[1]) // size), 1)
    # A sampler's probabilities sum to 1 within a call, which would bias importance weights if it drew few.
    count = min(count, size * max(128, 8192 // size))
    draw = market.draw if isinstance(market, FreshSample) else None
    chunks = _resampled(market, count, generator) if draw is None else _drawn(market, draw, count, generator)
    for losses, probabilities in chunks:
        # A sampler may return its rows grouped by regime.
        for rows in generator.permutation(count).reshape(-1, size):
            yield losses[rows], probabilities[rows] * (count / size)


def _resampled(market: Scenarios, count: int, generator: np.random.Generator) -> Iterator[Batch]:
    chances = None if is_uniform(market.probabilities) else market.probabilities
    while True:
        rows = np.sort(generator.choice(market.shape[0], count, p=chances))
        yield loss_matrix(market).rows(rows), uniform(count)


def _drawn(market: Scenarios, draw: Draw, count: int, generator: np.random.Generator) -> Iterator[Batch]:
    previous = None
    while True:
        drawn = draw(count, generator)
        if not drawn.names.equals(market.names):
            raise InputError(
                f"The sampler's assets changed from {listed(market.names)} to {listed(drawn.names)}. "
                "It must return the same columns in the same order each time."
            )
        loss_matrix(drawn).check_finite()
        losses = loss_matrix(drawn).rows()
        if previous is not None and np.array_equal(losses[-1], previous[-1]) and np.array_equal(losses, previous):
            raise InputError("The sampler returned the same scenarios twice. Draw with the generator it is given.")
        previous = losses
        yield losses, drawn.probabilities
