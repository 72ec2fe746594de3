"""``backtest``: check the arguments, make every decision, and keep the accounts."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import Any

import pandas as pd

from rbcp import errors
from rbcp.backtesting import holidays, notes
from rbcp.backtesting.account import Account, Dealing
from rbcp.backtesting.dates import schedule
from rbcp.backtesting.decisions import Task, noting
from rbcp.backtesting.history import LONGEST_HALT, make_history
from rbcp.backtesting.ledger import Terms
from rbcp.backtesting.leverage import make_leverages
from rbcp.backtesting.mandate import Mandate, checked_budgets, checked_constraints, checked_measure, checked_signs
from rbcp.backtesting.notes import Remark
from rbcp.backtesting.planning import first_decision, make_slots, make_tasks
from rbcp.backtesting.record import Backtest, make_backtest
from rbcp.backtesting.spreading import run_tasks
from rbcp.backtesting.strategies import Given, make_model, make_strategies
from rbcp.backtesting.universe import Universe
from rbcp.backtesting.years import Calendar, Rate, check_fraction, rates_in_force
from rbcp.data.assets import ByAsset, finite_by_asset, listed
from rbcp.data.checks import check_count
from rbcp.engine.limits import Constraint
from rbcp.errors import InputError
from rbcp.mandate.budgets import Budgets, GroupBudgets
from rbcp.markets import Model
from rbcp.results.text import plain
from rbcp.risk.measure import RiskMeasure
from rbcp.solving.stating import check_stated
from rbcp.support.arrays import Array
from rbcp.tables.groups import members_from


def backtest(
    strategies: Given | Iterable[Given] | Mapping[str, Given] = "risk-budgeting",
    *,
    prices: Any = None,
    returns: Any = None,
    measure: RiskMeasure | str | None = None,
    budgets: Budgets | ByAsset | None = None,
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
    risk_free: Rate = 0.0,
    periods_per_year: float | None = None,
    workers: int | None = None,
    progress: bool = False,
    signs: ByAsset | str | None = None,
    proportional: bool = False,
    normalise: str = "net",
    volatility: float | Mapping[str, float] | None = None,
    max_leverage: float | None = None,
    borrow_spread: float = 0.0,
    lag: int = 0,
    longest_halt: int = LONGEST_HALT,
) -> Backtest:
    """Run strategies over a history. Each decides at a close, on returns up to it, and earns from the next row.

    Args:
        strategies: a name such as ``"sdrp"``, a function from a window's returns (a DataFrame) to weights, a
            fixed mix such as ``{"SPY": 0.6, "TLT": 0.4}``, a list of these, or a mapping of labels to them. The
            default is historical ES parity. A function with a parameter ``holdings`` is given the current ones.
        prices: one row a date and one column an asset, with NaN where it has no price. Or give ``returns``.
        returns: simple returns, laid out alike.
        measure: the risk that is budgeted, or its spelling; ``"es:0.95"`` by default.
        budgets: as in ``solve``; those of the assets present at a date are rescaled.
        constraints: as in ``solve``, for the built-in strategies that optimise. ``MaxTurnover(None, cap)``
            is against the drifted book.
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
        risk_free: the yearly rate that cash earns and that Sharpe ratios deduct, or a Series of it by date.
        periods_per_year: the rows in a year, if the dates do not tell.
        workers: the number of processes. By default, all cores once that pays, but one for a user's function.
        progress: show a bar on standard error.
        signs: as in ``solve``, for the strategies that budget risk.
        proportional: likewise.
        normalise: likewise.
        volatility: the yearly volatility to which each target is levered, or one by label for some strategies.
        max_leverage: the most that the absolute weights of a target may add up to.
        borrow_spread: what a loan costs in a year, above ``risk_free``.
        lag: the rows between a decision and its trades.
        longest_halt: the most rows that an asset may go without a price before it counts as delisted.

    A window that fails leaves the holdings as they are. It is listed in ``failures`` and warned of; if no
    window at all succeeds, the first one's error is raised.

    >>> returns = [[0.0, 0.0], [0.0, 0.0], [1.0, 0.0], [-0.5, 0.0]]
    >>> backtest("ew", returns=returns, window=2, periods_per_year=12).wealth["ew"].round(9).tolist()
    [1.0, 1.5, 1.125]
    """
    if hasattr(strategies, "shape") and not (isinstance(strategies, pd.Series) and _by_name(strategies)):
        raise InputError("The first argument names the strategies. Pass the data as prices= or returns=.")
    stated = check_stated(budgets, signs, proportional, normalise)
    with noting() as remarked:
        history = make_history(prices, returns, check_count(longest_halt, "longest_halt", least=0))
        names, calendar = history.names, Calendar.of(history.dates, periods_per_year)
        mandate = Mandate(
            names=names,
            measure=checked_measure(measure),
            budgets=checked_budgets(budgets, names),
            signs=checked_signs(signs, names),
            proportional=stated.proportional,
            normalise=stated.normalise,
            constraints=checked_constraints(constraints, names),
            model=make_model(model),
            scenarios=check_count(scenarios, "scenarios", least=2),
            horizon=check_count(horizon, "horizon"),
            seed=check_count(seed, "seed", least=0),
        )
        described = notes.of_mandate(mandate)
    chosen = make_strategies(strategies, mandate)
    leverages = make_leverages(volatility, max_leverage, list(chosen))
    threshold = None if threshold is None else check_fraction(threshold, "The threshold")
    workers = None if workers is None else check_count(workers, "workers")
    lag, starts = check_count(lag, "lag", least=0), calendar.window_starts(window)
    first = first_decision(history.dates, starts, window, first_date, lag)
    rows = schedule(history.dates, rebalance, first, calendar.usual, holidays.resting(history))
    if not (rows := rows[rows + lag < len(history.dates) - 1]).size:
        raise InputError(f"With a lag of {lag:,} rows no decision is traded before the data ends. Shorten it.")
    with noting() as of_rates:
        rates = rates_in_force(risk_free, history.dates, rows[0])
    spread = check_fraction(borrow_spread, "borrow_spread")
    terms = Terms(history, _cost_rates(costs, names), calendar.interest(rates), calendar.interest(rates + spread))
    dealing = Dealing(terms, rows, lag, threshold)
    slots = list(make_slots(history, calendar, rows, starts, rates, growing, universe))

    for note in (remarked := [*remarked, *of_rates]):
        errors.warn(note)
    tasks = [
        task for label in chosen for task in make_tasks(label, chosen[label], mandate, leverages[label], dealing, slots)
    ]
    accounts = {label: Account(dealing) for label in chosen}
    remarks = _run(tasks, accounts, history.dates, workers, progress)
    later = [*notes.of_closures(history, slots), *notes.of_strategies(dealing, accounts, remarks)]
    for note in later:
        errors.warn(note)
    length = f"{rows[0] + 1 - starts[rows[0]]:,} rows" if calendar.steady or not isinstance(window, str) else window
    settings = {"Window": f"growing, from {length}" if growing else f"rolling, {length}"}
    settings |= notes.of_dealing(dealing, rebalance, rates, spread, leverages) | described
    tactical = [label for label, strategy in chosen.items() if strategy.tactical]
    groups = members_from(budgets.groups) if isinstance(budgets, GroupBudgets) else None
    return make_backtest(dealing, calendar, accounts, remarks, (*remarked, *later), settings, tactical, groups)


def _by_name(series: pd.Series) -> bool:
    return not isinstance(series.index, pd.DatetimeIndex | pd.PeriodIndex)


def _run(
    tasks: list[Task], accounts: Mapping[str, Account], dates: pd.Index, workers: int | None, progress: bool
) -> list[Remark]:
    """Enter every decision in its account, and return the failures and warnings, strategy by strategy."""
    remarks: dict[str, list[Remark]] = {label: [] for label in accounts}
    total = sum(len(task.slots) for task in tasks)
    with _bar(total, progress) as advance, closing(run_tasks(tasks, workers)) as decisions:
        for label, decision in decisions:
            accounts[label].enter(decision)
            date = dates[decision.slot.row]
            remarks[label] += [Remark(label, date, "", note) for note in decision.notes]
            if decision.weights is None:
                remarks[label].append(Remark(label, date, decision.error, decision.message))
            advance(label)
    ordered = [remark for some in remarks.values() for remark in some]
    if not any(account.ordered.any() for account in accounts.values()):
        raise _nothing_worked(ordered)
    return ordered


def _cost_rates(costs: ByAsset, names: pd.Index) -> Array:
    rates = finite_by_asset(costs, names, "costs", default=0.0)
    if (wrong := (rates < 0) | (rates >= 0.5)).any():
        raise InputError(
            f"The cost of trading {listed(names[wrong], most=3)} is {rates[wrong][0]:g}, but must be a fraction "
            "of the amount traded, from 0 up to 0.5. Ten basis points are 0.001."
        )
    return rates


def _nothing_worked(remarks: list[Remark]) -> errors.Error:
    first = next(remark for remark in remarks if remark.error)
    kinds = (errors.NoSolutionError, errors.InfeasibleError, errors.NotConvergedError)
    kind = next((kind for kind in kinds if kind.__name__ == first.error), InputError)
    return kind(
        f"Every window failed. The first, of {first.strategy!r} on {plain(first.date)}, "
        f"with {first.error}: {first.message}"
    )


@contextmanager
def _bar(total: int, shown: bool) -> Iterator[Callable[[str], None]]:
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
        task = bar.add_task("Backtest", total=total)
        yield lambda label: bar.update(task, advance=1, description=f"Backtest: {plain(label)}")
