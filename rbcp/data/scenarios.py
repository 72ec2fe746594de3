"""A market given by scenarios."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rbcp.data import checks
from rbcp.data.assets import asset_names, listed
from rbcp.data.stores import Block, Opened, Store, open_store
from rbcp.data.stores.local import BLOCK_ENTRIES, ArrayStore
from rbcp.errors import InputError
from rbcp.support.arrays import Array, Indices, uniform


class Sample(NamedTuple):
    """Rows that stand for a store, with its sign. ``whole`` says that they are all of it, in order."""

    values: Array
    probabilities: Array
    whole: bool


class Scenarios:
    """Scenarios of asset returns: one row a scenario, one column an asset.

    Give exactly one of ``returns`` (a gain is positive), ``losses`` (a loss is positive) and
    ``prices`` (oldest first, unless the rows are labelled by dates; each step gives one simple
    return). Returns and losses are neither copied nor changed, so do not change them while this
    object or a result of it is in use. ``probabilities`` are equal unless given. ``names``
    replace the column labels; without either, assets are numbered from 0.

    A small matrix is checked for NaN and infinity here, a large one on the first pass of a solve.

    >>> Scenarios(returns=[[0.01, -0.02], [-0.03, 0.01], [0.02, 0.02]], names=["SPY", "TLT"])
    Scenarios(3 scenarios of 2 assets)
    """

    def __init__(
        self,
        *,
        returns: Any = None,
        losses: Any = None,
        prices: Any = None,
        probabilities: Any = None,
        names: Sequence[Hashable] | pd.Index | None = None,
    ) -> None:
        kinds = {"returns": returns, "losses": losses, "prices": prices}
        given = [kind for kind, data in kinds.items() if data is not None]
        if len(given) != 1:
            raise InputError("Give exactly one of returns=, losses= and prices=, to say what the numbers are.")
        self._kind = given[0]
        opened = open_store(kinds[self._kind], self._kind)
        self._names = asset_names(opened.columns if names is None else names, opened.store.shape[1])
        reordered = getattr(kinds[self._kind], "attrs", {}).get("reordered", False)  # As read_table marks it.
        if self._kind == "prices":
            order = checks.date_order(opened.index)
            reordered = reordered or order is not None
            opened, self._kind = _simple_returns(opened, self._names, order), "returns"
        self._store, _, self._index = opened
        self._checked = False
        if probabilities is not None and reordered:
            checks.require_labels(probabilities)
        if probabilities is not None and not self._store.adopt_probabilities(probabilities):
            checked = checks.check_probabilities(probabilities, self.shape[0], self._index)
            if checked.min() < checked.max():
                self._store.probabilities = checked
        if self.shape[0] * self.shape[1] <= 2 * BLOCK_ENTRIES:
            self._check_finite()
        checks.warn_of_shape(self.shape, self._names)
        checks.warn_of_prices(self._store.take(np.arange(min(self.shape[0], 64))), self._names, self._kind)

    @property
    def names(self) -> pd.Index:
        """The assets, in column order."""
        return self._names

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of scenarios and of assets."""
        return self._store.shape

    @property
    def probabilities(self) -> Array:
        """The probability of each scenario."""
        return self._store.probabilities

    @cached_property
    def expected_returns(self) -> Array:
        """The mean return of each asset."""
        means = np.sum(self._store.map(_weighted_sum), axis=0)
        self._require_finite(means)
        return -self._sign * means

    def to_frame(self) -> pd.DataFrame:
        """A copy of the scenarios, as returns."""
        returns = -self._sign * self._store.take(np.arange(self.shape[0]))
        return pd.DataFrame(returns, index=self._index, columns=self._names)

    def __repr__(self) -> str:
        return f"Scenarios({self.shape[0]:,} scenarios of {self.shape[1]:,} assets)"

    # What follows is for the oracles, not for users.

    @classmethod
    def _trusted(cls, losses: Array, probabilities: Array, scales: Array) -> "Scenarios":
        """Scenarios that rbcp derived from checked ones, so that a warning about them would only confuse."""
        market = cls.__new__(cls)
        market._kind, market._names, market._index = "losses", pd.RangeIndex(losses.shape[1]), None
        market._store, market._checked, market._scales = ArrayStore(losses), True, scales
        market._store.probabilities = probabilities
        return market

    @property
    def _sign(self) -> float:
        """What turns the stored numbers into losses."""
        return 1.0 if self._kind == "losses" else -1.0

    def _losses(self, exposures: Array) -> Array:
        """A portfolio's loss in every scenario, gathered in this process."""
        return self._store.project(self._sign * exposures).gather()

    @cached_property
    def _sample(self) -> Sample:
        rows, assets = self.shape
        count = max(rows // 100, 8 * assets, min(BLOCK_ENTRIES // assets, 8192))
        count = min(count, max(1 << 17, 8 * assets))
        if rows > 2 * count:
            values = self._store.sample(count)
            self._require_finite(values.sum())
            return Sample(values, np.array(uniform(len(values))), whole=False)
        self._check_finite()
        store = self._store
        values = store.values if isinstance(store, ArrayStore) else store.take(np.arange(rows))
        return Sample(np.asarray(values, dtype=np.float64), np.array(self.probabilities), whole=True)

    @cached_property
    def _scales(self) -> Array:
        values, probabilities, whole = self._sample
        if whole and not self._store.equally_likely:
            return np.sqrt(np.einsum("j,ji,ji->i", probabilities, values, values))
        return np.sqrt(np.einsum("ji,ji->i", values, values) / len(values))

    def _check_finite(self) -> None:
        if not self._checked:
            checks.check_finite(self._store, self._names, self._index, self._kind)
            self._checked = True

    def _require_finite(self, reduction: Any) -> None:
        """Explain a reduction over the data that came out as NaN or infinity."""
        if not np.isfinite(reduction).all():
            self._check_finite()
            raise InputError("The risk is not finite although the data is: rescale numbers this large.")


def _weighted_sum(block: Block) -> Array:
    return block.combine(np.ascontiguousarray(block.probabilities))


def _simple_returns(opened: Opened, names: pd.Index, order: Indices | None) -> Opened:
    store: Store = opened.store
    index = opened.index
    if store.shape[0] < 2:
        raise InputError("Prices need at least two rows to give a return.")
    checks.check_finite(store, names, index, "prices")
    prices = store.take(np.arange(store.shape[0]))
    if prices.min() <= 0:
        row, column = np.argwhere(prices <= 0)[0]
        raise InputError(
            f"The price of {listed([names[column]])} is {prices[row, column]:g} at row {row}, but prices must "
            "be positive. If these are returns, pass them as returns= (--returns on the command line)."
        )
    if index is not None and order is not None:
        prices, index = prices[order], index[order]
    returns = np.diff(prices, axis=0)
    returns /= prices[:-1]
    return Opened(ArrayStore(returns), opened.columns, None if index is None else index[1:])
