"""Scenarios resampled from history. Whole rows are drawn, which keeps the dependence between assets."""

import numpy as np
import pandas as pd

from rbcp.data.checks import check_count
from rbcp.markets.model import FitError, Model, compound
from rbcp.support.arrays import Array


class BlockBootstrap(Model):
    """Paths joined from runs of ``block`` consecutive periods, which keeps their dependence in time.

    A run may begin anywhere and wraps from the newest row to the oldest, so every row is equally likely.
    """

    def __init__(self, block: int = 20) -> None:
        self.block = check_count(block, "The block length", floats=True)

    def _fit(self, returns: Array, names: pd.Index) -> None:
        if len(returns) < self.block:
            raise FitError(f"Blocks of {self.block} periods do not fit in {len(returns)} rows. Use a shorter block.")
        self._history = returns

    def _draw(self, rows: int, generator: np.random.Generator, horizon: int = 1) -> Array:
        length = len(self._history)
        runs = [range(min(self.block, horizon - begun)) for begun in range(0, horizon, self.block)]
        starts = (generator.integers(length, size=rows) for _ in runs)
        return compound(
            self._history[(start + step) % length] for start, run in zip(starts, runs, strict=True) for step in run
        )

    def __repr__(self) -> str:
        return f"BlockBootstrap(block={self.block})"


class Historical(BlockBootstrap):
    """Each period of a path is a row of history, drawn independently and with replacement.

    >>> Historical().fit([[0.5, -0.5]]).sample(1, horizon=2).to_frame().to_numpy().tolist()
    [[1.25, -0.75]]
    """

    def __init__(self) -> None:
        super().__init__(block=1)

    def __repr__(self) -> str:
        return "Historical()"
