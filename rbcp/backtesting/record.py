"""What a backtest returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rbcp.backtesting import performance, shares, showing
from rbcp.backtesting.account import Account, Dealing
from rbcp.backtesting.dates import Periods, cut_short, holding_spans, split
from rbcp.backtesting.ledger import Ledger, Terms
from rbcp.backtesting.migration import migrated
from rbcp.backtesting.notes import Remark
from rbcp.backtesting.sharpe import sharpe_test
from rbcp.backtesting.years import Calendar
from rbcp.data.assets import listed
from rbcp.data.checks import check_count
from rbcp.data.groups import Groups, Members
from rbcp.errors import InputError
from rbcp.results.text import plain
from rbcp.risk.measure import RiskMeasure
from rbcp.risk.shortfall import ExpectedShortfall
from rbcp.support.arrays import Array, Indices
from rbcp.support.atomic_write import PathLike
from rbcp.support.pickling import PickledByName

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest(PickledByName):
    """The record of strategies run over a history.

    ``returns`` are after costs, with a column for each strategy. ``weights[strategy]`` are the targets by
    date of decision, NaN where it failed; ``holdings[strategy]`` are the drifting weights with which each
    period began. ``turnover`` (purchases plus sales) and ``costs`` are fractions of wealth by date of
    trade. ``gaps`` are the solves' certified gaps, and ``c`` the yearly multiple of the volatility that each
    tactical rule chose. ``failures`` and ``warnings`` have a row for each that a window gave. ``notes`` sum
    them up, after the warnings about the data.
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
    c: pd.DataFrame
    _terms: Terms
    _calendar: Calendar
    # The row at which each decision is due to be traded.
    _rows: Indices
    # The Gini index of each target, and that of the last one bought as each period began.
    _ginis: Mapping[str, Array]
    _concentration: Mapping[str, Array]
    _shares: Mapping[str, pd.DataFrame]
    _settings: Mapping[str, str]
    _groups: Members | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(migrated(state))

    @property
    def wealth(self) -> pd.DataFrame:
        """What 1 invested at the first decision has become."""
        growth = np.vstack([np.ones(self.returns.shape[1]), 1 + self.returns.to_numpy()])
        return pd.DataFrame(growth.cumprod(axis=0), self._calendar.dates[self._rows[0] :], self.returns.columns)

    @property
    def drawdowns(self) -> pd.DataFrame:
        """The fraction of the highest wealth so far that has been lost."""
        return pd.DataFrame(performance.drawdowns(self.returns.to_numpy()), self.returns.index, self.returns.columns)

    @property
    def leverage(self) -> pd.DataFrame:
        """The sum of the absolute weights with which each period began."""
        return pd.DataFrame({label: held.abs().sum(axis=1) for label, held in self.holdings.items()})[
            self.returns.columns
        ]

    def statistics(self, by: Periods | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each strategy, or for each period and strategy.

        ``by`` is ``"year"``, ``"quarter"``, ``"month"`` or a mapping such as ``{"crisis": ("2008-09", "2009-03")}``.
        VaR and ES are losses over one row at this ``level``. The return, volatility, ratios and turnover are yearly,
        also for a part of a year: ``years`` has the length of the period, and ``total_return`` what it earned.
        """
        tail, history, start = ExpectedShortfall(level), self._terms.history, int(self._rows[0])
        assets, cash = history.returns[start + 1 :], self._terms.lending[start + 1 :]
        # A decision or a trade belongs to the first period that it earns.
        decisions, trades = self._rows - start, history.dates.get_indexer(self.turnover.index) - start
        failed = {label: _failed(weights) for label, weights in self.weights.items()}

        def row(label: str, rows: slice) -> dict[str, float]:
            returns, year = self.returns[label].to_numpy()[rows], self._year(rows)
            turnover, concentration = self.turnover[label].to_numpy(), self._concentration[label][rows]
            # The first purchase runs until the next decision, as it may have to wait for a closed market.
            second = decisions[decisions > trades[np.argmax(turnover > 0)]].min(initial=len(cash))
            later = (trades >= max(rows.start, second)) & (trades < rows.stop)
            concentration = concentration[~np.isnan(concentration)]
            trading = {
                "turnover": turnover[later].sum() * year / len(returns),
                "gini": concentration.mean() if concentration.size else math.nan,
                "diversification": performance.diversification_index(
                    self.holdings[label].to_numpy()[rows], assets[rows]
                ),
                "failures": int(failed[label][(decisions >= rows.start) & (decisions < rows.stop)].sum()),
            }
            summary = performance.summarise(returns, year, cash[rows], tail)
            return summary | trading | performance.compounding(returns, year, cash[rows])

        return self._table(list(self.weights), by, row)

    def risk_shares(
        self,
        strategy: str | None = None,
        *,
        groups: Groups | None = None,
        realised: bool = False,
        window: int | str = "1y",
        measure: RiskMeasure | str = "volatility",
    ) -> pd.DataFrame:
        """Each asset's share of a strategy's risk through time, or that of each of the ``groups``.

        The forecast is that of each target, under the strategy's own measure. The ``realised`` shares are those of
        the profits and losses in the ``window`` before each month's end, under ``measure``.
        """
        if strategy is None and len(self.weights) > 1:
            raise InputError(f"Name the strategy whose risk shares you want: {listed(self.weights)}.")
        label = self._known(next(iter(self.weights)) if strategy is None else strategy)
        if realised:
            table = shares.realised(self.holdings[label], self._terms.history, self._calendar, window, measure)
        else:
            table = self._shares[label].copy()
        return table if groups is None else shares.by_group(table, groups)

    def sharpe_test(
        self, against: str, by: Periods | None = None, *, block: int = 5, resamples: int = 1999, seed: int = 0
    ) -> pd.DataFrame:
        """Ledoit and Wolf's test of each other strategy's Sharpe ratio ``against`` this one's.

        The columns are the yearly ``difference``, its ``standard_error``, and the two-sided ``p_value`` from a
        studentised circular bootstrap in blocks of ``block`` rows. ``by`` is as in ``statistics``.
        """
        self._known(against)
        if len(self.weights) < 2:
            raise InputError("A test of Sharpe ratios needs two strategies. Add one to the backtest, such as 'ew'.")
        settings = check_count(block, "block"), check_count(resamples, "resamples"), check_count(seed, "seed", least=0)
        cash = self._terms.lending[self._rows[0] + 1 :]

        def row(label: str, rows: slice) -> dict[str, float]:
            year = math.sqrt(self._year(rows))
            first, second = ((self.returns[name].to_numpy() - cash)[rows] for name in (label, against))
            difference, error, p_value = sharpe_test(first, second, *settings)
            return {"difference": difference * year, "standard_error": error * year, "p_value": p_value}

        return self._table([label for label in self.weights if label != against], by, row)

    def holding_periods(self, months: int = 12) -> pd.DataFrame:
        """Buy each date's target and hold it for ``months``, as in section 4.1 of the mean-variance paper.

        There is a row for each date and strategy, with the yearly return, volatility and Sharpe ratio, and the
        Gini index of the target. The periods overlap; those that the data cuts short are left out, and the row
        of a failed window is NaN.
        """
        table = {}
        for entry, start, end in holding_spans(
            self._calendar.dates, self._rows, check_count(months, "months"), self.periods_per_year
        ):
            for label, weights in self.weights.items():
                held = self._bought_and_held(weights.to_numpy()[entry], start, end)
                table[weights.index[entry], label] = held | {"gini": self._ginis[label][entry]}
        if not table:
            raise InputError(f"No holding period of {months} months fits into this backtest. Choose fewer months.")
        index = pd.MultiIndex.from_tuples(list(table), names=["date", "strategy"])
        return pd.DataFrame(list(table.values()), index, ["return", "volatility", "sharpe", "gini"], dtype=float)

    def plot(self, kind: str = "wealth", path: PathLike | None = None, *, groups: Groups | None = None) -> Figure:
        """A figure through time, saved if there is a ``path``.

        It is of ``"wealth"``, ``"drawdowns"``, ``"weights"``, ``"leverage"``, ``"risk-shares"`` or ``"c"``. Risk
        shares are by group if there are ``groups``, here or in the budgets.
        """
        return showing.plot(self, kind, path, self._groups if groups is None else groups)

    def report(
        self,
        path: PathLike | None = None,
        *,
        title: str | None = None,
        facts: Mapping[str, object] | None = None,
        groups: Groups | None = None,
    ) -> str:
        """One self-contained HTML page, written if there is a ``path``. ``facts`` are added to its summary."""
        tables = self._tables(self._usual_period(), against=self._usual_benchmark())
        return showing.report(
            self, path, title or "Backtest", facts or {}, tables, self._groups if groups is None else groups
        )

    def __repr__(self) -> str:
        return showing.text(self, self._tables())

    def _repr_html_(self) -> str:
        return showing.html(self, self._tables())

    def _tables(
        self, by: Periods | None = None, level: float = 0.95, against: str | None = None, months: int | None = None
    ) -> showing.Tables:
        """What the terminal and the report show."""
        periods, parts = None if by is None else self.statistics(by, level=level), []
        if periods is not None and isinstance(by, str):
            ends = periods.index.get_level_values(0)[[0, -1]]
            parts = ends[list(cut_short(pd.DatetimeIndex(self.wealth.index), by))].tolist()
        tests = None if against is None else self.sharpe_test(against)
        held = None if months is None else self.holding_periods(months)
        return showing.Tables(
            self._settings, self.statistics(level=level), level, periods, parts, against, tests, months, held
        )

    def _known(self, strategy: str) -> str:
        if strategy not in self.weights:
            raise InputError(f"There is no strategy {strategy!r}. They are {listed(self.weights)}.")
        return strategy

    def _year(self, rows: slice) -> float:
        """The periods a year among these rows of ``returns``."""
        return self._calendar.periods_per_year(self._rows[0] + 1 + rows.start, self._rows[0] + rows.stop)

    def _bought_and_held(self, target: Array, start: int, end: int) -> dict[str, float]:
        if np.isnan(target).any():
            return {}
        ledger = Ledger(self._terms, start, end)
        ledger.order(start, target)
        ledger.advance(end)
        end = ledger.ruined or end
        year, cash = self._calendar.periods_per_year(start + 1, end), self._terms.lending[start + 1 : end + 1]
        return performance.risk_and_reward(ledger.returns[: end - start], year, cash)

    def _usual_period(self) -> str | None:
        return "year" if isinstance(self.returns.index, pd.DatetimeIndex) else None

    def _usual_benchmark(self) -> str | None:
        labels = list(self.weights)
        return None if len(labels) < 2 else next((one for one in labels if one in ("ew", "equal-weights")), labels[0])

    def _table(self, labels: list[str], by: Periods | None, row: Callable[[str, slice], Any]) -> pd.DataFrame:
        if by is None:
            whole = slice(0, len(self.returns))
            return pd.DataFrame([row(label, whole) for label in labels], pd.Index(labels, name="strategy"))
        periods = split(self.returns.index, by)
        keys: list[tuple[Hashable, str]] = [(period, label) for period in periods for label in labels]
        index = pd.MultiIndex.from_tuples(keys, names=[by if isinstance(by, str) else "period", "strategy"])
        return pd.DataFrame([row(label, periods[period]) for period, label in keys], index)


def _failed(weights: pd.DataFrame) -> Any:
    return np.isnan(weights.to_numpy()[:, 0])


def make_backtest(
    dealing: Dealing,
    calendar: Calendar,
    accounts: Mapping[str, Account],
    remarks: list[Remark],
    notes: tuple[str, ...],
    settings: Mapping[str, str],
    tactical: list[str],
    groups: Members | None,
) -> Backtest:
    """Label the accounts' arrays with their dates, assets and strategies."""
    history, due = dealing.terms.history, dealing.rows + dealing.lag
    periods, decisions, names = history.dates[due[0] + 1 :], history.dates[dealing.rows], history.names
    traded = sorted(set(due.tolist()).union(*(account.ledger.trades for account in accounts.values())))
    year = calendar.periods_per_year(due[0] + 1, len(history.dates) - 1)

    def by_strategy(column: Callable[[Account], Any], dates: pd.Index) -> pd.DataFrame:
        values = np.column_stack([column(account) for account in accounts.values()])
        return pd.DataFrame(values, dates, pd.Index(list(accounts), name="strategy"))

    def by_trade(part: int) -> pd.DataFrame:
        return by_strategy(
            lambda one: [one.ledger.trades.get(row, (0.0, 0.0))[part] for row in traded], history.dates[traded]
        )

    table = pd.DataFrame(remarks, columns=list(Remark._fields))
    span = {
        "Dates": f"{plain(periods[0])} to {plain(periods[-1])}, {len(periods):,} periods, {year:g} a year",
        "Assets": f"{len(names):,}",
    }
    return Backtest(
        returns=by_strategy(lambda account: account.ledger.returns, periods),
        weights={label: pd.DataFrame(account.targets, decisions, names) for label, account in accounts.items()},
        holdings={label: pd.DataFrame(account.ledger.holdings, periods, names) for label, account in accounts.items()},
        turnover=by_trade(0),
        costs=by_trade(1),
        gaps=by_strategy(lambda account: account.gaps, decisions),
        failures=table[table["error"] != ""].reset_index(drop=True),
        warnings=table[table["error"] == ""].drop(columns="error").reset_index(drop=True),
        notes=notes,
        periods_per_year=year,
        c=by_strategy(lambda account: account.c, decisions)[tactical],
        _terms=dealing.terms,
        _calendar=calendar,
        _rows=due,
        _ginis={label: account.ginis for label, account in accounts.items()},
        _concentration={label: account.concentration() for label, account in accounts.items()},
        _shares={label: pd.DataFrame(account.shares, decisions, names) for label, account in accounts.items()},
        _settings=span | dict(settings),
        _groups=groups,
    )
