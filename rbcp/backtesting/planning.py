"""Before any decision: the first date, each date's window and assets, and the tasks that they make."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rbcp.backtesting.account import Dealing
from rbcp.backtesting.dates import rows_between
from rbcp.backtesting.decisions import Task
from rbcp.backtesting.history import History
from rbcp.backtesting.leverage import Leverage
from rbcp.backtesting.mandate import Mandate
from rbcp.backtesting.strategies import Strategy
from rbcp.backtesting.universe import Universe, membership
from rbcp.backtesting.window import Slot
from rbcp.backtesting.years import Calendar
from rbcp.errors import InputError
from rbcp.results.text import plain
from rbcp.support.arrays import Array, Indices

# Warm starts run through this many dates. It is a constant so that no weight depends, even in its last
# digit, on the number of processes or on how many dates follow.
DATES_IN_A_TASK = 16


def first_decision(dates: pd.Index, starts: Indices, window: int | str, first_date: Any, lag: int) -> int:
    if starts[:-1].max(initial=-1) < 0:
        length = window if starts[-1] == -1 and isinstance(window, str) else f"{len(dates) - starts[-1]:,} rows"
        raise InputError(
            f"A window of {length} leaves nothing to test: the data has {len(dates):,} returns. "
            "Choose a shorter window= (--window), or give a longer history."
        )
    earliest = int(np.argmax(starts >= 0))
    if first_date is None or earliest + 1 + lag >= len(dates):
        return earliest
    if not (rows := rows_between(dates, first_date, None, "first_date")):
        raise InputError(f"The first date, {plain(first_date)}, is after the data ends on {plain(dates[-1])}.")
    if rows.start < (needed := earliest + 1 + lag):
        raise InputError(
            f"The first date, {plain(first_date)}, has {rows.start:,} returns before it but the window "
            f"{'and the lag need' if lag else 'needs'} {needed:,}. Begin on {plain(dates[needed])} or later, or choose "
            "a shorter window."
        )
    return rows.start - 1 - lag


def make_slots(
    history: History,
    calendar: Calendar,
    rows: Indices,
    starts: Indices,
    rates: Array,
    growing: bool,
    universe: Universe | None,
) -> Iterator[Slot]:
    for row, allowed in zip(rows.tolist(), membership(universe, history.dates[rows], history.names), strict=True):
        columns = np.flatnonzero(allowed & history.seasoned(starts[row], row))
        first = history.common_start(row, columns) if growing else int(starts[row])
        yield Slot(first, row, columns, calendar.periods_per_year(first, row), float(rates[row]))


def make_tasks(
    label: str, strategy: Strategy, mandate: Mandate, leverage: Leverage, dealing: Dealing, slots: list[Slot]
) -> Iterator[Task]:
    history, booked = dealing.terms.history, strategy.holdings or (strategy.constrained and mandate.follows_book)
    size = len(slots) if strategy.recursive or booked else DATES_IN_A_TASK
    closed = history.closed if history.closed.any() else None
    for start in range(0, len(slots), size):
        run = slots[start : start + size]
        rows = slice(min(slot.first for slot in run), run[-1].row + 1)
        yield Task(
            label=label,
            strategy=strategy,
            mandate=mandate,
            leverage=leverage,
            slots=run,
            returns=history.returns[rows],
            closed=None if closed is None else closed[rows],
            dates=history.dates[rows],
            offset=rows.start,
            keep_markets=dealing.threshold is not None,
            dealing=dealing if booked else None,
        )
