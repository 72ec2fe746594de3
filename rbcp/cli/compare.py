"""Put several portfolios side by side on one market: their weights, their shares of the risk, and a summary.

The portfolios are risk-budgeting, inverse-risk, minimum-risk and generalised-mean, which use --risk unless a
measure follows the name (risk-budgeting:evar:0.99); equal-weights, minimum-variance and maximum-sharpe; and
mean-variance, risk-budgeted-mean-variance and tracking-error. Constraints apply to all but equal-weights and
inverse-risk. As in rbcp backtest, ew, gmv, msr and sdrp name equal-weights, minimum-variance, maximum-sharpe
and risk-budgeting:volatility.

Every figure is per period of the data, and so is --risk-free: for daily prices, 3% a year is 0.00012.

  rbcp compare --prices prices.csv --portfolio risk-budgeting,risk-budgeting:volatility,minimum-risk --plot all.png
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import rbcp
from rbcp.cli import book, inputs, kinds, mandate, outputs, sources, terminal
from rbcp.cli.options import Group, Option, Options, present, refuse, suggestion
from rbcp.cli.wording import in_flags
from rbcp.errors import InputError, NoSolutionError, NotConvergedError

if TYPE_CHECKING:
    from rbcp.engine.limits import Constraint
    from rbcp.portfolios import Comparison
    from rbcp.results.result import Decomposition

_MEASURED = ("risk-budgeting", "inverse-risk", "minimum-risk", "generalised-mean")
_UNCONSTRAINED = ("equal-weights", "inverse-risk")
_ABBREVIATIONS = {
    "ew": "equal-weights",
    "gmv": "minimum-variance",
    "msr": "maximum-sharpe",
    "sdrp": "risk-budgeting:volatility",
}
# Each portfolio, with the options of its own that it reads.
_PORTFOLIOS = {
    "risk-budgeting": ("budgets", "signs", "group_budgets", "factor_budgets", "proportional", "normalise"),
    "equal-weights": (),
    "inverse-risk": (),
    "minimum-risk": (),
    "minimum-variance": (),
    "maximum-sharpe": (),
    "mean-variance": ("risk_aversion", "max_volatility"),
    "risk-budgeted-mean-variance": ("budgets", "max_volatility"),
    "tracking-error": ("budgets", "benchmark", "max_tracking_error"),
    "generalised-mean": ("budgets", "signs", "order", "bound", "short_sales"),
}


def _extended(value: Any, folder: Path) -> float:
    text = str(value).strip().lower()
    return float(text) if text in ("inf", "+inf", "-inf") else kinds.number(value, folder)


GROUPS = (
    *sources.GROUPS,
    Group(
        "portfolios",
        (
            Option("portfolio", kinds.names, "what to compare; by default all that need no more", "A,B", repeat=True),
            Option("weights", kinds.by_asset, "a portfolio of your own; repeat for more", "BY-ASSET", repeat=True),
            Option(
                "risk_free",
                kinds.number,
                "the rate per period (not yearly, as in backtest) that Sharpe ratios deduct",
                "NUMBER",
                default=0.0,
            ),
            Option("risk_aversion", kinds.number, "for mean-variance", "NUMBER"),
            Option("max_volatility", kinds.number, "for mean-variance and risk-budgeted-mean-variance", "NUMBER"),
            Option("max_tracking_error", kinds.number, "for tracking-error", "NUMBER"),
            Option("benchmark", kinds.by_asset, "for tracking-error; by default volatility budgeting", "BY-ASSET"),
            Option("order", _extended, "for generalised-mean: a number, inf, or --order=-inf", "NUMBER"),
            Option("bound", _extended, "for generalised-mean: the bound on the mean of the weights", "NUMBER"),
            Option("short_sales", kinds.flag, "let generalised-mean choose the side of each asset"),
        ),
    ),
    mandate.RISK,
    Group(mandate.BUDGETS.title, (*mandate.BUDGETS.options, book.FACTOR_RETURNS)),
    mandate.SIGNS,
    mandate.CONSTRAINTS,
    Group(mandate.TRADING.title, (*mandate.TRADING.options[:2], book.HOLDINGS)),
    mandate.FORM,
    book.STRESSES,
    Group(
        "output",
        (
            terminal.FORMAT,
            Option("plot", kinds.destination(".png", ".svg", ".pdf"), "draw weights, shares and risks", "FILE"),
            *outputs.REPORT,
            terminal.QUIET,
        ),
    ),
)


def run(options: Options) -> None:
    named = list(dict.fromkeys(name for names in options.portfolio for name in names))
    _check([_in_full(name) for name in named], options)
    measure = mandate.measure(options)
    if options.factor_budgets is None:
        refuse(options, ["loadings", "factor_returns"], "goes with --factor-budgets")
        _mandate(options, None, None)  # A fault in these is found before the data is read.
    found: dict[str, Any] = {}
    failures: dict[str, rbcp.Error] = {}
    with book.opened(options) as source:
        budgets, signs, constraints, own = _mandate(options, source.market, book.loadings(options, source.market))
        for name in named or _defaults(source.market, measure):
            try:
                found[name] = _build(_in_full(name), source.market, budgets, signs, constraints, options)
            except (NoSolutionError, NotConvergedError, rbcp.InfeasibleError) as error:
                if isinstance(error, KeyboardInterrupt):
                    raise KeyboardInterrupt from None  # No best point is shown here.
                failures[name] = _without_best_point(error)
        if constraints and (loose := [name for name in found if _in_full(name).partition(":")[0] in _UNCONSTRAINED]):
            terminal.warn(f"The constraints do not apply to {' and '.join(loose)}.")
        if found or own:
            comparison = rbcp.portfolios.compare(source.market, found | own, measure, risk_free=options.risk_free)
            left_out = {f"Left out: {name}": in_flags(str(failure)) for name, failure in failures.items()}
            _deliver(
                comparison, options, {"Data": source.description} | _stated(found, constraints, comparison) | left_out
            )
    # One portfolio that cannot be had does not cost the others. It fails the run unless it was only a default.
    fatal = next((name for name, error in failures.items() if named or not isinstance(error, NoSolutionError)), None)
    for name, failure in failures.items():
        repeats = name != fatal and fatal is not None and str(failure) == str(failures[fatal])
        terminal.warn(f"{name} is left out." + ("" if name == fatal or repeats else f" {failure}"))
    if fatal is not None:
        raise failures[fatal]


def _without_best_point(error: rbcp.Error) -> rbcp.Error:
    """This command shows none, and has no flags for the method."""
    fact, found, advice = str(error).partition("; the error's .result has the best point.")
    return NotConvergedError(f"{fact}.{advice} rbcp solve has --tol, and shows the best point.") if found else error


def _in_full(name: str) -> str:
    family, colon, rest = name.partition(":")
    return _ABBREVIATIONS.get(family, family) + colon + rest


def _stated(found: dict[str, Any], constraints: list[Constraint], comparison: Comparison) -> dict[str, str]:
    """The mandate, for the report."""
    from rbcp.results.mandate import limits_table, mandate_facts
    from rbcp.results.result import stated_of

    facts = {}
    for name, result in found.items():
        if _in_full(name).startswith("risk-budgeting"):
            facts = mandate_facts(stated_of(result), result.weights, result.budgets, None)

    table = limits_table(constraints, comparison.weights.iloc[:, 0], None).drop(columns="this portfolio")
    limits = [
        f"{subject} " + " and ".join(f"{side} {bound}" for side, bound in row.items() if bound)
        for subject, row in table.iterrows()
    ]
    return facts | {"Constraints": "; ".join(limits) or "none"}


def _mandate(options: Options, market: Any, loadings: Any) -> tuple[Any, Any, list[Constraint], dict[str, Any]]:
    """The budgets, the signs, the constraints, and the user's own portfolios."""
    own = {_own_name(given, number): inputs.by_asset(given, "weights", options) for number, given in _numbered(options)}
    return (
        mandate.budgets(options, loadings),
        mandate.signs(options),
        mandate.constraints(options, book.turnover_base(options, market)),
        own,
    )


def _check(named: list[str], options: Options) -> None:
    families = {name.partition(":")[0] for name in named}
    for name in named:
        family, colon, _ = name.partition(":")
        if family not in _PORTFOLIOS:
            hint = suggestion(family, list(_PORTFOLIOS))
            raise InputError(f"Unknown portfolio {family!r}.{hint} The portfolios are {', '.join(_PORTFOLIOS)}.")
        if colon and family not in _MEASURED:
            raise InputError(f"{family} takes no measure after its name. Only {', '.join(_MEASURED)} do.")
    for option in dict.fromkeys(option for reads in _PORTFOLIOS.values() for option in reads):
        readers = [family for family, reads in _PORTFOLIOS.items() if option in reads]
        if not (families or {"risk-budgeting"}).intersection(readers):
            refuse(options, [option], f"is read only by {' and '.join(readers)}. Name one in --portfolio")
    if (options.holdings is None) != (options.max_turnover is None):
        raise InputError("--max-turnover and --holdings go together. To compare with the holdings, give --weights.")
    if options.report is None:
        refuse(options, ["title"], "goes with --report")
    if by_asset := [family for family in families - {"risk-budgeting"} if "budgets" in _PORTFOLIOS[family]]:
        refuse(options, ["group_budgets", "factor_budgets"], f"is not for {min(by_asset)}, which needs --budgets")
    given = present(options, ("risk_aversion", "max_volatility"))
    if "mean-variance" in families and len(given) != 1 and (given or options.min_return is None):
        raise InputError("mean-variance needs one of --risk-aversion and --max-volatility, or else --min-return.")
    if "tracking-error" in families and options.max_tracking_error is None:
        raise InputError("tracking-error needs --max-tracking-error.")
    if "generalised-mean" in families and None in (options.order, options.bound):
        raise InputError("generalised-mean needs --order and --bound.")


def _defaults(market: Any, measure: Any) -> list[str]:
    from rbcp.solving.decomposition import check_measure

    names = ["risk-budgeting", "equal-weights", "inverse-risk", "minimum-risk", "minimum-variance", "maximum-sharpe"]
    if check_measure(market, measure) == rbcp.Volatility():
        names.remove("minimum-risk")
    from rbcp.data.moments import has_mean

    return names if has_mean(market) else names[:-1]


def _numbered(options: Options) -> list[tuple[int, Any]]:
    return list(enumerate(options.weights, 1)) if len(options.weights) > 1 else [(0, one) for one in options.weights]


def _own_name(given: Any, number: int) -> str:
    """A file's name, or "weights"; numbered if there are several, as two files may share a name."""
    return (kinds.written(given, given.name) if isinstance(given, Path) else "weights") + (
        f" ({number})" if number else ""
    )


def _build(
    name: str, market: Any, budgets: Any, signs: Any, constraints: list[Constraint], options: Options
) -> Decomposition:
    from rbcp import portfolios
    from rbcp.risk.spelling import parse_measure

    family, _, spelt = name.partition(":")
    measure = parse_measure(spelt) if spelt else mandate.measure(options)
    match family:
        case "risk-budgeting":
            return rbcp.solve(market, measure, budgets, constraints=constraints, signs=signs, **mandate.form(options))
        case "equal-weights":
            return portfolios.equal_weights(market, measure)
        case "inverse-risk":
            return portfolios.inverse_risk(market, measure)
        case "minimum-risk":
            return portfolios.minimum_risk(market, measure, constraints=constraints)
        case "maximum-sharpe":
            return portfolios.maximum_sharpe(market, risk_free=options.risk_free, constraints=constraints)
        case "mean-variance" if chosen := present(options, ("risk_aversion", "max_volatility")):
            return portfolios.mean_variance(market, **chosen, constraints=constraints)
        case "risk-budgeted-mean-variance":
            cap = options.max_volatility
            return portfolios.risk_budgeted_mean_variance(market, budgets, max_volatility=cap, constraints=constraints)
        case "tracking-error":
            benchmark = inputs.by_asset(options.benchmark, "weights", options)
            benchmark = rbcp.solve(market, rbcp.Volatility(), budgets) if benchmark is None else benchmark
            return portfolios.tracking_error(market, benchmark, options.max_tracking_error, constraints=constraints)
        case "generalised-mean":
            mean = {"order": options.order, "bound": options.bound, "long_only": not options.short_sales}
            return portfolios.generalised_mean(
                market, measure, **mean, budgets=budgets, signs=signs, constraints=constraints
            )
    # Mean-variance at a return target is this too, as --min-return is among the constraints.
    return portfolios.minimum_variance(market, constraints=constraints)


def _deliver(comparison: Comparison, options: Options, facts: dict[str, str]) -> None:
    import pandas as pd

    from rbcp.results.sheets import csv_text
    from rbcp.results.text import spelt
    from rbcp.risk.spelling import spell_measure

    weights, shares = comparison.weights.rename(index=spelt), comparison.shares.rename(index=spelt)
    if options.format == "json":
        entries = {
            name: {"weights": weights[name].to_dict(), "shares": shares[name].to_dict(), **figures.to_dict()}
            for name, figures in comparison.summary.iterrows()
        }
        terminal.emit(terminal.json_text({"measure": spell_measure(comparison.measure), "portfolios": entries}))
    elif options.format == "csv":
        parts = [comparison.summary, weights.T.add_prefix("weight "), shares.T.add_prefix("share ")]
        terminal.emit(csv_text(pd.concat(parts, axis="columns").rename_axis("portfolio")))
    else:
        terminal.emit(comparison.to_text(groups=mandate.groups(options)))
    if options.plot is not None:
        comparison.plot(options.plot)
    if options.report is not None:
        facts |= {f"Warning {number}": text for number, text in enumerate(terminal.warned, start=1)}
        comparison.report(options.report, title=options.title, facts=facts, groups=mandate.groups(options))
