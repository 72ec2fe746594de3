"""What a market model is, and how its draws are seeded."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbcp.data.assets import listed
from rbcp.data.checks import check_count
from rbcp.data.dates import date_order
from rbcp.data.period import Period, period_of, spanning
from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.data.stores.local import split
from rbcp.errors import InputError, warn
from rbcp.support.arrays import Array, is_uniform
from rbcp.support.pickling import PickledByName
from rbcp.support.threads import single_threaded_blas, thread_map

Mask: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | Sequence[int] | np.random.Generator | None

# This number is part of what a seed means: another would give other samples.
_BLOCK_ENTRIES = 1 << 18


class FitError(InputError):
    """The model does not fit these returns: there are too few, or the likelihood could not be maximised."""


class Model(PickledByName, ABC):
    """A law of asset returns, fitted to history, from which scenarios are drawn.

    ``notes`` has what the latest fit warned of.
    """

    notes: tuple[str, ...] = ()
    _names: pd.Index | None = None
    _span: tuple[float | None, float] = (None, 1.0)
    # The lowest return of the history, and its asset.
    _worst: tuple[float, Any] = (0.0, None)

    @property
    def names(self) -> pd.Index:
        """The assets, in column order."""
        return self._require_fit()

    def fit(self, returns: Any) -> Self:
        """Fit the model to simple returns, one row a period, and return it.

        Rows run from the oldest to the newest, unless they are labelled by dates. ``Scenarios`` serve too.
        """
        market, gaps = self._observed(returns)
        if not is_uniform(market.probabilities):
            raise InputError("A model is fitted to history, whose rows are equally likely. Drop the probabilities.")
        loss_matrix(market).check_finite()
        history = market.to_frame() if gaps is None else market.to_frame().mask(gaps)
        if (order := date_order(history.index)) is not None:
            history = history.iloc[order]
        with single_threaded_blas():
            self._fit(np.ascontiguousarray(history, dtype=np.float64), market.names)
        self._names, self._span = market.names, period_of(market)[:]
        lowest = np.nanmin(history.to_numpy(), axis=0)
        self._worst = (float(lowest.min()), market.names[int(lowest.argmin())])
        for note in self.notes:
            warn(note)
        return self

    def sample(self, n: int, horizon: int = 1, seed: Seed = 0) -> Scenarios:
        """``n`` scenarios of simple returns, compounded over the next ``horizon`` periods.

        The same seed gives the same scenarios, on any number of threads; None gives new ones each time.
        """
        simulation = self._simulation(n, horizon, seed)
        try:
            returns = np.empty(simulation.shape)
        except (MemoryError, ValueError) as exc:
            raise InputError(
                f"{n:,} scenarios of {len(self.names):,} assets do not fit in memory. Draw fewer, or write them "
                "to a file with 'rbcp simulate'."
            ) from exc

        def fill(block: int) -> None:
            returns[simulation.blocks[block]] = simulation.draw(block)

        thread_map(fill, range(len(simulation.blocks)))
        return spanning(Scenarios(returns=returns, names=self.names), simulation.period)

    def _observed(self, returns: Any) -> tuple[Scenarios, Mask | None]:
        """The argument of ``fit`` as a market, and which of its entries only stand in for gaps."""
        return returns if isinstance(returns, Scenarios) else Scenarios(returns=returns), None

    def _require_fit(self) -> pd.Index:
        if self._names is None:
            raise InputError(f"This {type(self).__name__} model has not been fitted. Call fit(returns) first.")
        return self._names

    def _simulation(self, n: int, horizon: int = 1, seed: Seed = 0) -> Simulation:
        """The sample that ``sample`` would give, to be drawn block by block, here or elsewhere."""
        shape = (check_count(n, "The number of scenarios", floats=True), len(self.names))
        if (periods := check_count(horizon, "The horizon", floats=True)) > 1:
            self._check_compounding()
        return Simulation(copy.copy(self), shape, periods, check_seed(seed))

    def _check_compounding(self) -> None:
        """One period may be in any unit, but only fractions compound."""
        lowest, asset = self._worst
        if lowest < -1:
            raise InputError(
                f"A return of {listed([asset])} is {lowest:g}, which cannot be compounded over a horizon. "
                "No asset loses more than all. If these are percentages, divide by 100."
            )

    @abstractmethod
    def _fit(self, returns: Array, names: pd.Index) -> None:
        """Replace the parameters, or raise and leave them. The returns are in order, ours to keep, and NaN in gaps."""

    @abstractmethod
    def _draw(self, rows: int, generator: np.random.Generator, horizon: int = 1) -> Array:
        """A new array of simple returns over the horizon, one row a scenario."""


@dataclass(frozen=True)
class Simulation:
    """A sample not yet drawn. Each block has a seed of its own, so any process can draw any block alone."""

    model: Model
    shape: tuple[int, int]
    horizon: int
    entropy: Any

    @property
    def names(self) -> pd.Index:
        return self.model.names

    @property
    def period(self) -> Period:
        history = period_of(self.model)
        return Period(history.rows_a_year, history.horizon * self.horizon)

    @cached_property
    def blocks(self) -> list[slice]:
        return split(self.shape[0], max(_BLOCK_ENTRIES // self.shape[1], 64))

    def draw(self, block: int) -> Array:
        rows = self.blocks[block]
        generator = np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=(block,)))
        # The last bits of a matrix product depend on how BLAS splits it.
        with single_threaded_blas():
            return self.model._draw(rows.stop - rows.start, generator, self.horizon)


def compound(periods: Iterable[Array]) -> Array:
    """The return over consecutive periods. An asset that loses everything in one of several stays ruined."""
    remaining = iter(periods)
    total = next(remaining)
    for returns in remaining:
        total = np.maximum(1 + total, 0.0) * np.maximum(1 + returns, 0.0) - 1
    return total


def check_seed(seed: Seed) -> Any:
    """The entropy of a seed. A generator gives some of its own, and moves on."""
    if isinstance(seed, np.random.Generator):
        return seed.integers(1 << 63, size=2).tolist()
    try:
        return np.random.SeedSequence(seed).entropy
    except (TypeError, ValueError) as exc:
        raise InputError(
            f"The seed must be a whole number from 0 up, a NumPy Generator or None, not {seed!r}."
        ) from exc
