import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rbcp

NAMES = ["US", "EU", "Govt", "Gold"]
RANDOM = np.random.default_rng(0)
RETURNS = pd.DataFrame(
    (RANDOM.normal(size=(1000, 4)) + RANDOM.normal(size=(1000, 1)) * [1, 1, -0.2, 0.1]) * [0.01, 0.012, 0.003, 0.009],
    pd.bdate_range("2020-01-01", periods=1000),
    NAMES,
)
MARKET = rbcp.Scenarios(returns=RETURNS)
GROUPS = {"equity": ["US", "EU", "Japan"], "bonds": ["Govt"]}
LOADINGS = pd.DataFrame({"growth": [1, 1.2, -0.1, 0], "rates": [0, 0.1, 1, 0.5]}, NAMES)
BOOK = {"us": 500_000, "Govt": 300_000, "Fund": 150_000, "Cash": 50_000}


@pytest.fixture(scope="module")
def result():
    return rbcp.solve(MARKET, "es:0.875")


def traded(result, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The data has no 'Fund'")
        return result.trades(*arguments, **keywords)


def test_groups_add_up_and_leave_no_asset_out(result):
    table = result.by_group(GROUPS)
    assert table.columns.tolist() == ["weight", "contribution", "share"]
    assert table["share"].to_dict() == pytest.approx({"equity": 0.5, "bonds": 0.25, "ungrouped": 0.25}, abs=1e-4)
    assert table.loc["equity", "weight"] == pytest.approx(result.weights[["US", "EU"]].sum())
    with pytest.raises(rbcp.InputError, match="none of the assets"):
        result.by_group({"equity": ["SPY"]})


def test_factors_of_an_exact_model_have_the_contributions_of_their_own_covariance():
    factors, weights = np.array([[0.04, 0.01], [0.01, 0.02]]), np.array([0.5, 0.2, 0.6, -0.3])
    market = rbcp.Moments(covariance=LOADINGS @ factors @ LOADINGS.T.to_numpy(), names=NAMES)
    exposures = weights @ LOADINGS.to_numpy()
    more = pd.concat([LOADINGS[::-1], pd.DataFrame({"growth": [9.0]}, ["Other"])])
    table = rbcp.decompose(market, weights).by_factor(more)
    expected = exposures * (factors @ exposures) / np.sqrt(exposures @ factors @ exposures)
    assert table.index.tolist() == ["growth", "rates", "residual"]
    np.testing.assert_allclose(table["exposure"][:2], exposures)
    np.testing.assert_allclose(table["contribution"], [*expected, 0], atol=1e-14)


def test_the_residual_is_the_risk_of_what_the_factors_do_not_span(result):
    outside = result.weights - LOADINGS @ np.linalg.pinv(LOADINGS) @ result.weights.to_numpy()
    assert result.by_factor(LOADINGS).loc["residual", "contribution"] == pytest.approx(outside @ result.marginal)
    with pytest.raises(rbcp.InputError, match="leave out 'Gold'"):
        result.by_factor(LOADINGS[:3])


def test_the_tail_names_dates_and_stresses():
    stressed = MARKET.with_stress({"crash": {"US": -0.2}}, 0.002)
    tail = rbcp.decompose(stressed, [0.25] * 4, "es:0.9").tail(4)
    worst = (-RETURNS.mean(axis=1)).nlargest(3)
    assert tail.index.tolist() == ["crash", *worst.index]
    np.testing.assert_allclose(tail["loss"], [0.05, *worst])
    np.testing.assert_allclose(tail["weight"], [0.02, *[0.998 / 100] * 3])
    texts = [text.get_text() for text in rbcp.solve(stressed).plot("losses").axes[1].texts]
    assert "crash" in texts
    assert sum(text.startswith("202") for text in texts) == 4


@pytest.mark.parametrize("measure", ["es:0.9", "volatility", "cdar"])
def test_the_whole_tail_is_the_risk(measure):
    result = rbcp.solve(MARKET, measure)
    tail = result.tail(5000)
    assert tail["weight"] @ tail["loss"] == pytest.approx(result.risk)
    np.testing.assert_allclose(-tail["weight"] @ RETURNS.loc[tail.index], result.marginal, rtol=1e-7)


def test_the_value_at_risk_is_the_threshold_of_the_shortfall(result):
    losses, t = -RETURNS @ result.weights, result.value_at_risk
    assert t + (losses - t).clip(lower=0).mean() / 0.125 == pytest.approx(result.risk, rel=1e-12)
    assert rbcp.solve(MARKET, "volatility").value_at_risk is None
    normal = rbcp.decompose(rbcp.Moments(covariance=[[0.04]], mean=[0.05]), [1], "es:0.99")
    assert normal.value_at_risk == pytest.approx(stats.norm.ppf(0.99, -0.05, 0.2))


def test_exposures_have_the_yearly_volatility(result):
    amounts = result.exposures(capital=1e6, volatility=0.2)
    assert (RETURNS @ amounts).std(ddof=0) * 252**0.5 == pytest.approx(2e5)
    np.testing.assert_allclose(amounts / amounts.sum(), result.weights)
    with pytest.warns(rbcp.DataWarning, match=f"At the cap of 2 it is {0.4e6 / amounts.sum():.2%}"):
        assert result.exposures(volatility=0.2, max_leverage=2).sum() == pytest.approx(2)


def test_the_period_comes_from_the_dates_and_the_horizon_or_is_asked_for():
    sample = rbcp.markets.Gaussian().fit(RETURNS).sample(2000, horizon=5)
    amounts = rbcp.solve(sample).exposures(volatility=0.1)
    assert (sample.to_frame() @ amounts).std(ddof=0) * (252 / 5) ** 0.5 == pytest.approx(0.1)
    undated = rbcp.solve(rbcp.Moments(covariance=[[0.0001]]))
    with pytest.raises(rbcp.InputError, match="Give periods_per_year="):
        undated.exposures(volatility=0.1)
    assert undated.exposures(volatility=0.1, periods_per_year=4).tolist() == pytest.approx([5])


def test_a_trade_list_balances(result):
    with pytest.warns(rbcp.DataWarning, match="no 'Fund': sold off"):
        trades = result.trades(BOOK, volatility=0.1, costs=0.001)
    target = result.exposures(capital=1e6, volatility=0.1)
    trade = np.append(target - [5e5, 0, 3e5, 0], -1.5e5)
    assert trades.index.tolist() == [*NAMES, "Fund", "cash"]
    np.testing.assert_allclose(trades["trade"][:5], trade)
    np.testing.assert_allclose(trades["cost"][:5], 0.001 * np.abs(trade))
    assert trades.loc["cash", "held"] == 5e4
    assert trades["target"].sum() + trades["cost"].sum() == pytest.approx(1e6)
    figures = trades.turnover, trades.leverage, trades.volatility
    assert figures == pytest.approx((np.abs(trade).sum() / 1e6, target.sum() / 1e6, 0.1))
    before = rbcp.decompose(MARKET, [5, 0, 3, 0], result.measure).shares
    np.testing.assert_allclose(trades["share_before"][:4], before)
    np.testing.assert_allclose(trades["share_after"][:4], 0.25, atol=1e-4)
    assert repr(pickle.loads(pickle.dumps(trades))) == repr(trades)


@pytest.mark.parametrize("measure", ["es:0.9", "mean-std:2"])
def test_the_shares_before_are_those_of_a_decomposition_of_moments(measure):
    market = rbcp.Moments(covariance=RETURNS.cov(), mean=RETURNS.mean(), dof=5)
    before = rbcp.solve(market, measure).trades([0.6, 0.1, 0.4, -0.1])["share_before"]
    np.testing.assert_allclose(before[:4], rbcp.decompose(market, [0.6, 0.1, 0.4, -0.1], measure).shares)


@pytest.mark.parametrize(
    ("holdings", "capital", "held"),
    [
        ({"US": 0.6, "Govt": 0.3}, None, [0.6, 0.3, 0.1]),
        ({"US": 0.6, "Govt": 0.3}, 1000, [600, 300, 100]),
        ({"US": 3, "Govt": 3, "cash": -5}, 1000, [3000, 3000, -5000]),
        ({"US": 600, "Govt": 300}, None, [600, 300, 0]),
        ({"US": 600, "Govt": 300, "cash": 100}, 1200, [600, 300, 300]),
        ({"US": 2.5, "Govt": 1.5}, 4, [2.5, 1.5, 0]),
        ({}, 50, [0, 0, 50]),
    ],
)
def test_holdings_are_weights_or_amounts(result, holdings, capital, held):
    assert result.trades(holdings, capital).loc[["US", "Govt", "cash"], "held"].tolist() == pytest.approx(held)


def test_the_turnover_of_the_list_is_the_one_that_was_capped():
    trades = traded(rbcp.solve(MARKET, constraints=[rbcp.MaxTurnover(BOOK, 0.5)]), BOOK)
    assert trades.turnover == pytest.approx(0.5, abs=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"holdings": {"US": 100, "EU": -100}}, "no capital"),
        ({"holdings": {"US": np.nan}}, "no number for 'US'"),
        ({"holdings": [0.25] * 4, "costs": 10}, "basis points"),
        ({"holdings": [0.25] * 4, "capital": 0}, "must be positive"),
    ],
)
def test_a_bad_book_is_refused(result, arguments, message):
    with pytest.raises(rbcp.InputError, match=message):
        result.trades(**arguments)


def test_likely_mistakes_are_warned_of(result):
    with pytest.warns(rbcp.DataWarning, match="percentages"):
        result.trades({"US": 60, "Govt": 40}, 1e6)
    with pytest.warns(rbcp.DataWarning, match="leave out 'Govt', 'Gold'"):
        result.trades([0.25] * 4, costs={"US": 0.001, "EU": 0.001, "Japan": 0.002})
    with pytest.warns(rbcp.DataWarning, match="For 10%, write 0.1"):
        result.exposures(volatility=10)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_trade_list_reads_back_and_its_names_stay_text(result, tmp_path, suffix):
    with pytest.warns(rbcp.DataWarning, match="sold off"):
        trades = result.trades({"US": 900, "=1+1": 100})
    trades.write(path := tmp_path / f"trades.{suffix}")
    back = rbcp.read_table(path, "weights", field="trade", sheet="trades" if suffix == "xlsx" else None)
    assert back.to_dict() == trades["trade"].to_dict()
    assert suffix == "xlsx" or "'=1+1" in path.read_text()


def test_figures_have_a_unit_and_a_period(result):
    assert f"{100 * result.risk:.4g}% of capital, over one day" in str(result)
    assert "over the whole path" in str(rbcp.decompose(MARKET, result, "max-drawdown"))
    in_money = str(rbcp.decompose(rbcp.Scenarios(returns=RETURNS.to_numpy()), [1e6, -1e6, 0, 0]))
    assert "in the units of the weights, over one period of the data" in in_money


def test_the_report_has_the_whole_mandate_as_text():
    groups = {"<b>": ["US", "EU"], "rest": ["Govt", "Gold"]}
    slack = [rbcp.WeightBounds(0.01, {"Gold": 0.77}), rbcp.MaxGross(1.23), rbcp.MaxTrackingError({"US": 1}, 0.0456)]
    slack += [rbcp.GroupBounds(["US"], upper=0.88), rbcp.MinReturn(-0.0111), rbcp.MaxRisk(rbcp.Volatility(), 0.0999)]
    market = MARKET.with_stress({"<i>": {"US": -0.07}}, 0.001)
    result = rbcp.solve(market, budgets=rbcp.GroupBudgets([3, 1], groups, "least-risk"), constraints=slack)
    page = result.report(loadings=LOADINGS, trades=traded(result, BOOK))
    for part in ("&lt;b&gt; 75%", "least risky", "77.00%", "123.00%", "4.56%", "88.00%", "-1.11%", "9.99%", "US -7%"):
        assert part in page
    assert "<b>" not in page
    assert "<i>" not in page
    assert page.count("<img") == 6


def test_factor_budgets_show_the_true_shares_beside_the_budgets():
    budgets = rbcp.FactorBudgets({"Growth": 3, "rates": 1}, LOADINGS)
    result = rbcp.solve(MARKET, budgets=budgets, signs="free")
    assert next(line for line in str(result).splitlines() if line.startswith("growth")).split()[-2:] == ["75.00%"] * 2
    assert result.budget_distance < 1e-3
    long = rbcp.solve(MARKET, budgets=rbcp.FactorBudgets([1, 99], LOADINGS))
    assert long.budget_distance == pytest.approx(np.linalg.norm(long.by_factor(LOADINGS)["share"] - [0.01, 0.99, 0]))


def test_numbered_assets_and_cash_go_into_one_parquet_file(tmp_path):
    rbcp.solve(rbcp.Moments(covariance=np.eye(2))).trades([0.2, 0.5]).write(tmp_path / "t.parquet")
    trades = pd.read_parquet(tmp_path / "t.parquet")["trade"].to_dict()
    assert trades == pytest.approx({"0": 0.3, "1": 0, "cash": -0.3})


@pytest.mark.parametrize(
    ("table", "use"),
    [
        (pd.Series([1.0, 2, 3, 4], NAMES, name="budget"), lambda given: rbcp.solve(MARKET, budgets=given).weights),
        (pd.Series([0.6, 0.4], NAMES[:2], name="weight"), lambda given: rbcp.decompose(MARKET, given).shares),
        (pd.Series([6e5, 4e5], NAMES[:2], name="amount"), lambda given: rbcp.solve(MARKET).trades(given)["trade"]),
        (LOADINGS, lambda given: rbcp.solve(MARKET).by_factor(given)["share"]),
        (LOADINGS, lambda given: rbcp.FactorBudgets([1, 1], given).loadings),
        (RETURNS[["US", "Govt"]], lambda given: rbcp.factor_loadings(MARKET, given)),
        (
            pd.DataFrame({"US": [-0.2], "EU": [-0.3]}, ["crash"]),
            lambda given: MARKET.with_stress(given, 0.01).to_frame(),
        ),
    ],
)
@pytest.mark.parametrize("spelt", [str, lambda path: path])
def test_a_file_name_in_place_of_a_table_gets_advice_that_works(table, use, spelt, tmp_path):
    table.to_csv(tmp_path / "table.csv")
    with pytest.raises(rbcp.InputError, match="not a file's name") as caught:
        use(spelt(tmp_path / "table.csv"))
    advised = eval(str(caught.value).partition("Give ")[2].removesuffix("."))
    assert np.allclose(use(advised), use(table))


def test_shares_by_factor_beside_a_far_larger_marginal_risk():
    from rbcp.results.attribution import by_factor

    weights, loadings = pd.Series([1.0, 4e-14, 0.0]), pd.DataFrame({"a": [6.4, 7.3, -6.75], "b": [0.0, 0.03, 0.0]})
    slopes = np.array([5e-18, 6.4 * 5e-18 / (4e-14 * 0.03)])
    shares = by_factor(weights, loadings @ slopes, loadings)["share"]
    assert shares.tolist() == pytest.approx([0.5, 0.5, 0.0], abs=1e-5)
