"""From orders to returns: trades, their costs, interest, and the drift of weights in between.

Amounts are fractions of wealth, and what they leave over is cash.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rbcp.backtesting.history import History
from rbcp.support.arrays import Array


@dataclass(frozen=True)
class Terms:
    """The cost of trading each asset, and what cash earns and a loan costs over each row."""

    history: History
    costs: Array
    lending: Array
    borrowing: Array


class Ledger:
    """One book, in cash at the close of row ``start``. ``returns`` and ``holdings`` cover the rows up to ``end``.

    An order for an asset that is closed waits until it has a price again, or until the next order.
    ``trades`` has the turnover and the cost at each row where there was one.
    """

    def __init__(self, terms: Terms, start: int, end: int) -> None:
        self._terms, self._start, self._row = terms, start, start
        self.held = np.zeros(len(terms.history.names))
        self.returns = np.zeros(end - start)
        self.holdings = np.zeros((end - start, len(self.held)))
        self.trades: dict[int, tuple[float, float]] = {}
        self.ruined: int | None = None
        self._orders: deque[tuple[int, Array]] = deque()
        # The weights to which an unfinished order has drifted, and the assets that it waits for.
        self._aim, self._waiting = self.held, np.zeros(len(self.held), dtype=bool)

    @property
    def expected(self) -> Array:
        """The holdings, or the latest order if it is still to be carried out."""
        return self._orders[-1][1] if self._orders else self.held

    def order(self, row: int, target: Array) -> None:
        """Trade to ``target`` at the close of ``row``, which is later than that of any order before."""
        self._orders.append((row, target))

    def advance(self, row: int) -> None:
        """Keep the books up to the close of ``row``, before its trades."""
        history = self._terms.history
        while self._row < row and self.ruined is None:
            if self._orders and self._orders[0][0] == self._row:
                self._trade(self._orders.popleft()[1] * history.listed[self._row])
            elif (self._waiting & ~history.closed[self._row]).any():
                self._trade(self._aim)
            self._hold(self._next_stop(row))

    def _next_stop(self, row: int) -> int:
        """The first row up to this one with an order, a delisting, or a price that an order waits for."""
        history, stop = self._terms.history, min(row, self._orders[0][0]) if self._orders else row
        if stop == self._row + 1:
            return stop
        rows = slice(self._row + 1, stop)
        watched = (self.held != 0) | (self._waiting.any() & (self._aim != 0))
        events = ((watched & ~history.listed[rows]) | (self._waiting & ~history.closed[rows])).any(axis=1)
        return rows.start + int(np.argmax(events)) if events.any() else stop

    def _trade(self, aim: Array) -> None:
        closed = self._terms.history.closed[self._row]
        trades = np.abs(_around(aim, self.held, closed) - self.held)
        cost = float(trades @ self._terms.costs)
        self.trades[self._row] = float(trades.sum()), cost
        self._aim, self._waiting = aim, closed & (aim != self.held)
        # What cannot be sold pays none of the costs, so it is a larger part of what they leave.
        self.held = _around(aim, self.held / (1 - cost) if cost < 1 else self.held, closed)

    def _hold(self, stop: int) -> None:
        growth, weights = self._drift(self.held, stop)
        growth[0] *= max(1 - self.trades.get(self._row, (0.0, 0.0))[1], 0.0)
        listed = self._terms.history.listed[stop]
        if self._waiting.any():
            self._aim = self._drift(self._aim, stop)[1][-1] * listed
        if (lost := growth < 1e-12).any():
            growth = np.append(growth[: np.argmax(lost)], 0.0)
            self.ruined = self._row + len(growth)
        rows = slice(self._row - self._start, self._row - self._start + len(growth))
        self.returns[rows], self.holdings[rows] = growth - 1, weights[: len(growth)]
        self.held, self._row = weights[-1] * listed * (self.ruined is None), stop

    def _drift(self, weights: Array, stop: int) -> tuple[Array, Array]:
        """The growth of wealth over each row up to ``stop``, and the weights at every close from this one on."""
        terms, rows, cash = self._terms, slice(self._row + 1, stop + 1), 1 - weights.sum()
        values = np.cumprod(np.vstack([weights, 1 + terms.history.returns[rows]]), axis=0)
        interest = (terms.lending if cash > 0 else terms.borrowing)[rows]
        wealth = values.sum(axis=1) + np.cumprod(np.concatenate([[cash], 1 + interest]))
        divisor = np.where(wealth > 0, wealth, np.inf)
        return wealth[1:] / divisor[:-1], values / divisor[:, None]


def _around(aim: Array, held: Array, closed: NDArray[np.bool_]) -> Array:
    """The aim, with the closed assets as they are held. The others shrink if the book would be larger than the aim.

    >>> _around(np.array([0.5, 0.5]), np.array([0.75, 0.25]), np.array([True, False])).tolist()
    [0.75, 0.25]
    """
    if not closed.any():
        return aim
    room, wanted = np.abs(aim).sum() - np.abs(held[closed]).sum(), np.abs(aim[~closed]).sum()
    return np.where(closed, held, aim * (min(max(room, 0.0) / wanted, 1.0) if wanted else 0.0))
