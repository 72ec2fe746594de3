"""One strategy's decisions over a run of dates: the unit of work, in this process or another."""

import itertools
import math
import threading
import traceback
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rbcp.backtesting.strategies import Strategy
from rbcp.backtesting.window import Mandate, Window
from rbcp.data.assets import Market, finite_by_asset
from rbcp.data.frames import to_pandas
from rbcp.errors import Error, InputError, MissingExtraError
from rbcp.results.result import Decomposition, market_of
from rbcp.risk.measure import RiskMeasure
from rbcp.support.arrays import Array, Indices
from rbcp.support.threads import single_threaded_blas

# Catching warnings changes the state of the interpreter, which backtests in several threads would tangle.
_CATCHING = threading.RLock()


class Slot(NamedTuple):
    """A date of decision: its window runs from row ``first`` to ``row`` over these ``columns``."""

    first: int
    row: int
    columns: Indices


class Decision(NamedTuple):
    """Weights of the slot's columns, or None with the ``error`` and its ``message``.

    ``market`` and ``measure`` are those in which to take risk shares, if they were asked for.
    """

    slot: Slot
    weights: Array | None
    gap: float = math.nan
    market: Market | None = None
    measure: RiskMeasure | None = None
    error: str = ""
    message: str = ""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Task:
    """``returns`` and ``dates`` have the rows that the slots need, from row ``offset`` on."""

    label: str
    strategy: Strategy
    mandate: Mandate
    slots: Sequence[Slot]
    returns: Array
    dates: pd.Index
    offset: int
    keep_markets: bool

    def __iter__(self) -> Iterator[Decision]:
        """Decide in date order, each solve starting from the one before."""
        previous = None
        for before, slot in itertools.pairwise([self.slots[0], *self.slots]):
            with _CATCHING, warnings.catch_warnings(record=True) as caught, single_threaded_blas():
                warnings.simplefilter("always")
                try:
                    decision, previous = self._decide(slot, slot.row - before.row, previous)
                except KeyboardInterrupt:
                    # An interrupted solve is a NotConvergedError too, but neither a failure nor a result.
                    raise KeyboardInterrupt from None
                except (MissingExtraError, MemoryError):
                    raise
                except Exception as exc:
                    decision = Decision(slot, None, error=type(exc).__name__, message=_describe(exc))
            notes = (str(note.message) for note in caught if issubclass(note.category, UserWarning | RuntimeWarning))
            yield decision._replace(notes=tuple(dict.fromkeys(notes)))

    def _decide(
        self, slot: Slot, elapsed: int, previous: Decomposition | None
    ) -> tuple[Decision, Decomposition | None]:
        if not slot.columns.size:
            raise InputError("No asset of the universe has a price at this date and a whole window before it.")
        rows = slice(slot.first - self.offset, slot.row + 1 - self.offset)
        returns = np.take(self.returns[rows], slot.columns, axis=1)
        window = Window(returns, self.dates[rows], slot.row, slot.columns, self.mandate, elapsed)
        answer = self.strategy.rule(window, previous)
        portfolio = answer if isinstance(answer, Decomposition) else None
        weights = _weights(answer if portfolio is None else portfolio.weights, window.names)
        decision = Decision(slot, weights, getattr(portfolio, "gap", math.nan))
        if self.keep_markets:
            market = None if portfolio is None else market_of(portfolio)
            if portfolio is not None and market is not None and portfolio.weights.index.equals(window.names):
                decision = decision._replace(market=market, measure=portfolio.measure)
            else:
                decision = decision._replace(market=window.market, measure=self.mandate.measure)
        return decision, portfolio


def _weights(answer: Any, names: pd.Index) -> Array:
    if answer is None:
        raise InputError("The strategy returned None. Return weights, or a result of rbcp.solve.")
    weights = np.array(finite_by_asset(to_pandas(answer), names, "weights of the strategy", default=0.0))
    if weights.sum() > 1 + 1e-6:
        warnings.warn("The weights sum to more than 1, so the rest is borrowed.", stacklevel=1)
    return weights


def _describe(exc: Exception) -> str:
    """Our own errors explain themselves. For any other, the place is needed too."""
    if isinstance(exc, Error):
        return str(exc)
    frames = list(traceback.walk_tb(exc.__traceback__))
    outside = [pair for pair in frames if not pair[0].f_globals.get("__name__", "").startswith("rbcp.")]
    frame, line = outside[0] if outside else frames[-1]
    return f"{exc} (in {frame.f_code.co_name}, line {line})"
