"""A backtest in a terminal, a notebook and a page."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import pandas as pd

from rbcp.data.groups import Groups
from rbcp.errors import InputError
from rbcp.results.text import facts_text, plain, text_table
from rbcp.support.atomic_write import PathLike, atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The first and the last row of a whole year may fall a few days inside it.
_WHOLE_YEAR = 0.95
_CAPTIONS = {
    "wealth": "What 1 invested at the start became, after costs.",
    "drawdowns": "The loss from the highest wealth so far.",
    "weights": "Holdings through time. What is left is cash, and what is above 100% is borrowed.",
    "leverage": "The sum of the absolute weights.",
    "risk-shares": "Forecast: each target's shares under its strategy's measure. Realised: the shares in the "
    "volatility of the profits and losses of the year before.",
    "c": "The multiple of the yearly volatility that each tactical rule set against the expected return.",
}

_PERCENT, _RATIO = "{:.2%}", "{:.2f}"
# The heading and the format of each statistic.
_COLUMNS = {
    "return": ("Return", _PERCENT),
    "total_return": ("Total return", _PERCENT),
    "volatility": ("Volatility", _PERCENT),
    "sharpe": ("Sharpe", _RATIO),
    "adjusted_sharpe": ("Adjusted Sharpe", _RATIO),
    "compound_sharpe": ("Compound Sharpe", _RATIO),
    "calmar": ("Calmar", _RATIO),
    "value_at_risk": ("VaR {level}", _PERCENT),
    "expected_shortfall": ("ES {level}", _PERCENT),
    "max_drawdown": ("Max drawdown", _PERCENT),
    "skewness": ("Skewness", _RATIO),
    "excess_kurtosis": ("Excess kurtosis", _RATIO),
    "turnover": ("Turnover", "{:,.0%}"),
    "gini": ("Gini", _RATIO),
    "diversification": ("Diversification", _RATIO),
    "failures": ("Failed windows", "{:,.0f}"),
    "difference": ("Difference", "{:+.3f}"),
    "standard_error": ("Standard error", "{:.3f}"),
    "p_value": ("p-value", "{:.3f}"),
}
_RATIOS = ("volatility", "sharpe", "adjusted_sharpe", "compound_sharpe", "calmar")
_OF_RATIOS = "The adjusted Sharpe ratio allows for skewness and kurtosis; the compound one uses the compound return."
_RISK = ("value_at_risk", "expected_shortfall", "max_drawdown", "skewness", "excess_kurtosis")
_TRADING = ("turnover", "gini", "diversification", "failures")
_BY_PERIOD = ("sharpe", "total_return", "volatility", "max_drawdown")


class Tables(NamedTuple):
    """Settings, statistics and, where wanted, those by period, the tests, and holding periods of so many months.

    ``parts`` are the calendar periods that the backtest does not cover whole.
    """

    settings: Mapping[str, str]
    overall: pd.DataFrame
    level: float
    periods: pd.DataFrame | None = None
    parts: Sequence[Hashable] = ()
    against: str | None = None
    tests: pd.DataFrame | None = None
    months: int | None = None
    held: pd.DataFrame | None = None


class Shown(Protocol):
    """What is read of a backtest."""

    @property
    def wealth(self) -> pd.DataFrame: ...
    @property
    def drawdowns(self) -> pd.DataFrame: ...
    @property
    def holdings(self) -> Mapping[str, pd.DataFrame]: ...
    @property
    def failures(self) -> pd.DataFrame: ...
    @property
    def warnings(self) -> pd.DataFrame: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def leverage(self) -> pd.DataFrame: ...
    @property
    def c(self) -> pd.DataFrame: ...
    def risk_shares(self, strategy: str, *, groups: Groups | None = ..., realised: bool = ...) -> pd.DataFrame: ...


class _Section(NamedTuple):
    heading: str
    explanation: str
    table: pd.DataFrame
    formats: Any = None


def _headed(table: pd.DataFrame, level: float) -> tuple[pd.DataFrame, dict[str, str]]:
    headings = {name: _COLUMNS[name][0].format(level=f"{100 * level:g}%") for name in table.columns}
    return table.rename(columns=headings), {headings[name]: _COLUMNS[name][1] for name in table.columns}


def _overview(tables: Tables) -> list[tuple[str, str, tuple[str, ...]]]:
    """The heading, explanation and columns of each part. One table of all would be wider than a terminal or a page."""
    performance = ("Performance", f"Yearly and after costs. {_OF_RATIOS}", ("return", *_RATIOS))
    if (years := tables.overall["years"].iloc[0]) < _WHOLE_YEAR:
        explanation = f"After costs. The return is what was earned; the rest is scaled to a year. {_OF_RATIOS}"
        performance = (f"Performance over a part of a year ({years:.0%})", explanation, ("total_return", *_RATIOS))
    return [
        performance,
        ("Risk", "VaR and ES are losses over one period.", _RISK),
        ("Trading", "Turnover is purchases plus sales in a year. Lower indices mean a wider spread.", _TRADING),
    ]


def _sections(tables: Tables) -> list[_Section]:
    sections = [
        _Section(heading, explanation, *_headed(tables.overall[list(columns)], tables.level))
        for heading, explanation, columns in _overview(tables)
    ]
    if tables.tests is not None:
        explanation = "Ledoit and Wolf's circular bootstrap. A small p-value speaks against equal ratios."
        sections.append(_Section(f"Sharpe ratios against {tables.against}", explanation, *_headed(tables.tests, 0)))
    if tables.held is not None:
        means = tables.held.groupby("strategy", sort=False).mean()
        explanation = "Each date's target is bought and held. These are means over the overlapping periods."
        sections.append(_Section(f"Holding periods of {tables.months} months", explanation, *_headed(means, 0)))
    if tables.periods is not None:
        period = tables.periods.index.names[0]
        order = tables.periods.index.get_level_values(0).unique()
        for name in _BY_PERIOD:
            table = tables.periods[name].unstack().reindex(index=order, columns=tables.overall.index)
            table = table.rename(index={part: f"{part} (part)" for part in tables.parts})
            heading, form = _COLUMNS[name]
            sections.append(_Section(f"{heading} by {period}", "", table, form))
    return sections


def text(result: Shown, tables: Tables, *, notes: bool = True) -> str:
    parts = [facts_text(tables.settings)]
    parts += [f"{plain(part.heading)}\n{text_table(part.table, part.formats)}" for part in _sections(tables)]
    return "\n\n".join([*parts, *map(plain, result.notes if notes else ())])


def html(result: Shown, tables: Tables) -> str:
    from rbcp.results.html import html_facts, html_notes, html_table

    columns = [name for *_, names in _overview(tables) for name in names]
    table, formats = _headed(tables.overall[columns], tables.level)
    return str(html_table(table, formats) + html_facts(tables.settings) + html_notes(result.notes))


def plot(result: Shown, kind: str, path: PathLike | None, groups: Groups | None = None) -> Figure:
    from rbcp.backtesting import figures
    from rbcp.results.figures import save_figure

    if kind == "wealth":
        figure = figures.wealth_figure(result.wealth)
    elif kind == "drawdowns":
        figure = figures.drawdown_figure(result.drawdowns)
    elif kind == "weights":
        figure = figures.weights_figure(result.holdings)
    elif kind == "leverage":
        figure = figures.level_figure(result.leverage, "Leverage")
    elif kind == "risk-shares":
        figure = figures.shares_figure(
            {
                f"{label}, {'realised' if realised else 'forecast'}": result.risk_shares(
                    label, groups=groups, realised=realised
                )
                for label in result.holdings
                for realised in (False, True)
            }
        )
    elif kind == "c":
        if result.c.columns.empty:
            raise InputError("Only the tactical strategies, such as rp1, have a c to plot, and this backtest has none.")
        figure = figures.level_figure(result.c, "c")
    else:
        raise InputError(f"Unknown plot {kind!r}. The plots of a backtest are {', '.join(_CAPTIONS)}.")
    if path is not None:
        save_figure(figure, path)
    return figure


def _distinct(remarks: pd.DataFrame) -> pd.DataFrame:
    """Each failure or warning once, with the dates on which it was given."""
    dates = remarks.groupby(list(remarks.columns.drop("date")), sort=False)["date"].agg(["first", "last", "size"])
    return dates.rename(columns={"size": "dates"}).reset_index().set_index("message")


def report(
    result: Shown, path: PathLike | None, title: str, facts: Mapping[str, object], tables: Tables, groups: Groups | None
) -> str:
    from rbcp.results.html import Page

    page = Page(title, ", ".join(result.holdings)).facts({**facts, **tables.settings}).notes(result.notes)
    # A book that is always fully invested has a leverage of 1, which needs no picture.
    idle = {"leverage": ((result.leverage - 1).abs() < 0.01).all(axis=None), "c": result.c.columns.empty}
    for kind, caption in _CAPTIONS.items():
        if not idle.get(kind, False):
            heading = "The path of c" if kind == "c" else kind.replace("-", " ").capitalize()
            page.heading(heading).figure(plot(result, kind, None), caption)
        if kind == "risk-shares" and groups is not None:
            page.figure(plot(result, kind, None, groups), "The same by group.")
    for heading, explanation, table, formats in _sections(tables):
        page.heading(heading)
        if explanation:
            page.paragraph(explanation)
        page.table(table, formats)
    for heading, remarks in (("Failed windows", result.failures), ("Warnings", result.warnings)):
        if len(remarks):
            page.heading(heading).table(_distinct(remarks))
    rendered = page.render()
    if path is not None:
        with atomic_write(path, text=True) as file:
            file.write(rendered)
    return rendered
