"""Volatility targets, interest, lags and fixed mixes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import rbcp
from tests.backtesting.histories import daily_returns, dated

RETURNS = daily_returns(160)


def test_a_target_is_levered_to_the_volatility_of_its_window_up_to_the_cap():
    plain = rbcp.backtest("sdrp", returns=RETURNS, window=40).weights["sdrp"]
    result = rbcp.backtest(["sdrp", "ew"], returns=RETURNS, window=40, volatility={"sdrp": 0.25}, max_leverage=2)
    scales = [0.25 / ((RETURNS[:date].tail(40) @ row).std(ddof=0) * 252**0.5) for date, row in plain.iterrows()]
    assert min(scales) < 2 < max(scales)
    assert_allclose(result.weights["sdrp"], plain.mul(np.minimum(scales, 2), axis=0))
    assert_allclose(result.leverage["sdrp"].shift(-1)[plain.index[1:]], np.minimum(scales, 2)[1:])
    assert_allclose(result.leverage["ew"], 1)
    assert not result.notes


def test_the_cap_alone_shrinks_a_gross_exposure():
    result = rbcp.backtest({"pair": {"A": 2, "B": -1}}, returns=RETURNS, window=150, max_leverage=1.5)
    assert_allclose(result.weights["pair"].iloc[0], [1, -0.5, 0, 0])


def test_weights_without_volatility_need_a_cap():
    still = dated([[0, 0]] * 4)
    with pytest.raises(rbcp.InputError, match="max_leverage="):
        rbcp.backtest("ew", returns=still, window=2, volatility=0.1)
    assert_allclose(rbcp.backtest("ew", returns=still, window=2, volatility=0.1, max_leverage=3).leverage, 3)


@pytest.mark.parametrize(
    "form", [lambda rates: rates, pd.Series.to_frame, pd.Series.to_dict, lambda rates: rates[::-1]]
)
def test_cash_earns_and_a_loan_costs_the_rate_known_at_the_close_before(form):
    still, rates = dated([[0, 0]] * 5), pd.Series({"2020-12-31": 0.1, "2021-03-01": np.nan, "2021-03-03": 0.2})
    result = rbcp.backtest(
        {"cash": {"A": 0}, "loan": {"A": 2}},
        returns=still,
        window=2,
        rebalance=1,
        periods_per_year=1,
        risk_free=form(rates),
        borrow_spread=0.05,
        max_leverage=2,
    )
    assert_allclose(result.returns, [[0.1, -0.15], [0.2, -0.25], [0.2, -0.25]])


def test_sharpe_ratios_deduct_the_rate_of_each_day():
    rates = pd.Series(np.linspace(0, 0.2, 160), RETURNS.index)
    result = rbcp.backtest("ew", returns=RETURNS.tz_localize("Asia/Tokyo"), window=40, risk_free=rates)
    earned, cash = result.returns["ew"].to_numpy(), (1 + rates.to_numpy()[39:-1]) ** (1 / 252) - 1
    row, excess = result.statistics().loc["ew"], earned - cash
    assert row["sharpe"] == pytest.approx(excess.mean() / excess.std(ddof=1) * 252**0.5)
    assert row["compound_sharpe"] == pytest.approx((row["return"] + 1 - np.prod(1 + cash) ** 2.1) / row["volatility"])


def test_the_papers_sharpe_ratio_is_the_yearly_return_over_the_volatility():
    row = rbcp.backtest("ew", returns=RETURNS, window=40).statistics().loc["ew"]
    assert row["compound_sharpe"] == pytest.approx(row["return"] / row["volatility"])


def test_low_rates_in_percent_are_warned_of():
    with pytest.warns(rbcp.DataWarning, match="reaches 35% a year"):
        assert rbcp.backtest("ew", returns=RETURNS, window=150, risk_free={"2018-01-01": 0.35}).notes


@pytest.mark.parametrize("lag", [1, 3])
def test_a_lag_trades_the_same_targets_later(lag):
    def best(past):
        return {past.iloc[-1].idxmax(): 1}

    result = rbcp.backtest(best, returns=RETURNS, window=5, rebalance=1, lag=lag, first_date=RETURNS.index[20])
    chosen = RETURNS.idxmax(axis=1).shift(1 + lag)[20:]
    assert_allclose(result.returns["best"], [RETURNS.at[date, asset] for date, asset in chosen.items()], atol=1e-15)
    assert result.turnover.index.equals(RETURNS.index[19:-1])
    assert result.weights["best"].index.equals(RETURNS.index[19 - lag : -1 - lag])


@pytest.mark.parametrize("mix", [{"A": 0.6, "C": 0.4}, pd.Series({"A": 0.6, "C": 0.4})], ids=["mapping", "series"])
@pytest.mark.parametrize("given", [lambda mix: mix, lambda mix: ["ew", mix], lambda mix: {"60/40": mix}])
def test_a_fixed_mix_is_a_strategy(mix, given):
    result = rbcp.backtest(given(mix), returns=RETURNS, window=150, rebalance=1)
    assert_allclose(result.returns["60/40"], RETURNS[150:] @ [0.6, 0, 0.4, 0], atol=1e-15)


def test_the_part_of_a_mix_that_cannot_be_held_stays_in_cash():
    returns = RETURNS.assign(C=RETURNS["C"][60:])
    with pytest.warns(rbcp.DataWarning, match="'C' stays in cash"):
        weights = rbcp.backtest({"A": 0.6, "C": 0.4}, returns=returns, window=40).weights["60/40"]
    assert_allclose(weights.iloc[[0, -1]], [[0.6, 0, 0, 0], [0.6, 0, 0.4, 0]])


def test_a_measure_may_be_spelt():
    spelt, built = (
        rbcp.backtest(returns=RETURNS, window=150, measure=measure)
        for measure in ("es:0.8", rbcp.ExpectedShortfall(0.8))
    )
    assert_frame_equal(spelt.returns, built.returns)
