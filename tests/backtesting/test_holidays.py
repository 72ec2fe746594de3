"""Halts, holidays and calendars."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import rbcp
from tests.backtesting.histories import daily_prices, daily_returns, dated, stocks_and_coin

NAN = np.nan
pytestmark = pytest.mark.filterwarnings("ignore::rbcp.DataWarning")


def windows_seen(**arguments):
    seen = []
    return rbcp.backtest(lambda past: seen.append(past) or {}, **arguments), seen


@pytest.mark.parametrize("rebalance", [1, 2, 3])
def test_a_halted_holding_takes_the_loss_across_its_halt(rebalance):
    prices = dated([[1, 1]] * 4 + [[1, NAN]] * 3 + [[1, 0.5]])
    result = rbcp.backtest("ew", prices=prices, window=2, rebalance=rebalance)
    assert_allclose(result.wealth["ew"], [1, 1, 1, 1, 1, 0.75])
    assert "'B' stop and resume" in result.notes[0]
    assert "stop and resume" in result.report()


def test_the_rest_is_rebalanced_around_a_halt_and_the_order_is_finished_after_it():
    prices = dated([[1, 1, 1]] * 3 + [[1, 2, 3], [1, 2, NAN], [1, 2, 3], [1, 2, 3]], "ABC")
    result = rbcp.backtest("ew", prices=prices, window=2, rebalance=[prices.index[2], prices.index[4]])
    assert_allclose(result.holdings["ew"].iloc[-2:], [[0.25, 0.25, 0.5], [1 / 3] * 3])
    assert result.turnover["ew"].to_dict() == pytest.approx(
        dict(zip(prices.index[[2, 4, 5]], [1, 1 / 6, 1 / 3], strict=True))
    )


def test_a_market_that_is_closed_at_the_first_purchase_is_bought_when_it_opens():
    prices = dated([[1, 1], [1, 1], [1, NAN], [1, 2], [1, 4]])
    result = rbcp.backtest("ew", prices=prices, window=2)
    assert_allclose(result.holdings["ew"], [[0.5, 0], [1 / 3, 2 / 3]])
    assert result.wealth["ew"].iloc[1] == 1
    assert result.statistics().loc["ew", "turnover"] == 0


def test_a_longer_gap_is_a_delisting_and_the_advice_holds_through_it():
    prices = dated([[1, 1]] * 4 + [[1, NAN]] * 12 + [[1, 0.5]] * 2)
    result = rbcp.backtest("ew", prices=prices, window=2, rebalance=1)
    assert result.wealth["ew"].iloc[-1] == 1
    assert "longest_halt=12 " in result.notes[0]
    assert rbcp.backtest("ew", prices=prices, window=2, rebalance=1, longest_halt=12).wealth["ew"].iloc[-1] == 0.75


@pytest.mark.parametrize("rebalance", ["monthly", "weekly", "daily"])
def test_stocks_beside_a_coin_give_what_their_shared_dates_do(rebalance):
    prices = stocks_and_coin(130)
    settings = {"rebalance": rebalance, "first_date": "2019-03-06", "costs": 0.001}
    raw = rbcp.backtest(["risk-budgeting", "sdrp"], prices=prices, window=56, **settings)
    aligned = rbcp.backtest(["risk-budgeting", "sdrp"], prices=prices.dropna(), window=40, **settings)
    for label, weights in aligned.weights.items():
        assert raw.weights[label].index.equals(weights.index)
        # The first row of a window may lack a part of the coin's weekend.
        assert_allclose(raw.weights[label], weights, atol=0.03)
        weekdays = weights.index.day_of_week < 4
        assert_allclose(raw.weights[label][weekdays], weights[weekdays], atol=1e-4)
    assert_allclose(raw.wealth.loc[aligned.wealth.index], aligned.wealth, rtol=2e-3)
    assert "keeps the dates that they share" in raw.notes[1]


def test_closed_days_do_not_dilute_the_forecast_volatility():
    prices = stocks_and_coin()
    weights = rbcp.backtest({"A": 1.0}, prices=prices, window="1y", volatility=0.1).weights["mix"]["A"]
    for date, weight in weights.items():
        year = prices["A"].dropna().pct_change()[date - pd.Timedelta(days=364) : date]
        assert weight * year.std(ddof=0) * len(year) ** 0.5 == pytest.approx(0.1)


def test_dates_on_which_nothing_has_a_price_change_nothing():
    prices = daily_prices(90).drop(pd.Timestamp("2018-03-30"))
    clean, padded = (rbcp.backtest("sdrp", prices=data, window="2m") for data in (prices, prices.asfreq("D")))
    assert_frame_equal(padded.wealth, clean.wealth, check_freq=False)
    assert repr(padded) == repr(clean)


def test_a_window_compounds_across_each_markets_holidays():
    prices = daily_prices(60)
    prices.iloc[[10, 11, 30], :2] = prices.iloc[[20, 31, 32], 2:] = NAN
    _, (past,) = windows_seen(prices=prices, window=50, rebalance=99)
    assert_frame_equal(past, prices.iloc[:51].dropna().pct_change().dropna(), check_freq=False, atol=1e-14)


def test_one_halt_among_many_assets_takes_no_row_from_the_others_and_is_named():
    returns = pd.concat([daily_returns(60, 10, seed).add_suffix(str(seed)) for seed in range(3)], axis=1)
    returns.iloc[20:28, 0] = NAN
    result, (past,) = windows_seen(returns=returns, window=50, rebalance=99)
    assert_frame_equal(past, returns.iloc[:50].fillna(0), check_freq=False)
    assert "16% of the rows of a window have no price for 'A0'" in result.notes[1]


def on(dates):
    return pd.DataFrame(np.random.default_rng(0).normal(4e-4, 0.005, (len(dates), 2)), dates)


DAYS = pd.date_range("2015", "2018-12-31")
SIX_DAYS, WEEKENDS_LATER = DAYS[DAYS.day_of_week != 5], DAYS[(DAYS.day_of_week < 5) | (DAYS.year > 2016)]


@pytest.mark.parametrize("dates", [SIX_DAYS, WEEKENDS_LATER], ids=["six days", "weekends later"])
def test_years_are_those_of_the_calendar(dates):
    result = rbcp.backtest({"ew": "ew", "cash": lambda past: {}}, returns=on(dates), window="1y", risk_free=0.05)
    wealth, table = result.wealth["ew"], result.statistics()
    assert abs(wealth.index[0] - pd.Timestamp("2016")) <= pd.Timedelta(days=3)
    years = (wealth.index[-1] - wealth.index[0]).days / 365.25
    assert table["return"].tolist() == pytest.approx([wealth.iloc[-1] ** (1 / years) - 1, 0.05], rel=3e-3)
    last = result.returns["ew"]["2018"]
    assert result.statistics("year").loc[(2018, "ew"), "volatility"] == pytest.approx(
        last.std() * len(last) ** 0.5, rel=3e-3
    )


def test_a_window_of_a_year_is_one_before_and_after_the_calendar_changes():
    _, seen = windows_seen(returns=on(WEEKENDS_LATER), window="1y")
    assert {(past.index[-1] - past.index[0]).days for past in seen} <= {362, 363, 364, 365}


def test_a_part_of_a_year_is_marked_and_shows_what_it_earned():
    returns = pd.DataFrame({"A": 1.04 ** (1 / 18) - 1}, pd.bdate_range(end="2021-01-26", periods=300))
    short = rbcp.backtest("ew", returns=returns, window=282)
    assert short.statistics().loc["ew", ["total_return", "years"]].tolist() == pytest.approx([0.04, 18 / 252])
    for shown in (repr(short), short._repr_html_()):
        assert "4.00%" in shown
        assert "73.17%" not in shown
    assert "part of a year" in repr(short)
    page = rbcp.backtest("ew", returns=returns, window=10).report()
    assert [f"{year} (part)" in page for year in (2019, 2020, 2021)] == [True, False, True]
    assert "<td>4.00%" in page
