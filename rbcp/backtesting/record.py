"""What a backtest returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from rbcp.backtesting import performance, showing
from rbcp.backtesting.dates import Periods, split
from rbcp.backtesting.history import History
from rbcp.backtesting.ledger import Ledger
from rbcp.backtesting.sharpe import sharpe_test
from rbcp.backtesting.window import Mandate
from rbcp.data.assets import listed
from rbcp.data.checks import check_count
from rbcp.errors import InputError
from rbcp.results.text import plain
from rbcp.risk.shortfall import ExpectedShortfall
from rbcp.support.arrays import Indices
from rbcp.support.atomic_write import PathLike
from rbcp.support.pickling import PickledByName

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Remark(NamedTuple):
    """A failure of one window, or a warning if there is no ``error``."""

    strategy: str
    date: Any
    error: str
    message: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest(PickledByName):
    """The record of strategies run over a history.

    ``returns`` are after costs, with a column for each strategy. ``weights[strategy]`` are the targets by
    date of decision, NaN where it failed; ``holdings[strategy]`` are the drifting weights with which each
    period began. ``turnover`` (purchases plus sales) and ``costs`` are fractions of wealth by date of
    decision, and ``gaps`` the solves' certified gaps. ``failures`` and ``warnings`` have a row for each
    that a window gave, and ``notes`` sum them up.
    """

    returns: pd.DataFrame
    weights: Mapping[str, pd.DataFrame]
    holdings: Mapping[str, pd.DataFrame]
    turnover: pd.DataFrame
    costs: pd.DataFrame
    gaps: pd.DataFrame
    failures: pd.DataFrame
    warnings: pd.DataFrame
    notes: tuple[str, ...]
    periods_per_year: float
    _history: History
    _rows: Indices
    _ledgers: Mapping[str, Ledger]
    _cash_return: float
    _settings: Mapping[str, str]

    @property
    def wealth(self) -> pd.DataFrame:
        """What 1 invested at the first decision has become."""
        growth = np.vstack([np.ones(self.returns.shape[1]), 1 + self.returns.to_numpy()])
        return pd.DataFrame(growth.cumprod(axis=0), self._history.dates[self._rows[0] :], self.returns.columns)

    @property
    def drawdowns(self) -> pd.DataFrame:
        """The fraction of the highest wealth so far that has been lost."""
        return pd.DataFrame(performance.drawdowns(self.returns.to_numpy()), self.returns.index, self.returns.columns)

    def statistics(self, by: Periods | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each strategy, or for each period and strategy.

        ``by`` is ``"year"``, ``"quarter"``, ``"month"`` or a mapping such as ``{"crisis": ("2008-09", "2009-03")}``.
        VaR and ES are losses over one row at this ``level``. The return, volatility, ratios and turnover are yearly.
        """
        tail, year = ExpectedShortfall(level), self.periods_per_year
        assets = self._history.returns[self._rows[0] + 1 :]
        # A decision belongs to the first period that it earns.
        periods = self._rows - self._rows[0]

        def row(label: str, rows: slice) -> dict[str, float]:
            ledger = self._ledgers[label]
            returns, inside = ledger.returns[rows], (periods >= rows.start) & (periods < rows.stop)
            later = np.arange(len(periods)) > np.argmax(ledger.turnover > 0)
            concentration = ledger.concentration[rows][~np.isnan(ledger.concentration[rows])]
            return performance.summarise(returns, year, self._cash_return, tail) | {
                "turnover": ledger.turnover[inside & later].sum() * year / len(returns),
                "gini": concentration.mean() if concentration.size else math.nan,
                "diversification": performance.diversification_index(ledger.holdings[rows], assets[rows]),
                "failures": int(ledger.failed[inside].sum()),
            }

        return self._table(list(self._ledgers), by, row)

    def sharpe_test(
        self, against: str, by: Periods | None = None, *, block: int = 5, resamples: int = 1999, seed: int = 0
    ) -> pd.DataFrame:
        """Ledoit and Wolf's test of each other strategy's Sharpe ratio ``against`` this one's.

        The columns are the yearly ``difference``, its ``standard_error``, and the two-sided ``p_value`` from a
        studentised circular bootstrap in blocks of ``block`` rows. ``by`` is as in ``statistics``.
        """
        if against not in self._ledgers:
            raise InputError(f"There is no strategy {against!r} to test against. They are {listed(self._ledgers)}.")
        if len(self._ledgers) < 2:
            raise InputError("A test of Sharpe ratios needs two strategies. Add one to the backtest, such as 'ew'.")
        settings = check_count(block, "block"), check_count(resamples, "resamples"), check_count(seed, "seed", least=0)
        year = math.sqrt(self.periods_per_year)

        def row(label: str, rows: slice) -> dict[str, float]:
            first, second = (self._ledgers[name].returns[rows] - self._cash_return for name in (label, against))
            difference, error, p_value = sharpe_test(first, second, *settings)
            return {"difference": difference * year, "standard_error": error * year, "p_value": p_value}

        return self._table([label for label in self._ledgers if label != against], by, row)

    def holding_periods(self, months: int = 12) -> pd.DataFrame:
        """Buy each date's target and hold it for ``months``, as in section 4.1 of the mean-variance paper.

        There is a row for each date and strategy, with the yearly return, volatility and Sharpe ratio, and the
        Gini index of the target. The periods overlap; those that the data cuts short are left out, and the row
        of a failed window is NaN.
        """
        history, year, table = self._history, self.periods_per_year, {}
        for entry, start, end in self._spans(check_count(months, "months")):
            for label, ledger in self._ledgers.items():
                values = {}
                if not ledger.failed[entry]:
                    returns, gini = ledger.buy_and_hold(entry, end)
                    values = performance.risk_and_reward(returns, year, self._cash_return) | {"gini": gini}
                table[history.dates[start], label] = values
        if not table:
            raise InputError(f"No holding period of {months} months fits into this backtest. Choose fewer months.")
        index = pd.MultiIndex.from_tuples(list(table), names=["date", "strategy"])
        return pd.DataFrame(list(table.values()), index, ["return", "volatility", "sharpe", "gini"], dtype=float)

    def plot(self, kind: str = "wealth", path: PathLike | None = None) -> Figure:
        """A figure of ``"wealth"``, ``"drawdowns"`` or ``"weights"`` through time, saved if there is a ``path``."""
        return showing.plot(self, kind, path)

    def report(
        self, path: PathLike | None = None, *, title: str | None = None, facts: Mapping[str, object] | None = None
    ) -> str:
        """One self-contained HTML page, written if there is a ``path``. ``facts`` are added to its summary."""
        tables = self._tables(self._usual_period(), against=self._usual_benchmark())
        return showing.report(self, path, title or "Backtest", facts or {}, tables)

    def __repr__(self) -> str:
        return showing.text(self, self._tables())

    def _repr_html_(self) -> str:
        return showing.html(self, self._tables())

    def _tables(
        self, by: Periods | None = None, level: float = 0.95, against: str | None = None, months: int | None = None
    ) -> showing.Tables:
        """What the terminal and the report show."""
        periods = None if by is None else self.statistics(by, level=level)
        tests = None if against is None else self.sharpe_test(against)
        held = None if months is None else self.holding_periods(months)
        return showing.Tables(
            self._settings, self.statistics(level=level), level, periods, against, tests, months, held
        )

    def _usual_period(self) -> str | None:
        return "year" if isinstance(self.returns.index, pd.DatetimeIndex) else None

    def _usual_benchmark(self) -> str | None:
        labels = list(self._ledgers)
        return None if len(labels) < 2 else next((one for one in labels if one in ("ew", "equal-weights")), labels[0])

    def _table(self, labels: list[str], by: Periods | None, row: Callable[[str, slice], Any]) -> pd.DataFrame:
        if by is None:
            whole = slice(0, len(self.returns))
            return pd.DataFrame([row(label, whole) for label in labels], pd.Index(labels, name="strategy"))
        periods = split(self.returns.index, by)
        keys: list[tuple[Hashable, str]] = [(period, label) for period in periods for label in labels]
        index = pd.MultiIndex.from_tuples(keys, names=[by if isinstance(by, str) else "period", "strategy"])
        return pd.DataFrame([row(label, periods[period]) for period, label in keys], index)

    def _spans(self, months: int) -> Iterator[tuple[int, int, int]]:
        """The number, first row and last row of each decision whose holding period the data covers."""
        dates = self._history.dates
        if isinstance(dates, pd.DatetimeIndex):
            ends, covered = _calendar_ends(dates, self._rows, months)
        else:
            ends = self._rows + round(months * self.periods_per_year / 12)
            covered = ends < len(dates)
        for entry in np.flatnonzero(covered & (ends > self._rows)).tolist():
            yield entry, int(self._rows[entry]), int(ends[entry])


def _calendar_ends(dates: pd.DatetimeIndex, rows: Indices, months: int) -> tuple[Indices, Any]:
    days = dates.tz_localize(None).normalize()
    due = days[rows] + pd.DateOffset(months=months)
    # A portfolio bought as one month ends is sold as another does, whichever weekdays those are.
    month_end = (days[rows].month != days[rows + 1].month) & (days[rows].day > 24)
    due = due.where(~month_end, due + pd.offsets.MonthEnd(0))
    # A weekend after the last row cuts nothing short.
    return np.asarray(days.searchsorted(due, side="right")) - 1, due < days[-1] + pd.offsets.BDay()


def make_backtest(
    history: History,
    rows: Indices,
    ledgers: Mapping[str, Ledger],
    remarks: list[Remark],
    mandate: Mandate,
    settings: Mapping[str, str],
) -> Backtest:
    """Label the ledgers' arrays with their dates, assets and strategies."""
    periods, decisions, names = history.dates[rows[0] + 1 :], history.dates[rows], history.names
    labels = pd.Index(list(ledgers), name="strategy")

    def by_strategy(field: str, dates: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(np.column_stack([getattr(ledger, field) for ledger in ledgers.values()]), dates, labels)

    order = {label: position for position, label in enumerate(ledgers)}
    table = pd.DataFrame(sorted(remarks, key=lambda remark: order[remark.strategy]), columns=list(Remark._fields))
    failures = table[table["error"] != ""].reset_index(drop=True)
    warnings = table[table["error"] == ""].drop(columns="error").reset_index(drop=True)
    span = {
        "Dates": f"{plain(periods[0])} to {plain(periods[-1])}, {len(periods):,} periods, "
        f"{mandate.periods_per_year:g} a year",
        "Assets": f"{len(names):,}",
    }
    return Backtest(
        returns=by_strategy("returns", periods),
        weights={label: pd.DataFrame(ledger.targets, decisions, names) for label, ledger in ledgers.items()},
        holdings={label: pd.DataFrame(ledger.holdings, periods, names) for label, ledger in ledgers.items()},
        turnover=by_strategy("turnover", decisions),
        costs=by_strategy("costs", decisions),
        gaps=by_strategy("gaps", decisions),
        failures=failures,
        warnings=warnings,
        notes=tuple(_notes(history, ledgers, failures, warnings)),
        periods_per_year=mandate.periods_per_year,
        _history=history,
        _rows=rows,
        _ledgers=ledgers,
        _cash_return=mandate.cash_return,
        _settings=span | dict(settings),
    )


def _notes(
    history: History, ledgers: Mapping[str, Ledger], failures: pd.DataFrame, warnings: pd.DataFrame
) -> Iterator[str]:
    for label, ledger in ledgers.items():
        dates = len(ledger.failed)
        if len(failed := failures[failures["strategy"] == label]):
            first = failed.iloc[0]
            yield (
                f"{label!r} failed at {len(failed):,} of {dates:,} dates, and there kept what it held. "
                f"The first, on {plain(first['date'])}, was {first['error']}: {first['message']}"
            )
        if len(warned := warnings[warnings["strategy"] == label]):
            first = warned.iloc[0]
            yield (
                f"{label!r} gave warnings at {warned['date'].nunique():,} of {dates:,} dates. "
                f"The first, on {plain(first['date'])}: {first['message']}"
            )
        if ledger.ruined is not None:
            yield f"{label!r} lost everything on {plain(history.dates[ledger.ruined])}. Its later returns are zero."
