"""The options of a desk: stresses for the market, the risk by group and factor, and the orders for a book."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import rbcp
from rbcp.cli import book_files, inputs, kinds, mandate, side_files, sources, terminal
from rbcp.cli.options import Group, Option, Options, present, refuse
from rbcp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from rbcp.cli.outputs import Findings
    from rbcp.data.period import Period

FACTOR_RETURNS = Option(
    "factor_returns", kinds.side_file, "or estimate the loadings from these returns, by date", "FILE", slot="factors"
)
STRESSES = Group(
    "stresses",
    (
        Option(
            "stresses",
            book_files.stresses_kind,
            "scenarios to add, in the sign of the data: a file, or 'rates shock: Govt=-6%,Credit=-8%'; repeat for more",
            "STRESS",
            repeat=True,
        ),
        Option("stress_probability", kinds.number, "the probability of each stress that has none of its own", "NUMBER"),
    ),
)
HOLDINGS = Option("holdings", kinds.by_asset, "the book that is held today: amounts or weights, and cash", "BY-ASSET")
ORDERS = Group(
    "from weights to orders",
    (
        Option("capital", kinds.positive, "add the amounts to hold for this capital", "AMOUNT", slot="size"),
        Option("risk_appetite", kinds.positive, "add the amounts that carry this much risk", "AMOUNT", slot="size"),
        Option("volatility", kinds.positive, "lever the amounts to this yearly volatility, such as 10%", "NUMBER"),
        Option("max_leverage", kinds.positive, "a cap on the gross amounts, as a multiple of the capital", "NUMBER"),
        Option(
            "periods_per_year",
            kinds.positive,
            "the periods of the data in a year, before any --horizon, if the dates do not tell",
            "NUMBER",
        ),
        HOLDINGS,
        Option("costs", kinds.by_asset, "the fraction of each trade that is lost, such as 0.1%", "BY-ASSET"),
        Option(
            "trades",
            kinds.destination(".csv", ".tsv", ".xlsx", ".parquet"),
            "--holdings adds a trade list; write it to a .csv, .tsv, .xlsx or .parquet file",
            "FILE",
        ),
    ),
)


def check(options: Options) -> None:
    """Refuse now what would otherwise fail after the solve."""
    if options.risk_appetite is not None:
        refuse(options, ["volatility", "max_leverage", "holdings"], "goes with --capital, not with --risk-appetite")
    if options.holdings is None:
        refuse(options, ["max_turnover", "costs", "trades"], "needs --holdings, the book that is held today")
        if not present(options, ["capital", "volatility"]):
            refuse(
                options, ["max_leverage"], "goes with --volatility or --capital. To cap the weights, use --max-gross"
            )
    book_files.amounts(options, options.holdings)
    book_files.amounts(options, options.costs)
    mandate.groups(options)


def check_period(options: Options, market: Any) -> None:
    from rbcp.results.sizing import require_period

    if options.volatility is not None:
        require_period(market, _period(options, market).per_year)


def _period(options: Options, origin: Any) -> Period:
    """``origin`` is the market, or the model that it was drawn from."""
    from rbcp.data.period import Period, period_of

    return Period(getattr(options, "periods_per_year", None) or period_of(origin).rows_a_year, options.horizon or 1.0)


def mark_period(options: Options, market: Any, origin: Any) -> None:
    from rbcp.data.period import spanning

    spanning(market, _period(options, origin))


@contextmanager
def opened(options: Options) -> Iterator[sources.Source]:
    """``sources.opened``, with the period and the stresses that the options add."""
    if not options.stresses:
        refuse(options, ["stress_probability"], "goes with --stresses")
    with sources.opened(options) as source:
        market = source.market
        options.kept = market.names
        mark_period(options, market, market)
        if options.stresses:
            if not isinstance(market, rbcp.Scenarios):
                raise InputError("--stresses needs scenarios. To draw some from the covariance, add --model gaussian.")
            stresses = book_files.stresses(options)
            if options.losses is not None and options.model is not None:
                # A model draws returns, whatever it was fitted to.
                stresses = {name: _as_returns(moves, market.names) for name, moves in stresses.items()}
            market = market.with_stress(stresses, options.stress_probability)
        yield source._replace(market=market)


def _as_returns(losses: Any, names: pd.Index) -> dict[Any, float]:
    from rbcp.data.stresses import is_probability

    return {name: value if is_probability(name, names) else -value for name, value in losses.items()}


def loadings(options: Options, market: Any) -> pd.DataFrame | None:
    """From their file, or by regression on the history, which is not the market if a model was fitted to it."""
    if options.factor_returns is None:
        return mandate.loadings(options)
    if options.covariance is not None or options.market is not None:
        raise InputError("--factor-returns needs a history of the assets to regress. Give --loadings instead.")
    if options.model is not None:
        if kinds.STANDARD_INPUT in kinds.files(inputs.data_file(options)[1]):
            raise InputError("With --model, --factor-returns reads the history again. Give it as a file.")
        market = rbcp.Scenarios(**inputs.scenario_arguments(options))
    return rbcp.factor_loadings(market, side_files.read(options, options.factor_returns, "returns", gaps="keep"))


def turnover_base(options: Options, market: Any) -> Any:
    """The holdings as a cap on turnover sees them: as fractions of the capital."""
    from rbcp.data.holdings import book_of, unmistakable

    holdings = book_files.amounts(options, options.holdings)
    if market is None or options.max_turnover is None:
        return holdings
    book = book_of(holdings, market.names, getattr(options, "capital", None))
    return unmistakable(book.amounts / book.capital)


def add_splits(findings: Findings, options: Options, loadings: pd.DataFrame | None) -> None:
    """Add the risk by group, by factor and by scenario, as far as they were asked for."""
    asked = {"by_group": mandate.groups(options), "by_factor": loadings, "tail": options.tail}
    _add(findings, {name: argument for name, argument in asked.items() if argument is not None})


def sizing(options: Options, market: Any) -> dict[str, Any]:
    """The arguments of ``exposures``."""
    given, per_year = present(options, ["capital", "volatility", "max_leverage"]), _period(options, market).per_year
    return given if per_year is None else given | {"periods_per_year": per_year}


def add_orders(findings: Findings, options: Options) -> None:
    """Add the amounts to hold, and the trades that lead there."""
    from rbcp.results.result import market_of

    size = sizing(options, market_of(findings.result))
    if options.holdings is not None:
        holdings, costs = (book_files.amounts(options, given) for given in (options.holdings, options.costs or 0.0))
        _add(findings, {"trades": size | {"holdings": holdings, "costs": costs}})
        trades = findings.derived["trades"]
        size["capital"] = trades.capital
        if options.max_turnover is not None and trades.turnover > options.max_turnover + 1e-6:
            terminal.warn(f"The trades turn over {trades.turnover:.4%} of the capital, which is above --max-turnover.")
    if options.risk_appetite is not None:
        size = {"risk": options.risk_appetite}
    if present(options, ["capital", "risk_appetite", "volatility", "holdings"]):
        _add(findings, {"exposures": size})
        if options.holdings is None:
            _show_exposures(findings, options)


def _show_exposures(findings: Findings, options: Options) -> None:
    exposures = findings.columns["exposure"] = findings.derived["exposures"]
    if present(options, ["volatility", "max_leverage"]):
        leverage = exposures.abs().sum() / (options.capital or 1.0)
        aim = "" if options.volatility is None else f", aiming at a volatility of {options.volatility:.2%} a year"
        findings.facts["Leverage"] = f"{leverage:.2f} times the capital{aim}"


def _add(findings: Findings, asked: dict[str, Any]) -> None:
    from rbcp.saved.derived import derive

    findings.derived |= derive(findings.result, asked)
    findings.asked |= asked
