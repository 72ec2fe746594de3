import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rbcp
from rbcp.results.attribution import UNGROUPED
from tests.backtesting.histories import daily_returns

RETURNS, MIX = daily_returns(260), pd.Series({"A": 0.5, "B": 0.2, "C": 0.0, "D": 0.3})


@pytest.fixture(scope="module")
def result():
    strategies = {"sdrp": "sdrp", "mix": MIX, "rp": "tactical:1:0.2"}
    return rbcp.backtest(
        strategies, returns=RETURNS, window=100, measure="volatility", budgets=[4, 3, 2, 1], volatility=0.2
    )


def shares_of_variance(profits):
    return profits.cov().sum() / profits.sum(axis=1).var()


def test_forecast_shares_are_the_budgets_or_those_of_the_window(result):
    assert_allclose(result.risk_shares("sdrp") - [0.4, 0.3, 0.2, 0.1], 0, atol=1e-7)
    for date, shares in result.risk_shares("mix").iterrows():
        assert_allclose(shares, shares_of_variance(RETURNS[:date].tail(100) * MIX), atol=1e-12)


def test_realised_shares_are_those_of_the_profits_and_losses(result):
    profits = (result.holdings["sdrp"] * RETURNS).dropna()
    table = result.risk_shares("sdrp", realised=True, window=60)
    assert table.index[-1] == RETURNS.index[-1]
    for date, shares in table.iterrows():
        assert_allclose(shares, shares_of_variance(profits[:date].tail(60)))
    worst = profits.tail(60).loc[lambda rows: rows.sum(axis=1).nsmallest(6).index]
    tail = result.risk_shares("sdrp", realised=True, window=60, measure="es:0.9")
    assert_allclose(tail.iloc[-1], worst.sum() / worst.sum().sum())


def test_shares_add_up_by_group(result):
    table = result.risk_shares("sdrp", groups={"first": ["A", "B", "not there"], "second": ["C"]})
    assert table.iloc[-1].to_dict() == pytest.approx({"first": 0.7, "second": 0.2, UNGROUPED: 0.1}, abs=1e-7)
    with pytest.raises(rbcp.InputError, match="none of the assets"):
        result.risk_shares("sdrp", groups={"first": ["Z"]})
    with pytest.raises(rbcp.InputError, match="Name the strategy"):
        result.risk_shares()


def test_the_path_of_c_is_yearly(result):
    assert result.c.columns.tolist() == ["rp"]
    for date, c in result.c["rp"].items():
        past = RETURNS[:date].tail(100)
        if past.mean().max() <= 0:
            assert c == pytest.approx(1)
            continue
        best = past @ rbcp.portfolios.maximum_sharpe(rbcp.Scenarios(returns=past)).weights
        assert c == pytest.approx(max(1, 1.2 * best.mean() / best.std(ddof=0) * np.sqrt(252)))


def test_the_report_plots_them_and_states_the_mandate(result):
    page = result.report(groups={"first": ["A", "B"]})
    for text in ("<h2>Leverage", "<h2>Risk shares", "The same by group", "The path of c", "A 40%, B 30%", "20% a year"):
        assert text in page
