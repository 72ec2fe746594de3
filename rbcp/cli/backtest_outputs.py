"""What ``rbcp backtest`` prints and writes."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from rbcp.cli import mandate, terminal
from rbcp.cli.options import Options

if TYPE_CHECKING:
    import pandas as pd

    from rbcp.backtesting.record import Backtest
    from rbcp.backtesting.showing import Tables
    from rbcp.data.groups import Members


def deliver(
    result: Backtest, tables: Tables, by: Any, options: Options, facts: dict[str, str], of_reading: list[str]
) -> None:
    from rbcp.backtesting import showing
    from rbcp.results.sheets import csv_text, write_table

    groups = mandate.groups(options)
    if options.format == "json":
        terminal.emit(terminal.json_text(_document(result, tables, groups)))
    elif options.format == "csv":
        terminal.emit(csv_text(_flat(tables.overall if tables.periods is None else tables.periods)))
    else:
        terminal.emit(showing.text(result, tables, notes=False))
    if options.output is not None:
        write_table(_sheets(result, tables, groups), options.output)
    if options.report is not None:
        against = options.against or result._usual_benchmark()
        tables = result._tables(by or result._usual_period(), options.level, against, tables.months)
        showing.report(
            replace(result, notes=(*of_reading, *result.notes)), options.report, "Backtest", facts, tables, groups
        )


def _document(result: Backtest, tables: Tables, groups: Members | None) -> dict[str, Any]:
    from rbcp.results.text import spelt

    def nested(table: pd.DataFrame | None) -> Any:
        if table is None:
            return None
        if table.index.nlevels > 1:
            return {spelt(key): nested(part.droplevel(0)) for key, part in table.groupby(level=0, sort=False)}
        return table.rename(index=spelt, columns=spelt).to_dict("index")

    def records(table: pd.DataFrame) -> Any:
        return table.assign(date=[spelt(date) for date in table["date"]]).to_dict("records")

    return {
        "periods_per_year": result.periods_per_year,
        "statistics": nested(tables.overall),
        "periods": nested(tables.periods),
        "sharpe_test": nested(tables.tests),
        "holding_periods": nested(tables.held),
        "failures": records(result.failures),
        "warnings": records(result.warnings),
        "wealth": nested(result.wealth),
        "weights": {label: nested(weights) for label, weights in result.weights.items()},
        "notes": list(result.notes),
        "leverage": nested(result.leverage),
        "c": nested(result.c) if result.c.size else None,
        **{name: nested(table) for name, table in _risk_shares(result, groups).items()},
    }


def _risk_shares(result: Backtest, groups: Members | None) -> dict[str, pd.DataFrame]:
    import pandas as pd

    return {
        f"{kind}_{name}": pd.concat(
            {label: result.risk_shares(label, groups=by, realised=kind == "realised") for label in result.weights},
            names=["strategy", "date"],
        )
        for name, by in ({"shares": None} | ({} if groups is None else {"by_group": groups})).items()
        for kind in ("forecast", "realised")
    }


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet sorts and filters by each level of the row labels only if it has a column of its own."""
    return table.reset_index(level=1, allow_duplicates=True) if table.index.nlevels > 1 else table


def _sheets(result: Backtest, tables: Tables, groups: Members | None) -> dict[str, pd.DataFrame]:
    import pandas as pd

    sheets = {
        "statistics": tables.overall,
        "periods": tables.periods,
        "sharpe_test": tables.tests,
        "holding_periods": tables.held,
        "wealth": result.wealth,
        "returns": result.returns,
        "turnover": result.turnover,
        "weights": pd.concat(result.weights, names=["strategy", "date"]),
        "leverage": result.leverage,
        "c": result.c,
        **_risk_shares(result, groups),
        "failures": result.failures.set_index("strategy"),
        "warnings": result.warnings.set_index("strategy"),
        "notes": pd.DataFrame({"note": result.notes}, pd.RangeIndex(1, len(result.notes) + 1)),
    }
    return {name: _flat(table) for name, table in sheets.items() if table is not None and table.size}
