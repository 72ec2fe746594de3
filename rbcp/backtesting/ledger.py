"""From decisions to returns: trades, their costs, and the drift of weights in between."""

import numpy as np

from rbcp.backtesting.decisions import Decision
from rbcp.backtesting.history import History
from rbcp.portfolios import gini
from rbcp.solving.decomposition import decompose
from rbcp.support.arrays import Array, Indices


class Ledger:
    """One strategy's account. Give ``enter`` each decision in date order.

    ``returns``, ``holdings`` and ``concentration`` have a row for each period after the first decision;
    the other arrays have one for each decision. Amounts are fractions of wealth, and the rest is cash.
    """

    def __init__(self, history: History, rows: Indices, rates: Array, cash_return: float, threshold: float | None):
        self._history, self._rates, self._cash_return, self._threshold = history, rates, cash_return, threshold
        self._rows = [*rows.tolist(), len(history.dates) - 1]
        periods, assets = self._rows[-1] - self._rows[0], len(history.names)
        self.returns = np.zeros(periods)
        self.holdings = np.zeros((periods, assets))
        self.concentration = np.full(periods, np.nan)
        self.targets = np.full((len(rows), assets), np.nan)
        self.turnover = np.zeros(len(rows))
        self.costs = np.zeros(len(rows))
        self.gaps = np.full(len(rows), np.nan)
        self.failed = np.zeros(len(rows), dtype=bool)
        self.ruined: int | None = None
        self._entered = 0
        self._held = np.zeros(assets)
        self._bought: Indices | None = None
        self._ginis = np.full(len(rows), np.nan)
        self._gini = np.nan

    def enter(self, decision: Decision) -> None:
        """Trade, unless the decision failed or the drift is small, and hold until the next one."""
        entry, columns = self._entered, decision.slot.columns
        self._entered += 1
        self.gaps[entry], self.failed[entry] = decision.gap, decision.weights is None
        if decision.weights is not None:
            self.targets[entry] = 0.0
            self.targets[entry, columns] = decision.weights
            if decision.weights.any():
                self._ginis[entry] = gini(np.abs(decision.weights))
        if self.ruined is not None:
            return
        if decision.weights is not None and self._must_trade(decision):
            trades = np.abs(self.targets[entry] - self._held)
            self.turnover[entry], self.costs[entry] = trades.sum(), trades @ self._rates
            self._held, self._bought = self.targets[entry], columns
            self._gini = self._ginis[entry]
        self._hold(self._rows[entry], self._rows[entry + 1], self.costs[entry])

    def buy_and_hold(self, entry: int, end: int) -> tuple[Array, float]:
        """The returns up to row ``end`` of one decision's target, bought with cash, and its Gini index."""
        target = self.targets[entry]
        returns, _ = self._drift(target, self._rows[entry], end, float(np.abs(target) @ self._rates))
        return returns, self._ginis[entry]

    def _must_trade(self, decision: Decision) -> bool:
        columns = decision.slot.columns
        if self._threshold is None or self._bought is None or not np.array_equal(columns, self._bought):
            return True
        assert decision.market is not None
        assert decision.weights is not None
        held, wanted = self._held[columns], decision.weights
        # Shares are blind to the size of the portfolio, so a change of its net or gross size is a drift of its own.
        net, gross = held.sum() - wanted.sum(), np.abs(held).sum() - np.abs(wanted).sum()
        if max(abs(net), abs(gross)) > self._threshold + 1e-9:
            return True
        # Both come from decompose: at a kink the solver's shares are those of another subgradient.
        now, then = (
            decompose(decision.market, weights, decision.measure).shares.to_numpy() for weights in (held, wanted)
        )
        return not np.abs(now - then).max() <= self._threshold

    def _hold(self, start: int, end: int, cost: float) -> None:
        returns, weights = self._drift(self._held, start, end, cost)
        stop = start + len(returns)
        rows, quoted = slice(start - self._rows[0], stop - self._rows[0]), self._history.lasting(start, stop)
        self.returns[rows], self.concentration[rows] = returns, self._gini
        # A position counts as cash through a period that ends without a price, and is cashed if the last one does.
        self.holdings[rows] = weights[:-1] * quoted
        self._held = weights[-1] * quoted[-1]
        if returns[-1] == -1:
            self.ruined = stop

    def _drift(self, weights: Array, start: int, end: int, cost: float) -> tuple[Array, Array]:
        """The returns from the close of row ``start`` to that of ``end``, and the weights at every close.

        They stop early, at a return of -1, if nothing is left.
        """
        earned = self._history.returns[start + 1 : end + 1] * self._history.lasting(start, end)
        values = np.cumprod(np.vstack([weights, 1 + earned]), axis=0)
        wealth = values.sum(axis=1) + (1 - weights.sum()) * (1 + self._cash_return) ** np.arange(len(values))
        growth = np.divide(wealth[1:], wealth[:-1], out=np.zeros(end - start), where=wealth[:-1] > 0)
        growth[0] *= max(1 - cost, 0.0)
        if (lost := growth < 1e-12).any():
            last = int(np.argmax(lost))
            growth, values, wealth = growth[: last + 1], values[: last + 2], wealth[: last + 2]
            growth[-1], wealth[-1] = 0.0, np.inf
        return growth - 1, values / wealth[:, None]
