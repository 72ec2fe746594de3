import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rbcp
from tests.backtesting.histories import daily_returns, dated

FIXED = np.array([0.1, 0.2, 0.3, 0.4])
RETURNS = daily_returns(700)


@pytest.fixture(scope="module")
def result():
    return rbcp.backtest(
        {"ew": "ew", "fixed": lambda past: FIXED}, returns=RETURNS, window=50, rebalance=1, risk_free=0.02
    )


def test_statistics_agree_with_skfolio_and_scipy(result):
    from skfolio import Portfolio

    earned, row = RETURNS.iloc[50:], result.statistics(level=0.975).loc["fixed"]
    peer = Portfolio(
        earned, FIXED, risk_free_rate=1.02 ** (1 / 252) - 1, compounded=True, value_at_risk_beta=0.975, cvar_beta=0.975
    )
    growth = (1 + peer.returns).prod() ** (252 / 650) - 1
    skewness, kurtosis, sharpe = stats.skew(peer.returns), stats.kurtosis(peer.returns), peer.sharpe_ratio
    expected = {
        "return": growth,
        "volatility": peer.annualized_standard_deviation,
        "sharpe": peer.annualized_sharpe_ratio,
        "adjusted_sharpe": np.sqrt(252) * (sharpe + skewness * sharpe**2 / 6 - kurtosis * sharpe**3 / 24),
        "calmar": growth / peer.max_drawdown,
        "value_at_risk": peer.value_at_risk,
        "expected_shortfall": peer.cvar,
        "max_drawdown": peer.max_drawdown,
        "skewness": skewness,
        "excess_kurtosis": kurtosis,
        "gini": np.abs(FIXED[:, None] - FIXED).sum() / 8,
        "diversification": 1 / peer.diversification,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-9)


def test_a_first_loss_is_a_drawdown_and_the_first_purchase_no_turnover():
    returns = dated([[0, 0], [0, 0], [-0.5, 0], [0, 0]])
    row = rbcp.backtest("ew", returns=returns, window=2, rebalance=1, periods_per_year=2).statistics().loc["ew"]
    assert row[["max_drawdown", "return", "calmar", "turnover"]].tolist() == pytest.approx([0.25, -0.25, -1, 1 / 3])


def test_a_period_has_the_statistics_of_a_backtest_of_it_alone(result):
    alone = rbcp.backtest("ew", returns=RETURNS[:"2019"], window=50, rebalance=1, first_date="2019", risk_free=0.02)
    expected = alone.statistics().loc["ew"].drop("turnover")
    by_year, chosen = result.statistics("year"), result.statistics({"mine": ("2019-01", "2019-12")})
    assert by_year.index.levels[0].tolist() == [2018, 2019, 2020]
    assert_allclose(by_year.loc[2019, "ew"].drop("turnover"), expected)
    assert_allclose(chosen.loc["mine", "ew"], by_year.loc[2019, "ew"])


def test_statistics_without_meaning_are_nan():
    result = rbcp.backtest({"cash": lambda past: {}, "ew": "ew"}, returns=RETURNS[:90], window=50, risk_free=0.03)
    cash = result.statistics().loc["cash"]
    assert cash["return"] == pytest.approx(0.03)
    assert cash[["sharpe", "calmar", "skewness", "gini", "diversification"]].isna().all()
    assert result.sharpe_test("cash").isna().all(axis=None)
    assert np.isnan(result.statistics({"day": ("2018-04-02", "2018-04-02")}).loc[("day", "ew"), "volatility"])


def test_the_sharpe_test_is_of_the_difference_in_the_table(result):
    sharpe, tests = result.statistics("year")["sharpe"].unstack(), result.sharpe_test("ew", "year", resamples=99)
    assert_allclose(tests["difference"], sharpe["fixed"] - sharpe["ew"])
    assert tests["p_value"].between(0.01, 1).all()


def test_holding_periods_buy_at_each_date_and_hold_for_a_year():
    returns = RETURNS[:"2020-02-28"]
    table = rbcp.backtest({"fixed": lambda past: FIXED}, returns=returns, window=50).holding_periods()
    # The last two end on a Friday that is not the 31st or the 29th; the next one is cut short.
    assert table.index[-1] == (pd.Timestamp("2019-02-28"), "fixed")
    for start, first, last in (("2018-03-12", "2018-03-13", "2019-03-12"), ("2018-09-28", "2018-10", "2019-09")):
        value = np.r_[1, (1 + returns[first:last]).cumprod() @ FIXED]
        daily = value[1:] / value[:-1] - 1
        expected = [value[-1] ** (252 / len(daily)) - 1, daily.std(ddof=1) * 252**0.5]
        assert_allclose(table.loc[start, "fixed"], [*expected, 252 * daily.mean() / expected[1], 0.25])


def test_holding_periods_without_dates_count_rows():
    result = rbcp.backtest("ew", prices=1.01 ** np.arange(31), window=2, rebalance=1, periods_per_year=12)
    assert_allclose(result.holding_periods()["return"], [1.01**12 - 1] * 17)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: result.statistics("week"), "year, quarter, month"),
        (lambda result: result.statistics({"old": ("1990", "1991")}), "holds no date"),
        (lambda result: result.statistics({"old": "1990"}), "must be a pair"),
        (lambda result: result.sharpe_test("gmv"), "'ew', 'fixed'"),
        (lambda result: result.holding_periods(120), "fewer months"),
        (lambda result: result.plot("pie"), "wealth, drawdowns, weights"),
    ],
)
def test_bad_questions_are_explained(result, call, message):
    with pytest.raises(rbcp.InputError, match=message):
        call(result)
