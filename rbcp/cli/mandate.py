"""The options that say which portfolio is wanted: the measure, the budgets and the constraints."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import rbcp
from rbcp.cli import book_files, inputs, kinds, side_files, terminal
from rbcp.cli.inequalities import Bounded, inequality
from rbcp.cli.options import Group, Option, Options, present, refuse
from rbcp.errors import InfeasibleError, InputError

if TYPE_CHECKING:
    import pandas as pd

    from rbcp.data.groups import Members
    from rbcp.engine.limits import Constraint
    from rbcp.risk.measure import RiskMeasure


class Word(NamedTuple):
    """A word in the place of numbers by asset, where plain text would be the name of a file."""

    text: str


def _measure(value: Any, folder: Path) -> RiskMeasure:
    from rbcp.risk.spelling import measure_usages, parse_measure

    if value == "list":
        terminal.emit("\n".join(measure_usages()))
        raise SystemExit(0)
    return parse_measure(value)


def _word_or_by_asset(*known: str) -> kinds.Kind:
    def convert(value: Any, folder: Path) -> Any:
        if isinstance(value, str) and value in known:
            return Word(value)
        try:
            return kinds.by_asset(value, folder)
        except InputError as exc:
            raise InputError(f"{exc} It also takes {' or '.join(known)}.") from exc

    return convert


_SIDES = {side: side for side in ("lower", "upper", "name")}
_GROUP, _LINEAR, _CAP = "0.2 <= SPY,QQQ <= 0.5", "SPY=1,TLT=-2 >= 0", "evar:0.99 <= 0.04"

MEASURE = Option(
    "risk",
    _measure,
    "the measure, such as es:0.95, evar:0.99, power:0.5, volatility, mean-std:2, cdar or 0.5*es:0.9+0.5*es:0.99; "
    "'--risk list' names them all. By default es:0.95, or volatility for a covariance",
    "MEASURE",
)
RISK = Group(
    "risk (BY-ASSET is SPY=2,TLT=1 by name, 2,1 in column order, or a file)",
    (
        MEASURE,
        Option(
            "budgets", kinds.by_asset, "shares of the risk, on any scale; by default equal", "BY-ASSET", slot="budgets"
        ),
    ),
)
GROUPS = Option("groups", book_files.groups_kind, "each asset's class: a file, or 'equity=US,EU;bonds=Govt'", "GROUPS")
LOADINGS = Option("loadings", book_files.loadings_kind, "a table of assets by factors", "FILE", slot="factors")
BUDGETS = Group(
    "budgets by group and by factor",
    (
        GROUPS,
        Option(
            "group_budgets",
            _word_or_by_asset("equal"),
            "the groups' shares of the risk: equity=60,bonds=40, a file, or equal",
            "BY-GROUP",
            slot="budgets",
        ),
        Option(
            "within",
            _word_or_by_asset("equal", "least-risk"),
            "how a group shares its budget: equal (the default), least-risk, or budgets by asset",
            "RULE",
        ),
        LOADINGS,
        Option(
            "factor_budgets",
            _word_or_by_asset("equal"),
            "the factors' shares of the risk: growth=2,rates=1, a file, or equal",
            "BY-FACTOR",
            slot="budgets",
        ),
        Option("asset_part", kinds.number, "the part of those that is spread over the assets instead", "FRACTION"),
    ),
)
SIGNS = Group(
    "long and short",
    (
        Option(
            "signs",
            _word_or_by_asset("free"),
            "-1 holds an asset short: TLT=-1. With --factor-budgets, free lets the solve choose",
            "BY-ASSET",
        ),
    ),
)
FORM = Group(
    "what the constraints mean",
    (
        Option("proportional", kinds.flag, "assets that no constraint names keep their relative shares of the risk"),
        Option(
            "normalise",
            kinds.text,
            "whether the weights sum to 1, as by default, or their absolute values",
            choices=("net", "gross"),
        ),
    ),
)
TRADING = Group(
    "limits on trading and leverage",
    (
        Option("max_turnover", kinds.number, "a cap on purchases plus sales, as a part of the capital", "FRACTION"),
        Option("max_gross", kinds.positive, "a cap on the sum of the absolute weights, such as 1.6", "NUMBER"),
        Option(
            "max_tracking_error", kinds.number, "a cap on the volatility against --benchmark, in one period", "NUMBER"
        ),
        Option("benchmark", kinds.by_asset, "the weights that --max-tracking-error refers to", "BY-ASSET"),
    ),
)
CONSTRAINTS = Group(
    "constraints on the final weights",
    (
        Option("min_weight", kinds.by_asset, "one floor for all assets, or floors for some", "BY-ASSET"),
        Option("max_weight", kinds.by_asset, "one cap for all assets, or caps for some", "BY-ASSET"),
        Option(
            "group_bounds",
            inequality("assets", kinds.names, _GROUP, _SIDES),
            f"bounds on the total weight of some assets: '{_GROUP}'; repeat for more",
            "INEQUALITY",
            repeat=True,
        ),
        Option(
            "linear_bounds",
            inequality("coefficients", kinds.by_asset, _LINEAR, _SIDES),
            f"bounds on a weighted sum: '{_LINEAR}' or 'durations.csv <= 5'; repeat for more",
            "INEQUALITY",
            repeat=True,
        ),
        Option("min_return", kinds.number, "the least expected return, over the period of one scenario", "NUMBER"),
        Option(
            "max_risk",
            inequality("measure", _measure, _CAP, {"value": "upper"}),
            f"a cap on the risk under any measure: '{_CAP}'; repeat for more",
            "INEQUALITY",
            repeat=True,
        ),
    ),
)


def measure(options: Options) -> RiskMeasure | None:
    return options.risk


def groups(options: Options) -> Members | None:
    return book_files.groups(options) if present(options, ["groups"]) else None


def loadings(options: Options) -> pd.DataFrame | None:
    return book_files.loadings(options) if present(options, ["loadings"]) else None


def budgets(options: Options, estimated: pd.DataFrame | None = None) -> Any:
    """Numbers by asset, or the budgets of groups or factors. ``estimated`` are loadings from a regression."""
    given = present(options, ["group_budgets", "factor_budgets"])
    if "group_budgets" not in given:
        refuse(options, ["within"], "goes with --group-budgets")
    if "factor_budgets" not in given:
        refuse(options, ["asset_part"], "goes with --factor-budgets")
    if not given:
        return inputs.by_asset(options.budgets, "budgets", options)
    (shares,) = given.values()
    if isinstance(shares, Path | str):
        shares = side_files.read(options, shares, "budgets")
    shares = None if isinstance(shares, Word) else shares
    if "group_budgets" in given:
        if (members := groups(options)) is None:
            raise InputError("--group-budgets needs --groups, which says what each group holds.")
        return rbcp.GroupBudgets(shares, members, _resolved(options.within or Word("equal"), "budgets", options))
    table = loadings(options) if estimated is None else estimated
    if table is None:
        raise InputError(
            "--factor-budgets needs --loadings" + " or --factor-returns" * hasattr(options, "factor_returns") + "."
        )
    return rbcp.FactorBudgets(shares, table, options.asset_part or 0.0)


def signs(options: Options) -> Any:
    return _resolved(options.signs, "signs", options)


def _resolved(value: Any, what: str, options: Options) -> Any:
    return value.text if isinstance(value, Word) else inputs.by_asset(value, what, options)


def form(options: Options) -> dict[str, Any]:
    """The arguments of ``solve`` that were given."""
    return present(options, ["proportional", "normalise"])


def constraints(options: Options, holdings: Any = None) -> list[Constraint]:
    """Without ``holdings``, a cap on turnover is from the drifted book of a backtest."""
    stated: list[Constraint] = []
    if options.min_weight is not None or options.max_weight is not None:
        sides = (inputs.by_asset(side, "bounds", options) for side in (options.min_weight, options.max_weight))
        stated.append(rbcp.WeightBounds(*sides))
    for group in options.group_bounds:
        gone = inputs.left_out(group.subject, "group", options)
        if members := [name for name in group.subject if name not in gone]:
            stated.append(rbcp.GroupBounds(members, *group[1:]))
        else:
            _check_empty(group, "--group-bounds")
    for linear in options.linear_bounds:
        coefficients = inputs.by_asset(linear.subject, "coefficients", options)
        if options.removed and hasattr(coefficients, "keys") and not any(dict(coefficients).values()):
            _check_empty(linear, "--linear-bounds")
        else:
            stated.append(rbcp.LinearBounds(coefficients, *linear[1:]))
    if options.min_return is not None:
        stated.append(rbcp.MinReturn(options.min_return))
    stated += [rbcp.MaxRisk(cap.subject, cap.upper) for cap in options.max_risk]
    return stated + (_trading(options, holdings) if hasattr(options, "max_turnover") else [])


def _trading(options: Options, holdings: Any) -> list[Constraint]:
    stated: list[Constraint] = []
    if options.max_turnover is not None:
        stated.append(rbcp.MaxTurnover(holdings, options.max_turnover))
    if options.max_gross is not None:
        stated.append(rbcp.MaxGross(options.max_gross))
    if hasattr(options, "portfolio"):
        # In a comparison, the tracking error belongs to one of the portfolios.
        return stated
    if options.max_tracking_error is None:
        refuse(options, ["benchmark"], "goes with --max-tracking-error")
    elif options.benchmark is None:
        raise InputError("--max-tracking-error needs --benchmark, the weights to stay near.")
    else:
        stated.append(rbcp.MaxTrackingError(book_files.amounts(options, options.benchmark), options.max_tracking_error))
    return stated


def _check_empty(bounded: Bounded, flag: str) -> None:
    """A sum over no asset is zero, which either meets its bounds or cannot be helped."""
    if (bounded.lower or 0) > 0 or (bounded.upper or 0) < 0:
        raise InfeasibleError(
            f"Every asset of one of the {flag} is left out of the data, so it cannot be met. Drop it."
        )
