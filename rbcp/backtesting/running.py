"""``backtest``: check the arguments, make every decision, and keep the accounts."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
import pandas as pd

from rbcp import errors
from rbcp.backtesting.dates import rows_between, schedule, window_rows
from rbcp.backtesting.decisions import Slot, Task
from rbcp.backtesting.history import History, make_history
from rbcp.backtesting.ledger import Ledger
from rbcp.backtesting.record import Backtest, Remark, make_backtest
from rbcp.backtesting.spreading import run_tasks
from rbcp.backtesting.strategies import Given, Strategy, make_model, make_strategies
from rbcp.backtesting.universe import Universe, membership
from rbcp.backtesting.window import BY_NAME, Mandate
from rbcp.data.assets import ByAsset, Market, finite_by_asset, listed
from rbcp.data.calendar import periods_a_year
from rbcp.data.checks import check_count
from rbcp.engine.limits import Constraint
from rbcp.engine.problem import check_budgets
from rbcp.errors import InputError
from rbcp.markets import Model
from rbcp.results.text import plain
from rbcp.risk.measure import RiskMeasure, check_number
from rbcp.risk.shortfall import ExpectedShortfall
from rbcp.solving.stating import check_constraints
from rbcp.support.arrays import Array, Indices

# Warm starts run through this many dates. It is a constant so that no weight depends, even in its last
# digit, on the number of processes or on how many dates follow.
DATES_IN_A_TASK = 16


def backtest(
    strategies: Given | Iterable[Given] | Mapping[str, Given] = "risk-budgeting",
    *,
    prices: Any = None,
    returns: Any = None,
    measure: RiskMeasure | None = None,
    budgets: ByAsset | None = None,
    constraints: Sequence[Constraint] = (),
    window: int | str = "5y",
    growing: bool = False,
    rebalance: int | str | Iterable[Any] = "monthly",
    first_date: Any = None,
    universe: Universe | None = None,
    costs: ByAsset = 0.0,
    threshold: float | None = None,
    model: str | Model | None = None,
    scenarios: int = 1000,
    horizon: int = 5,
    seed: int = 0,
    risk_free: float = 0.0,
    periods_per_year: float | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Backtest:
    """Run strategies over a history. Each decides at a close, on returns up to it, and earns from the next row.

    Args:
        strategies: a name such as ``"sdrp"``, a function from a window's returns (a DataFrame) to weights, a
            list of these, or a mapping of labels to them. The default is historical ES parity.
        prices: one row a date and one column an asset, with NaN where it is not listed. Or give ``returns``.
        returns: simple returns, laid out alike.
        measure: the risk that is budgeted, ``ExpectedShortfall(0.95)`` by default.
        budgets: as in ``solve``; those of the assets present at a date are rescaled.
        constraints: as in ``solve``, for the built-in strategies that optimise.
        window: the returns behind a decision: a number of rows, or years or months as in ``"5y"``, ``"18m"``.
        growing: use all the history that the assets share, of which ``window`` is then the least.
        rebalance: ``"daily"``, ``"weekly"``, ``"monthly"``, ``"quarterly"``, ``"yearly"``, rows, or a list of dates.
        first_date: the first date whose return counts; by default the one after the first whole window.
        universe: the assets allowed at each date: a table of true and false, a mapping, or a function of the date.
        costs: the fraction of each amount traded that is lost, for all assets or by asset.
        threshold: trade only once some asset's share of risk is further than this from the target's.
        model: a market model or its name, on whose scenarios ``"risk-budgeting"`` then solves.
        scenarios: how many a model simulates at each date.
        horizon: the rows over which a simulated return compounds.
        seed: of the simulations.
        risk_free: the yearly rate that cash earns and that Sharpe ratios deduct.
        periods_per_year: the rows in a year, if the dates do not tell.
        workers: the number of processes. By default, all cores once that pays, but one for a user's function.
        progress: show a bar on standard error.

    A window that fails leaves the holdings as they are. It is listed in ``failures`` and warned of; if no
    window at all succeeds, the first one's error is raised.

    >>> returns = [[0.0, 0.0], [0.0, 0.0], [1.0, 0.0], [-0.5, 0.0]]
    >>> backtest("ew", returns=returns, window=2, periods_per_year=12).wealth["ew"].round(9).tolist()
    [1.0, 1.5, 1.125]
    """
    if hasattr(strategies, "shape"):
        raise InputError("The first argument names the strategies. Pass the data as prices= or returns=.")
    history = make_history(prices, returns)
    names, year = history.names, periods_a_year(history.dates, periods_per_year)
    if measure is not None and not isinstance(measure, RiskMeasure):
        raise InputError(f"The measure must be an object such as rbcp.ExpectedShortfall(0.95), not {measure!r}.")
    mandate = Mandate(
        names=names,
        measure=ExpectedShortfall() if measure is None else measure,
        budgets=check_budgets(budgets, names),
        constraints=_constraints(constraints, names),
        model=make_model(model),
        scenarios=check_count(scenarios, "scenarios", least=2),
        horizon=check_count(horizon, "horizon"),
        seed=check_count(seed, "seed", least=0),
        periods_per_year=year,
        cash_return=(1 + _fraction(risk_free, "risk_free", least=-0.5)) ** (1 / year) - 1,
    )
    chosen = make_strategies(strategies, mandate)
    rates, length = _cost_rates(costs, names), window_rows(window, year)
    threshold = None if threshold is None else _fraction(threshold, "The threshold")
    workers = None if workers is None else check_count(workers, "workers")
    rows = schedule(history.dates, rebalance, _first_decision(history, length, first_date), year)
    slots = _slots(history, rows, length, growing, universe)

    tasks = list(_tasks(chosen, mandate, history, slots, keep_markets=threshold is not None))
    ledgers = {label: Ledger(history, rows, rates, mandate.cash_return, threshold) for label in chosen}
    remarks = []
    with _bar(len(chosen), len(slots), progress) as advance, closing(run_tasks(tasks, workers)) as decisions:
        for label, decision in decisions:
            ledgers[label].enter(decision)
            date = history.dates[decision.slot.row]
            remarks += [Remark(label, date, "", note) for note in decision.notes]
            if decision.weights is None:
                remarks.append(Remark(label, date, decision.error, decision.message))
            advance(label)
    if all(ledger.failed.all() for ledger in ledgers.values()):
        raise _nothing_worked(remarks)

    settings = {
        "Window": f"growing, from {length:,} rows" if growing else f"rolling, {length:,} rows",
        "Rebalancing": f"{rebalance}, " * isinstance(rebalance, str)
        + f"{len(rows):,} dates"
        + ("" if threshold is None else f", once a risk share has drifted by {100 * threshold:g}%"),
        "Costs": " to ".join(f"{100 * rate:g}%" for rate in sorted({rates.min(), rates.max()})) + " of each trade",
        "Risk-free rate": f"{100 * risk_free:g}% a year",
        "Measure": repr(mandate.measure),
    }
    if mandate.model is not None:
        settings["Model"] = f"{type(mandate.model).__name__}, {scenarios:,} scenarios of {horizon:,} rows, seed {seed}"
    result = make_backtest(history, rows, ledgers, remarks, mandate, settings)
    for note in result.notes:
        errors.warn(note)
    return result


def _constraints(given: Any, names: pd.Index) -> tuple[Constraint, ...]:
    """A misspelt asset is an error now, rather than a failure of every window."""
    constraints = check_constraints(given)
    for constraint in constraints:
        if isinstance(constraint, BY_NAME):
            constraint._clauses(cast(Market, SimpleNamespace(names=names)))
    return constraints


def _fraction(value: Any, what: str, least: float = 0.0) -> float:
    if not least <= (number := check_number(value, what)) < 1:
        raise InputError(f"{what} is {number:g} but must be a fraction from {least:g} up to 1: 2% is 0.02.")
    return number


def _cost_rates(costs: ByAsset, names: pd.Index) -> Array:
    rates = finite_by_asset(costs, names, "costs", default=0.0)
    if (wrong := (rates < 0) | (rates >= 0.5)).any():
        raise InputError(
            f"The cost of trading {listed(names[wrong], most=3)} is {rates[wrong][0]:g}, but must be a fraction "
            "of the amount traded, from 0 up to 0.5. Ten basis points are 0.001."
        )
    return rates


def _first_decision(history: History, window: int, first_date: Any) -> int:
    dates = history.dates
    if window >= len(dates):
        raise InputError(
            f"A window of {window:,} rows leaves nothing to test: the data has {len(dates):,} returns. "
            "Choose a shorter window= (--window), or give a longer history."
        )
    if first_date is None:
        return window - 1
    if not (rows := rows_between(dates, first_date, None, "first_date")):
        raise InputError(f"The first date, {plain(first_date)}, is after the data ends on {plain(dates[-1])}.")
    if rows.start < window:
        raise InputError(
            f"The first date, {plain(first_date)}, has {rows.start:,} returns before it but the window needs "
            f"{window:,}. Begin on {plain(dates[window])} or later, or choose a shorter window."
        )
    return rows.start - 1


def _slots(history: History, rows: Indices, window: int, growing: bool, universe: Universe | None) -> list[Slot]:
    slots = []
    for row, allowed in zip(rows.tolist(), membership(universe, history.dates[rows], history.names), strict=True):
        columns = np.flatnonzero(allowed & history.seasoned(row, window))
        slots.append(Slot(history.common_start(row, columns) if growing else row + 1 - window, row, columns))
    return slots


def _tasks(
    strategies: Mapping[str, Strategy], mandate: Mandate, history: History, slots: list[Slot], keep_markets: bool
) -> Iterator[Task]:
    for label, strategy in strategies.items():
        size = len(slots) if strategy.recursive else DATES_IN_A_TASK
        for start in range(0, len(slots), size):
            run = slots[start : start + size]
            rows = slice(min(slot.first for slot in run), run[-1].row + 1)
            yield Task(
                label, strategy, mandate, run, history.returns[rows], history.dates[rows], rows.start, keep_markets
            )


def _nothing_worked(remarks: list[Remark]) -> errors.Error:
    first = next(remark for remark in remarks if remark.error)
    kinds = (errors.NoSolutionError, errors.InfeasibleError, errors.NotConvergedError)
    kind = next((kind for kind in kinds if kind.__name__ == first.error), InputError)
    return kind(
        f"Every window failed. The first, of {first.strategy!r} on {plain(first.date)}, "
        f"with {first.error}: {first.message}"
    )


@contextmanager
def _bar(strategies: int, dates: int, shown: bool) -> Iterator[Callable[[str], None]]:
    """A function to call with a strategy's label after each of its decisions."""
    if not shown:
        yield lambda label: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task("Backtest", total=strategies * dates)
        yield lambda label: bar.update(task, advance=1, description=f"Backtest: {plain(label)}")
