"""A market given by scenarios."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rbcp.data import checks
from rbcp.data.assets import asset_names, listed
from rbcp.data.dates import date_order
from rbcp.data.losses import LossMatrix
from rbcp.data.losses import Sample as Sample  # Pickles of release 6b3dccf look for it here.
from rbcp.data.stores import Block, Opened, Store, open_store
from rbcp.data.stores.local import BLOCK_ENTRIES, ArrayStore
from rbcp.errors import InputError
from rbcp.support.arrays import Array, Indices
from rbcp.support.pickling import PickledByName


class Scenarios(PickledByName):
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
        kind, data = given[0], kinds[given[0]]
        opened = open_store(data, kind)
        assets = asset_names(opened.columns if names is None else names, opened.store.shape[1])
        reordered = getattr(data, "attrs", {}).get("reordered", False)  # As read_table marks it.
        if kind == "prices":
            order = date_order(opened.index)
            reordered = reordered or order is not None
            opened, kind = _simple_returns(opened, assets, order), "returns"
        store, _, index = opened
        self._matrix = LossMatrix(store, kind, assets, index)
        if probabilities is not None and reordered:
            checks.require_labels(probabilities)
        if probabilities is not None and not store.adopt_probabilities(probabilities):
            checked = checks.check_probabilities(probabilities, self.shape[0], index)
            if checked.min() < checked.max():
                store.probabilities = checked
        if self.shape[0] * self.shape[1] <= 2 * BLOCK_ENTRIES:
            self._matrix.check_finite()
        checks.warn_of_shape(self.shape, assets)
        checks.warn_of_prices(store.take(np.arange(min(self.shape[0], 64))), assets, kind)

    @property
    def names(self) -> pd.Index:
        """The assets, in column order."""
        return self._matrix.names

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of scenarios and of assets."""
        return self._matrix.store.shape

    @property
    def probabilities(self) -> Array:
        """The probability of each scenario."""
        return self._matrix.store.probabilities

    @cached_property
    def expected_returns(self) -> Array:
        """The mean return of each asset."""
        means = np.sum(self._matrix.store.map(_weighted_sum), axis=0)
        self._matrix.require_finite(means)
        return -self._matrix.sign * means

    def to_frame(self) -> pd.DataFrame:
        """A copy of the scenarios, as returns."""
        returns = -self._matrix.sign * self._matrix.store.take(np.arange(self.shape[0]))
        return pd.DataFrame(returns, index=self._matrix.index, columns=self.names)

    def __repr__(self) -> str:
        return f"Scenarios({self.shape[0]:,} scenarios of {self.shape[1]:,} assets)"

    def __getstate__(self) -> dict[str, Any]:
        # An array goes as itself, so that the pickle names no class of the stores.
        matrix, store = self._matrix, self._matrix.store
        state = {"_kind": matrix.kind, "_names": matrix.names, "_index": matrix.index, "_checked": matrix.checked}
        if type(store) is ArrayStore:
            return state | {"values": store.values, "probabilities": store.given_probabilities}
        return state | {"_store": store}

    def __setstate__(self, state: dict[str, Any]) -> None:
        store = state["_store"] if "_store" in state else ArrayStore(state["values"])
        if state.get("probabilities") is not None:
            store.probabilities = state["probabilities"]
        self._matrix = LossMatrix(store, state["_kind"], state["_names"], state["_index"])
        self._matrix.checked = state["_checked"]


def loss_matrix(market: Scenarios) -> LossMatrix:
    """The one way into scenarios for the rest of the package."""
    return market._matrix


def scenarios_of(matrix: LossMatrix) -> Scenarios:
    """Scenarios that rbcp derived from checked ones, so that a warning about them would only confuse."""
    market = Scenarios.__new__(Scenarios)
    market._matrix = matrix
    return market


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
