"""Scenarios as the engine reads them: a matrix of losses."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rbcp.data import checks
from rbcp.data.stores import Store
from rbcp.data.stores.local import BLOCK_ENTRIES, ArrayStore
from rbcp.errors import InputError
from rbcp.support.arrays import Array, Indices, uniform


class Sample(NamedTuple):
    """Rows that stand for a store, with its sign. ``whole`` says that they are all of it, in order."""

    values: Array
    probabilities: Array
    whole: bool


def _root_mean_squares(values: Array) -> Array:
    squares = ArrayStore(values).map(lambda block: np.einsum("ji,ji->i", block.values, block.values))
    return np.sqrt(np.sum(squares, axis=0) / len(values))


class LossMatrix:
    """``sign`` times the numbers in ``store``, which are returns or losses as ``kind`` says.

    ``names`` label the columns and ``index`` the rows. ``checked`` says that all numbers are known to be finite.
    """

    def __init__(self, store: Store, kind: str, names: pd.Index, index: pd.Index | None) -> None:
        self.store, self.kind, self.names, self.index = store, kind, names, index
        self.sign = 1.0 if kind == "losses" else -1.0
        self.checked = False
        self._known_scales: Array | None = None

    def portfolio(self, exposures: Array) -> Array:
        """A portfolio's loss in every scenario, gathered in this process."""
        return self.store.project(self.sign * exposures).gather()

    def rows(self, indices: Indices | None = None) -> Array:
        """A new array of the assets' losses in these scenarios, which ascend, or in all."""
        return self.sign * self.store.take(np.arange(self.store.shape[0]) if indices is None else indices)

    @cached_property
    def sample(self) -> Sample:
        """Enough rows to guide a solve."""
        store, (rows, assets) = self.store, self.store.shape
        count = max(rows // 100, 8 * assets, min(BLOCK_ENTRIES // assets, 8192))
        # A band must allow for the sample's error, and so has about rows / sqrt(count) rows. This keeps the two alike.
        count = min(count, max(1 << 17, 8 * assets, round(rows ** (2 / 3))))
        if rows > 2 * count:
            values = store.sample(count)
            self.require_finite(values.sum())
            return Sample(values, np.array(uniform(len(values))), whole=False)
        values = store.values if isinstance(store, ArrayStore) else store.take(np.arange(rows))
        values = np.asarray(values, dtype=np.float64)
        if store.equally_likely and not self.checked:  # The check rides on the pass for the scales.
            self._known_scales = _root_mean_squares(values)
            self.checked = bool(np.isfinite(self._known_scales).all())
        self.check_finite()
        return Sample(values, np.array(store.probabilities), whole=True)

    @cached_property
    def scales(self) -> Array:
        """A typical size of each asset's loss; zero for an asset that seems never to move."""
        values, probabilities, whole = self.sample
        if whole and not self.store.equally_likely:
            return np.sqrt(np.einsum("j,ji,ji->i", probabilities, values, values))
        return _root_mean_squares(values) if self._known_scales is None else self._known_scales

    def check_finite(self) -> None:
        """Refuse a NaN or an infinity. It takes a pass, once."""
        if not self.checked:
            checks.check_finite(self.store, self.names, self.index, self.kind)
            self.checked = True

    def require_finite(self, reduction: Any) -> None:
        """Explain a reduction over the data that came out as NaN or infinity."""
        if not np.isfinite(reduction).all():
            self.check_finite()
            raise InputError("The risk is not finite although the data is: rescale numbers this large.")
