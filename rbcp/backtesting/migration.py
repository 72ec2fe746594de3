"""Backtests that earlier releases pickled."""

from typing import Any

import numpy as np

from rbcp.backtesting.ledger import Terms
from rbcp.backtesting.years import Calendar


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of today. The first release kept its ledgers, and neither forecast risk shares nor ``c``."""
    if "_ledgers" not in state:
        return state
    state = dict(state)
    history, ledgers = state.pop("_history"), {label: vars(one) for label, one in state.pop("_ledgers").items()}
    cash = np.full(len(history.dates), state.pop("_cash_return"))
    return state | {
        "c": state["gaps"].iloc[:, :0],
        "_terms": Terms(history, next(iter(ledgers.values()))["_rates"], cash, cash),
        "_calendar": Calendar(history.dates, state["periods_per_year"]),
        "_ginis": {label: ledger["_ginis"] for label, ledger in ledgers.items()},
        "_concentration": {label: ledger["concentration"] for label, ledger in ledgers.items()},
        "_shares": {label: weights * np.nan for label, weights in state["weights"].items()},
    }
