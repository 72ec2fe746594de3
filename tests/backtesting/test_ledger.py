import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rbcp
from tests.backtesting.broker import broker
from tests.backtesting.histories import daily_prices, daily_returns, dated, ragged_prices, stocks_and_coin

NAN = np.nan


@pytest.mark.filterwarnings("ignore::rbcp.DataWarning")
@pytest.mark.parametrize("seed", range(24))
def test_the_books_are_those_of_a_broker(seed):
    generator = np.random.default_rng(seed)
    prices = [daily_prices(150, 6), stocks_and_coin(150)][seed] if seed < 2 else ragged_prices(seed)
    costs = pd.Series(generator.uniform(0, 0.01, prices.shape[1]), prices.columns)
    rates = pd.Series(generator.uniform(-0.01, 0.1, 14), prices.index[:140:10])
    terms = {"lag": int(generator.integers(4)), "longest_halt": [10, 4, 2][seed % 3]}

    def whim(past):
        """Long or short, in cash or on credit, and now and then a failure."""
        return None if generator.random() < 0.15 else generator.normal(0.2, 0.4, past.shape[1])

    result = rbcp.backtest(
        ["ew", whim],
        prices=prices,
        window=20,
        rebalance=[1, 7, "monthly", "weekly"][seed % 4],
        costs=costs,
        risk_free=rates,
        borrow_spread=0.02,
        volatility={"ew": 0.25} if seed % 5 else None,
        max_leverage=2,
        **terms,
    )
    for label, targets in result.weights.items():
        wealth, turnover, held = broker(
            prices, targets, costs=costs, rates=rates, spread=0.02, year=result.periods_per_year, **terms
        )
        # The broker knows no limited liability.
        alive = wealth.index[wealth.cummin() > 0]
        assert len(alive) > 50
        assert_allclose(result.wealth[label][alive], wealth[alive], rtol=1e-11)
        assert_allclose(*(one.reindex(alive, fill_value=0) for one in (result.turnover[label], turnover)), atol=1e-11)
        assert_allclose(result.holdings[label].loc[alive[1:]], held.loc[alive[:-1]], atol=1e-11)


def test_weights_drift_and_trades_cost():
    prices = dated([[1, 1], [1, 1], [1, 1], [3, 1], [3, 1], [3, 1]])
    result = rbcp.backtest("ew", prices=prices, window=2, rebalance=2, costs=0.01)
    assert_allclose(result.holdings["ew"], [[0.5, 0.5], [0.75, 0.25], [0.5, 0.5]])
    assert_allclose(result.turnover["ew"], [1.0, 0.5])
    assert_allclose(result.costs["ew"], [0.01, 0.005])
    assert_allclose(result.wealth["ew"], [1, 1.98, 1.98, 1.98 * 0.995])


def test_a_delisted_holding_is_cash_until_the_next_rebalancing():
    prices = dated([[1, 1], [1, 1], [1, 1], [1, 0.5], [2, NAN], [2, NAN], [4, NAN]])
    result = rbcp.backtest("ew", prices=prices, window=2, rebalance=3, longest_halt=0)
    assert_allclose(result.wealth["ew"], [1, 0.75, 1.25, 1.25, 2.5])
    assert_allclose(result.holdings["ew"], [[0.5, 0.5], [2 / 3, 1 / 3], [0.8, 0], [1, 0]])
    assert_allclose(result.turnover["ew"], [1, 0.2])


def test_a_price_of_zero_is_a_total_loss():
    result = rbcp.backtest("ew", prices=dated([[1, 1], [1, 1], [1, 1], [1, 0], [2, 0]]), window=2, rebalance=1)
    assert_allclose(result.wealth["ew"], [1, 0.5, 1])


def test_a_loss_across_a_gap_in_the_prices_is_not_dodged():
    prices = dated([[1, 1], [1, 1], [1, 1], [1, NAN], [1, 0.5]])
    with pytest.warns(rbcp.DataWarning, match="'B' stop and resume"):
        result = rbcp.backtest("ew", prices=prices, window=2, rebalance=5)
    assert_allclose(result.wealth["ew"], [1, 1, 0.75])


def test_ruin_ends_the_account():
    returns = dated([[0, 0], [0, 0], [0, 1.5], [0.1, -0.9], [0.1, 0.1]])
    with pytest.warns(rbcp.DataWarning, match="lost everything on 2021-03-03"):
        result = rbcp.backtest({"short": lambda past: [2, -1]}, returns=returns, window=2, rebalance=2)
    assert result.wealth["short"].tolist() == [1, 0, 0, 0]
    assert result.statistics().loc["short", ["return", "max_drawdown"]].tolist() == [-1, 1]


def test_a_threshold_trades_exactly_when_the_risk_shares_have_drifted():
    returns = daily_returns(160)
    result = rbcp.backtest("sdrp", returns=returns, window=100, rebalance=1, threshold=0.02)
    holdings, traded = result.holdings["sdrp"], result.turnover["sdrp"] > 0
    for date in traded.index[1:]:
        drifted = (holdings.loc[date] * (1 + returns.loc[date])).to_numpy()
        contributions = drifted * (returns.loc[:date].tail(100).cov().to_numpy() @ drifted)
        assert traded[date] == (np.abs(contributions / contributions.sum() - 0.25).max() > 0.02)
    assert 2 < traded.sum() < len(traded) / 3


def test_a_threshold_does_not_stop_a_change_of_universe_or_a_move_to_cash():
    returns = daily_returns(90)
    universe = {returns.index[0]: list("ABCD"), returns.index[70]: list("ABC")}

    def timing(past):
        return np.full(past.shape[1], (0.2 if past.index[-1] >= returns.index[80] else 1) / past.shape[1])

    result = rbcp.backtest(timing, returns=returns, window=60, rebalance=1, threshold=0.5, universe=universe)
    assert result.turnover.index[result.turnover["timing"] > 0].equals(pd.Index(returns.index[[59, 70, 80]]))


@pytest.mark.parametrize("rebalance", [100, 16])
def test_a_holding_that_became_cash_does_not_earn_the_returns_of_a_new_listing(rebalance):
    prices = dated([[1, 100]] * 3 + [[1, NAN]] * 13 + [[1, 10], [1, 20], [1, 20], [1, 40]])

    def once(past):
        return [0.5, 0.5] if past.index[-1] == prices.index[2] else None

    with pytest.warns(rbcp.DataWarning):
        result = rbcp.backtest(once, prices=prices, window=2, rebalance=rebalance)
    assert_allclose(result.wealth["once"], 1)
    assert not result.holdings["once"]["B"].iloc[11:].any()


def test_a_threshold_does_not_stop_a_change_of_leverage():
    returns = daily_returns(90)

    def timing(past):
        return np.array([0.5, -0.5, 0, 0]) * (0.1 if past.index[-1] >= returns.index[80] else 1)

    result = rbcp.backtest(timing, returns=returns, window=60, rebalance=1, threshold=0.5)
    assert_allclose(result.holdings["timing"].iloc[81 - 60], [0.05, -0.05, 0, 0])


def test_prices_carried_past_a_delisting_are_warned_of():
    prices = daily_prices(120)
    prices.iloc[70:, 3] = NAN
    assert not rbcp.backtest("sdrp", prices=prices, window=50).weights["sdrp"]["D"].iloc[-1]
    with pytest.warns(rbcp.DataWarning, match="'D' stand still"):
        rbcp.backtest("sdrp", prices=prices.ffill(), window=60)
