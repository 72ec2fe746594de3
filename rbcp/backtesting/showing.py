"""A backtest in a terminal, a notebook and a page."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import pandas as pd

from rbcp.errors import InputError
from rbcp.results.text import facts_text, plain, text_table
from rbcp.support.atomic_write import PathLike, atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_REMARKS = 200

_PERCENT, _RATIO = "{:.2%}", "{:.2f}"
# The heading and the format of each statistic.
_COLUMNS = {
    "return": ("Return", _PERCENT),
    "volatility": ("Volatility", _PERCENT),
    "sharpe": ("Sharpe", _RATIO),
    "adjusted_sharpe": ("Adjusted Sharpe", _RATIO),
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
_PARTS = (
    ("Performance", "Yearly and after costs. The adjusted Sharpe ratio allows for skewness and kurtosis.", slice(5)),
    ("Risk", "VaR and ES are losses over one period.", slice(5, 10)),
    ("Trading", "Turnover is purchases plus sales in a year. Lower indices mean a wider spread.", slice(10, None)),
)
_BY_PERIOD = ("sharpe", "return", "volatility", "max_drawdown")


class Tables(NamedTuple):
    """Settings, statistics and, where wanted, those by period, the tests, and holding periods of so many months."""

    settings: Mapping[str, str]
    overall: pd.DataFrame
    level: float
    periods: pd.DataFrame | None = None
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


class _Section(NamedTuple):
    heading: str
    explanation: str
    table: pd.DataFrame
    formats: Any = None


def _headed(table: pd.DataFrame, level: float) -> tuple[pd.DataFrame, dict[str, str]]:
    headings = {name: _COLUMNS[name][0].format(level=f"{100 * level:g}%") for name in table.columns}
    return table.rename(columns=headings), {headings[name]: _COLUMNS[name][1] for name in table.columns}


def _sections(tables: Tables) -> list[_Section]:
    overall, formats = _headed(tables.overall, tables.level)
    # One table of all the statistics would be wider than a terminal or a page.
    sections = [
        _Section(heading, explanation, overall.iloc[:, columns], formats) for heading, explanation, columns in _PARTS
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
            heading, form = _COLUMNS[name]
            rate = ", at a yearly rate" * (name == "return")
            sections.append(_Section(f"{heading} by {period}{rate}", "", table, form))
    return sections


def text(result: Shown, tables: Tables, *, notes: bool = True) -> str:
    parts = [facts_text(tables.settings)]
    parts += [f"{plain(part.heading)}\n{text_table(part.table, part.formats)}" for part in _sections(tables)]
    return "\n\n".join([*parts, *map(plain, result.notes if notes else ())])


def html(result: Shown, tables: Tables) -> str:
    from rbcp.results.html import html_facts, html_notes, html_table

    table, formats = _headed(tables.overall, tables.level)
    return str(html_table(table, formats) + html_facts(tables.settings) + html_notes(result.notes))


def plot(result: Shown, kind: str, path: PathLike | None) -> Figure:
    from rbcp.backtesting import figures
    from rbcp.results.figures import save_figure

    if kind == "wealth":
        figure = figures.wealth_figure(result.wealth)
    elif kind == "drawdowns":
        figure = figures.drawdown_figure(result.drawdowns)
    elif kind == "weights":
        figure = figures.weights_figure(result.holdings)
    else:
        raise InputError(f"Unknown plot {kind!r}. The plots of a backtest are wealth, drawdowns and weights.")
    if path is not None:
        save_figure(figure, path)
    return figure


def report(result: Shown, path: PathLike | None, title: str, facts: Mapping[str, object], tables: Tables) -> str:
    from rbcp.results.html import Page

    page = Page(title, ", ".join(result.holdings)).facts({**facts, **tables.settings}).notes(result.notes)
    page.heading("Wealth").figure(plot(result, "wealth", None), "What 1 invested at the start became, after costs.")
    page.heading("Drawdowns").figure(plot(result, "drawdowns", None), "The loss from the highest wealth so far.")
    page.heading("Weights").figure(plot(result, "weights", None), "Holdings through time. What is left is cash.")
    for heading, explanation, table, formats in _sections(tables):
        page.heading(heading)
        if explanation:
            page.paragraph(explanation)
        page.table(table, formats)
    for heading, remarks in (("Failed windows", result.failures), ("Warnings", result.warnings)):
        if len(remarks):
            page.heading(heading)
            if len(remarks) > MOST_REMARKS:
                page.paragraph(f"The first {MOST_REMARKS} of {len(remarks):,}.")
            page.table(remarks.head(MOST_REMARKS).set_index("date"))
    rendered = page.render()
    if path is not None:
        with atomic_write(path, text=True) as file:
            file.write(rendered)
    return rendered
