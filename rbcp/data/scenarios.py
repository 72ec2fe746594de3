"""A market given by scenarios."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rbcp.data import checks
from rbcp.data.assets import asset_names
from rbcp.data.dates import date_order
from rbcp.data.losses import LossMatrix
from rbcp.data.losses import Sample as Sample  # Pickles of release 6b3dccf look for it here.
from rbcp.data.prices import simple_returns
from rbcp.data.stores import Block, open_store
from rbcp.data.stores.extended import extended
from rbcp.data.stores.local import BLOCK_ENTRIES, ArrayStore
from rbcp.data.stresses import check_stresses, check_together, warn_of_percentages
from rbcp.errors import InputError
from rbcp.support.arrays import Array, Indices
from rbcp.support.pickling import PickledByName

# What only some markets have. All are plain values, so that a pickle names no more classes.
_EXTRAS = ("_from_prices", "_stresses", "_span")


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

    _stresses: tuple[Any, ...] | None = None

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
            opened, kind = simple_returns(opened, assets, order), "returns"
            self._from_prices = True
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
        checks.warn_of_contents(store, assets, index, kind, data)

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
        return pd.DataFrame(returns, index=row_labels(self), columns=self.names)

    def with_stress(self, stresses: Any, probability: Any = None) -> "Scenarios":
        """This market and some named scenarios. The others share, as before, the probability that these leave.

        ``stresses`` maps a name to moves by asset, or is a table with the stresses along one side and the assets
        along the other. A move is a loss if the market was given as losses, and otherwise a return. An asset that
        is left out does not move. ``probability`` is that of each stress, or a mapping by stress; a stress may
        also have its own, as if "probability" were an asset.

        >>> market = Scenarios(returns=[[0.01, 0.0], [-0.01, 0.02]], names=["SPY", "TLT"])
        >>> market.with_stress({"crash": {"SPY": -0.2}}, probability=0.1).probabilities.tolist()
        [0.45, 0.45, 0.1]
        """
        moves, chances = check_stresses(stresses, probability, self.names)
        unstressed, sign = self, self._matrix.sign
        returns = -sign * moves + 0.0
        if (returns < -1).any(axis=None):
            warn_of_percentages(returns, self._matrix.scales)
        if (earlier := stresses_of(self)) is not None:
            unstressed = earlier.unstressed
            returns, chances = pd.concat([earlier.returns, returns]), pd.concat([earlier.probabilities, chances])
        check_together(chances)
        first = loss_matrix(unstressed)
        store = extended(first.store, -sign * returns.to_numpy() + 0.0, chances.to_numpy())
        # The index labels the earlier rows alone, as a name among dates would turn each date into an object.
        market = scenarios_of(LossMatrix(store, first.kind, first.names, first.index))
        loss_matrix(market).checked = first.checked
        vars(market).update(self._extras(), _stresses=(unstressed, returns, chances))
        return market

    def __repr__(self) -> str:
        return f"Scenarios({self.shape[0]:,} scenarios of {self.shape[1]:,} assets)"

    def _extras(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name in _EXTRAS}

    def __getstate__(self) -> dict[str, Any]:
        # An array goes as itself, so that the pickle names no class of the stores.
        matrix, store = self._matrix, self._matrix.store
        state = {"_kind": matrix.kind, "_names": matrix.names, "_index": matrix.index, "_checked": matrix.checked}
        state |= self._extras()
        if type(store) is ArrayStore:
            return state | {"values": store.values, "probabilities": store.given_probabilities}
        return state | {"_store": store}

    def __setstate__(self, state: dict[str, Any]) -> None:
        store = state["_store"] if "_store" in state else ArrayStore(state["values"])
        if state.get("probabilities") is not None:
            store.probabilities = state["probabilities"]
        self._matrix = LossMatrix(store, state["_kind"], state["_names"], state["_index"])
        self._matrix.checked = state["_checked"]
        vars(self).update({name: state[name] for name in _EXTRAS if name in state})


class Stresses(NamedTuple):
    """The last rows of a market, as returns by stress and asset, and the market without them."""

    unstressed: Scenarios
    returns: pd.DataFrame
    probabilities: pd.Series


def from_prices(market: object) -> bool:
    """Whether its returns are ratios of prices less 1, and so known only to the last digit of 1."""
    return bool(vars(market).get("_from_prices"))


def stresses_of(market: object) -> Stresses | None:
    stresses = getattr(market, "_stresses", None)
    return None if stresses is None else Stresses(*stresses)


def row_labels(market: Scenarios, rows: Indices | None = None) -> pd.Index:
    """The labels of these scenarios, or of all: a date or the like, else a number; for a stress, its name."""
    index, stresses = loss_matrix(market).index, stresses_of(market)
    if index is None:
        index = pd.RangeIndex((market if stresses is None else stresses.unstressed).shape[0])
    if stresses is None:
        return index if rows is None else index[rows]
    rows = np.arange(market.shape[0]) if rows is None else rows
    labels, named = np.empty(len(rows), dtype=object), rows >= len(index)
    labels[~named] = index[rows[~named]].to_numpy(dtype=object)
    labels[named] = stresses.returns.index[rows[named] - len(index)].to_numpy(dtype=object)
    return pd.Index(labels, dtype=object, name=index.name)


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
