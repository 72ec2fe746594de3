"""One strategy's account: its decisions, and the orders that they give."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rbcp.backtesting.ledger import Ledger, Terms
from rbcp.backtesting.window import Slot
from rbcp.data.assets import Market
from rbcp.portfolios import gini
from rbcp.risk.measure import RiskMeasure
from rbcp.solving.decomposition import decompose
from rbcp.support.arrays import Array, Indices


class Decision(NamedTuple):
    """Weights and risk ``shares`` of the slot's columns, or None with the ``error`` and its ``message``.

    ``market`` and ``measure`` are those in which a threshold takes risk shares. ``c`` is that of a tactical rule.
    """

    slot: Slot
    weights: Array | None
    gap: float = math.nan
    shares: Array | None = None
    c: float = math.nan
    market: Market | None = None
    measure: RiskMeasure | None = None
    error: str = ""
    message: str = ""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Dealing:
    """Decisions fall at the close of ``rows``, and trades ``lag`` rows later if the drift passes the threshold."""

    terms: Terms
    rows: Indices
    lag: int
    threshold: float | None


class Account:
    """Give ``enter`` each decision in date order. The arrays have a row for each."""

    def __init__(self, dealing: Dealing) -> None:
        history, count = dealing.terms.history, len(dealing.rows)
        self._dealing, self._end = dealing, len(history.dates) - 1
        self.ledger = Ledger(dealing.terms, int(dealing.rows[0]) + dealing.lag, self._end)
        self.targets, self.shares = np.full((2, count, len(history.names)), np.nan)
        self.gaps, self.c, self.ginis = np.full((3, count), np.nan)
        self.ordered = np.zeros(count, dtype=bool)
        self._entered = 0
        self._bought: Indices | None = None

    def holdings(self, row: int) -> Array:
        """The book that a decision at this close starts from."""
        self.ledger.advance(row)
        return self.ledger.expected

    def enter(self, decision: Decision) -> None:
        """Place an order, unless the decision failed or the drift is small."""
        entry, slot = self._entered, decision.slot
        self._entered += 1
        self.gaps[entry], self.c[entry] = decision.gap, decision.c
        for table, values in ((self.targets, decision.weights), (self.shares, decision.shares)):
            if values is not None:
                table[entry] = 0.0
                table[entry, slot.columns] = values
        if decision.weights is not None and decision.weights.any():
            self.ginis[entry] = gini(np.abs(decision.weights))
        if decision.weights is not None and self._must_trade(decision):
            self.ledger.order(slot.row + self._dealing.lag, self.targets[entry])
            self.ordered[entry], self._bought = True, slot.columns
        if self._entered == len(self.targets):
            self.ledger.advance(self._end)

    def concentration(self) -> Array:
        """For each period, the Gini index of the target that was last bought."""
        due = self._dealing.rows + self._dealing.lag
        closes = np.arange(due[0], self._end)
        ginis = np.concatenate([[np.nan], self.ginis[self.ordered]])[due[self.ordered].searchsorted(closes, "right")]
        return np.where(closes < (self.ledger.ruined or self._end), ginis, np.nan)

    def _must_trade(self, decision: Decision) -> bool:
        columns, threshold = decision.slot.columns, self._dealing.threshold
        if threshold is None or self._bought is None or not np.array_equal(columns, self._bought):
            return True
        assert decision.market is not None
        assert decision.weights is not None
        held, wanted = self.holdings(decision.slot.row)[columns], decision.weights
        # Shares are blind to the size of the portfolio, so a change of its net or gross size is a drift of its own.
        net, gross = held.sum() - wanted.sum(), np.abs(held).sum() - np.abs(wanted).sum()
        if max(abs(net), abs(gross)) > threshold + 1e-9:
            return True
        # Both come from decompose: at a kink the solver's shares are those of another subgradient.
        now, then = (
            decompose(decision.market, weights, decision.measure).shares.to_numpy() for weights in (held, wanted)
        )
        return not np.abs(now - then).max() <= threshold
