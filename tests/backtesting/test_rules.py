"""Each strategy's last decision, against its paper's programme solved by other means."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rbcp
from rbcp.backtesting import rules
from tests.backtesting.histories import daily_returns

RETURNS = daily_returns(521, seed=3)
PAST = RETURNS.iloc[:-1]


def decide(strategy, returns=RETURNS, **arguments):
    result = rbcp.backtest(strategy, returns=returns, window=len(returns) - 1, **arguments)
    return result.weights[strategy].iloc[-1].to_numpy()


def yearly(past):
    return 252 * past.mean().to_numpy(), 252 * past.cov(ddof=0).to_numpy()


def optimum(objective, constraints=lambda w: [cp.sum(w) == 1]):
    w = cp.Variable(4, nonneg=True)
    cp.Problem(cp.Minimize(objective(w)), constraints(w)).solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    return w.value / w.value.sum()


def highest_sharpe(mean, covariance):
    w = optimum(lambda w: cp.quad_form(w, covariance), lambda w: [mean @ w == 1])
    return w @ mean / np.sqrt(w @ covariance @ w)


def shares(w, covariance, mean=0.0, c=1.0):
    contributions = w * (c * covariance @ w / np.sqrt(w @ covariance @ w) - mean)
    return contributions / contributions.sum()


def test_mean_variance_strategies():
    mean, covariance = yearly(PAST)
    assert_allclose(decide("gmv"), optimum(lambda w: cp.quad_form(w, covariance)), atol=1e-4)
    assert_allclose(decide("msr"), optimum(lambda w: cp.quad_form(w, covariance), lambda w: [mean @ w == 1]), atol=1e-4)
    for name, aversion in (("mmv", 0.5), ("mmv:8", 8)):
        expected = optimum(lambda w, aversion=aversion: aversion * cp.quad_form(w, covariance) - mean @ w)
        assert_allclose(decide(name), expected, atol=1e-4)


def test_volatility_budgets_and_inverse_risk():
    assert_allclose(shares(decide("sdrp", budgets=[4, 3, 2, 1]), yearly(PAST)[1]), [0.4, 0.3, 0.2, 0.1], atol=1e-5)
    shortfalls = -np.sort(PAST, axis=0)[:26].mean(axis=0)
    assert_allclose(decide("inverse-risk"), (1 / shortfalls) / (1 / shortfalls).sum())
    assert_allclose(decide("inverse-risk:volatility"), (1 / PAST.std()) / (1 / PAST.std()).sum())


def test_historical_es_parity():
    losses = -100 * PAST.to_numpy()
    expected = optimum(lambda v: cp.sum_largest(losses @ v, 26) / 26, lambda v: [cp.sum(cp.log(v)) >= 0])
    assert_allclose(decide("risk-budgeting"), expected, atol=1e-4)


def test_gaussian_parity_tends_to_its_closed_form_at_five_days():
    mean, covariance = yearly(PAST)
    weights = decide("grp", scenarios=200_000)
    assert_allclose(shares(weights, covariance * 5 / 252, mean * 5 / 252, 2.0627), 0.25, atol=0.006)


def test_a_seed_fixes_the_scenarios_and_a_model_may_be_given():
    assert (decide("grp") == decide("risk-budgeting", model=rbcp.markets.Gaussian())).all()
    assert (decide("grp") != decide("grp", seed=1)).all()
    assert (decide("grp:es:0.9") == decide("grp", measure=rbcp.ExpectedShortfall(0.9))).all()


@pytest.mark.filterwarnings("ignore::rbcp.DataWarning")
@pytest.mark.parametrize(("name", "margins"), [("rpa", "garch"), ("rpb", "gjr")])
def test_dcc_strategies_fit_simulate_and_solve(name, margins, stock_returns):
    returns = stock_returns.iloc[4000:4601, :3]
    scenarios = rbcp.markets.DccGarch(margins=margins).fit(returns.iloc[:-1]).sample(1000, 5, seed=(0, 599))
    assert_allclose(decide(name, returns), rbcp.solve(scenarios).weights, atol=1e-4)


@pytest.mark.parametrize("scale", [1, 2.5], ids=["calm", "least volatility above 20%"])
def test_risk_budgeted_mean_variance_rules(scale):
    returns = scale * (RETURNS - RETURNS.mean()) + np.array([0.0, 0.02, 0.15, 0.4]) / 252
    mean, covariance = yearly(returns.iloc[:-1])
    factor = np.linalg.cholesky(covariance).T
    least = np.linalg.norm(factor @ optimum(lambda w: cp.quad_form(w, covariance)))
    assert (least > 0.2) == (scale > 1)
    cap = max(least + 0.02, 0.2)
    best = optimum(lambda w: -mean @ w, lambda w: [cp.sum(w) == 1, cp.norm(factor @ w) <= cap])
    assert_allclose(decide("mv-capped", returns), best, atol=2e-4)
    for name, wanted in (("rbmv-conservative", 0.1), ("rbmv-greedy", 0.2)):
        floor = min(mean @ best - 0.05, wanted)
        expected = optimum(
            lambda v: cp.norm(factor @ v),
            lambda v, floor=floor: [
                cp.sum(cp.log(v)) >= 0,
                mean @ v >= floor * cp.sum(v),
                cp.norm(factor @ v) <= cap * cp.sum(v),
            ],
        )
        assert_allclose(decide(name, returns), expected, atol=2e-4)


@pytest.mark.parametrize("shift", [0.0, 0.001])
@pytest.mark.parametrize(
    ("name", "floor", "margin"),
    [("rp1", 3.36709, 1), ("rp2", 1.28155, 0.1), ("rp3", 0, 0.1), ("tactical:2:0.5", 2, 0.5)],
)
def test_tactical_rules_balance_the_mean_std_risk_at_their_c(name, floor, margin, shift):
    returns = RETURNS - RETURNS.mean() + 0.0002 + shift
    mean, covariance = yearly(returns.iloc[:-1])
    c = max(floor, (1 + margin) * highest_sharpe(mean, covariance))
    assert_allclose(shares(decide(name, returns), covariance, mean, c), 0.25, atol=1e-4)


def test_the_third_tactical_rule_is_volatility_parity_when_nothing_gains():
    assert_allclose(decide("rp3", RETURNS - 0.005), decide("sdrp", RETURNS - 0.005), atol=1e-9)


def test_the_moving_average_of_c_runs_through_all_dates():
    returns = RETURNS + 0.001
    result = rbcp.backtest({"s": "tactical-average:0.9:1.5"}, returns=returns, window=260, rebalance=13, workers=2)
    assert len(result.weights["s"]) > 16
    c = None
    for date, weights in result.weights["s"].iterrows():
        mean, covariance = yearly(returns.loc[:date].tail(260))
        highest = highest_sharpe(mean, covariance)
        c = max(1.5 * highest if c is None else 0.9 * c + 0.15 * highest, 1.1 * highest)
        assert_allclose(shares(weights.to_numpy(), covariance, mean, c), 0.25, atol=1e-4)


def test_each_solve_starts_from_the_one_before(monkeypatch):
    calls = []

    def solve(*arguments, start, **keywords):
        calls.append((start, rbcp.solve(*arguments, start=start, **keywords)))
        return calls[-1][1]

    monkeypatch.setattr(rules, "solve", solve)
    result = rbcp.backtest(returns=RETURNS, measure=rbcp.PowerDistortion(0.8), window=515, rebalance=1)
    assert len(calls) == 6
    assert [start for start, _ in calls] == [None, *(solved for _, solved in calls[:-1])]
    assert (result.gaps <= 1e-9).all(axis=None)


@pytest.mark.parametrize(
    ("arguments", "most_solves"),
    [
        ({}, 20),
        ({"budgets": [3, 0, 1, 1], "constraints": [rbcp.WeightBounds(upper=0.9)]}, 20),
        ({"constraints": [rbcp.WeightBounds(upper=0.3)]}, 41),
        ({"constraints": [rbcp.MinReturn(float(PAST.mean().mean()))]}, 41),
    ],
)
def test_a_portfolio_is_carried_over_only_where_a_fresh_solve_finds_the_same(monkeypatch, arguments, most_solves):
    calls, measure = [], rbcp.ExpectedShortfall(0.9)
    monkeypatch.setattr(rules, "solve", lambda *given, **named: calls.append(given) or rbcp.solve(*given, **named))
    result = rbcp.backtest(returns=RETURNS, measure=measure, window=480, rebalance=1, **arguments)
    assert 3 < len(calls) <= most_solves
    assert (result.gaps <= 1e-9).all(axis=None)
    for date, weights in result.weights["risk-budgeting"].iterrows():
        fresh = rbcp.solve(rbcp.Scenarios(returns=RETURNS.loc[:date].tail(480)), measure, **arguments)
        assert_allclose(weights, fresh.weights, atol=5e-5)


@pytest.mark.parametrize("name", ["sdrp", "rp1", "tactical-average:0.5:3"])
def test_a_least_return_is_not_in_excess_of_the_risk_free_rate(name):
    least = float(PAST.mean().mean())
    weights = decide(name, risk_free=0.03, constraints=[rbcp.MinReturn(least)])
    assert weights @ PAST.mean() == pytest.approx(least, rel=1e-6)
