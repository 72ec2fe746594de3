"""Roll strategies through a history: at each date fit a window, decide, and hold until the next.

An empty cell marks an asset without a price. The strategies are risk-budgeting (historical ES parity,
unless --risk, --budgets or --model say otherwise), inverse-risk, minimum-risk, equal-weights (ew),
minimum-variance (gmv) and maximum-sharpe (msr); mmv, sdrp, grp, rpa and rpb of the simulations paper;
rbmv-conservative, rbmv-greedy and mv-capped of the mean-variance paper; and Roncalli's rp1, rp2, rp3,
tactical:FLOOR:MARGIN and tactical-average:MEMORY:MULTIPLE:MARGIN.

  rbcp backtest --prices prices.csv --strategy risk-budgeting,sdrp,ew --window 2y --report backtest.html
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import rbcp
from rbcp.cli import inputs, kinds, mandate, models, side_files, terminal
from rbcp.cli.backtest_outputs import deliver
from rbcp.cli.options import Group, Option, Options, by_name, present, refuse
from rbcp.errors import InputError, warn

if TYPE_CHECKING:
    import pandas as pd

    from rbcp.markets import Model


def _rows_or_text(value: Any, folder: Path) -> int | str:
    return kinds.integer(value, folder) if kinds.is_number(value) else kinds.text(value, folder)


def _period(value: Any, folder: Path) -> tuple[str, tuple[str | None, str | None]]:
    text = kinds.text(value, folder)
    name, _, span = text.rpartition("=")
    first, dots, last = span.partition("..")
    return name.strip() or span, (first.strip() or None, (last if dots else first).strip() or None)


def _rate(value: Any, folder: Path) -> float | Path | str:
    return kinds.number(value, folder) if kinds.is_number(value) else kinds.side_file(value, folder)


def _volatility(value: Any, folder: Path) -> Any:
    by_label = isinstance(value, dict) or "=" in str(value)
    return kinds.by_asset(value, folder) if by_label else kinds.number(value, folder)


_RULES = Group(
    "backtest",
    (
        Option("strategy", kinds.names, "what to run; by default risk-budgeting", "A,B,...", repeat=True),
        Option(
            "mix", kinds.by_asset, "also run a fixed mix: SPY=60%,TLT=40%; repeat for more", "BY-ASSET", repeat=True
        ),
        Option("window", _rows_or_text, "the returns behind a decision: rows, 5y or 18m", "LENGTH", default="5y"),
        Option("growing", kinds.flag, "use all the shared history, of which --window is the least"),
        Option(
            "rebalance",
            _rows_or_text,
            "daily, weekly, monthly, quarterly, yearly or a number of rows",
            "INTERVAL",
            default="monthly",
        ),
        Option("first_date", kinds.text, "the first date whose return counts", "DATE"),
        Option("universe", kinds.side_file, "a table by date and asset, with 1 where the asset is allowed", "FILE"),
        Option("costs", kinds.by_asset, "the fraction of each trade that is lost, such as 0.1%", "BY-ASSET"),
        Option("threshold", kinds.number, "trade only once a share of the risk has drifted this far", "NUMBER"),
        Option("lag", kinds.integer, "trade this many rows after each decision", "ROWS", default=0),
        Option(
            "longest_halt", kinds.integer, "after more rows without a price, an asset is delisted", "ROWS", default=10
        ),
        Option(
            "volatility", _volatility, "lever to this yearly volatility: 10%, or sdrp=10% for one strategy", "NUMBER"
        ),
        Option("max_leverage", kinds.number, "the most that the absolute weights may add up to", "NUMBER"),
        Option(
            "risk_free",
            _rate,
            "the yearly rate that cash earns and Sharpe ratios deduct, or a file of it by date",
            "RATE",
        ),
        Option("borrow_spread", kinds.number, "what a loan costs in a year, above the risk-free rate", "NUMBER"),
        Option("periods_per_year", kinds.number, "the rows in a year, if the dates do not tell", "NUMBER"),
        Option("workers", kinds.count, "the number of processes; by default all cores once that pays", "N"),
    ),
)
_SIMULATION = Group(
    "simulation, for grp, rpa, rpb and --model",
    (
        Option("model", kinds.text, "solve risk-budgeting on scenarios from this model", choices=models.MODELS),
        *(by_name([models.SIMULATION, inputs.MARKET])[name] for name in models.OF_MODELS),
        Option("scenarios", kinds.count, "how many to simulate at each date", "N", default=1000),
        Option("horizon", kinds.count, "the rows over which a simulated return compounds", "N", default=5),
        Option("seed", kinds.integer, "the seed of the simulations", "N", default=0),
    ),
)
GROUPS = (
    Group(
        "data (CSV, a workbook, Parquet, .npy, .npz, - for standard input; a folder or repeated flag joins files)",
        (
            inputs.data_option("prices", "one row a date, one column an asset"),
            inputs.data_option("returns", "simple returns, laid out alike"),
        ),
    ),
    _RULES,
    mandate.RISK,
    mandate.BUDGETS,
    mandate.SIGNS,
    mandate.CONSTRAINTS,
    mandate.TRADING,
    mandate.FORM,
    _SIMULATION,
    inputs.READING,
    Group(
        "output",
        (
            Option("by", kinds.text, "add statistics for each such period", choices=("year", "quarter", "month")),
            Option("period", _period, "or for your own: crisis=2008-09..2009-03; repeat for more", "SPAN", repeat=True),
            Option("level", kinds.number, "the level of the VaR and ES among the statistics", "NUMBER", default=0.95),
            Option("against", kinds.text, "test each Sharpe ratio against this strategy's", "STRATEGY"),
            Option("holding_periods", kinds.count, "also buy each date's target and hold it this long", "MONTHS"),
            terminal.FORMAT,
            Option("report", kinds.destination(".html", ".htm"), "write a page of plots and tables", "FILE"),
            Option("output", kinds.destination(".xlsx"), "write a workbook with every series and table", "FILE"),
            terminal.QUIET,
        ),
    ),
)
_PASSED_ON = (
    *(
        option.name
        for option in _RULES.options
        if option.name not in ("strategy", "mix", "universe", "costs", "risk_free")
    ),
    *("scenarios", "horizon", "seed"),
)


def run(options: Options) -> None:
    from rbcp.backtesting.decisions import noting

    if not (data := present(options, ("prices", "returns"))):
        raise InputError("Name the history, and say what it is, with --prices FILE or --returns FILE.")
    ((kind, source),) = data.items()
    with noting() as of_reading:
        history = inputs.history(options, source, kind)
    for note in of_reading:
        warn(note)
    strategies = _strategies(options, history.columns)
    _check_output(options, list(strategies))
    universe = None
    if options.universe is not None:
        universe = side_files.read(options, options.universe, None, gaps="keep")
        universe = universe.drop(columns=inputs.left_out(universe.columns, "universe", options))
    _check_groups(options, history.columns)
    result = rbcp.backtest(
        strategies,
        **{kind: history},
        measure=mandate.measure(options),
        budgets=mandate.budgets(options),
        constraints=mandate.constraints(options),
        signs=mandate.signs(options),
        risk_free=_risk_free(options),
        model=_model(options),
        universe=universe,
        costs=0.0 if options.costs is None else inputs.by_asset(options.costs, "costs", options),
        progress=not options.quiet and sys.stderr.isatty(),
        **mandate.form(options),
        **present(options, _PASSED_ON),
    )
    by = dict(options.period) or options.by
    facts = {kind.capitalize(): inputs.source_name(source)}
    try:
        tables = result._tables(by, options.level, options.against, options.holding_periods)
    except InputError:
        # A period that does not fit the dates must not cost the run.
        deliver(result, result._tables(None, options.level, options.against), None, options, facts, of_reading)
        raise
    deliver(result, tables, by, options, facts, of_reading)


def _strategies(options: Options, names: pd.Index) -> dict[str, Any]:
    from rbcp.backtesting.strategies import label_of
    from rbcp.data.assets import by_asset

    strategies: dict[str, Any] = {}
    for name in (name for names in options.strategy for name in names):
        if name in strategies:
            raise InputError(f"Two strategies are called {name!r}. Drop one.")
        strategies[name] = name
    for given in options.mix:
        mix = inputs.by_asset(given, "mix", options)
        if not isinstance(mix, dict):
            mix = dict(zip(names, by_asset(mix, names, "weights of the mix", default=0.0), strict=True))
        label = label_of(mix)
        strategies[f"{label} ({len(strategies) + 1})" if label in strategies else label] = mix
    return strategies or {"risk-budgeting": "risk-budgeting"}


def _risk_free(options: Options) -> Any:
    if isinstance(options.risk_free, Path | str):
        return side_files.read(options, options.risk_free, None, gaps="keep")
    return options.risk_free or 0.0


def _model(options: Options) -> Model | None:
    for name, takers in models.OF_MODELS.items():
        if options.model not in takers:
            refuse(options, [name], f"goes with --model {' or '.join(takers)}")
    given = {name.removesuffix("_length"): value for name, value in present(options, models.OF_MODELS).items()}
    return None if options.model is None else rbcp.markets.MODELS[options.model](**given)


def _check_groups(options: Options, names: pd.Index) -> None:
    """Groups without budgets only add up the risk shares, after the run."""
    from rbcp.data.groups import columns_of

    if options.factor_budgets is None:
        refuse(options, ["loadings"], "goes with --factor-budgets")
    if (groups := mandate.groups(options)) is not None and not any(columns_of(groups, names).values()):
        raise InputError("--groups names none of the assets in the history. Check their spelling.")


def _check_output(options: Options, strategies: list[str]) -> None:
    """Refuse now what would otherwise be refused after a long run."""
    from rbcp.risk.measure import check_level

    check_level(options.level)
    if options.period:
        refuse(options, ["by"], "and --period both split the dates. Give one of them")
        if len(dict(options.period)) < len(options.period):
            raise InputError("Two periods have the same name. Rename one.")
    if options.against is not None and (options.against not in strategies or len(strategies) < 2):
        raise InputError(f"--against {options.against} must name one of two or more strategies in --strategy.")
