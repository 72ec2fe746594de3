"""Budgets, sides and constraints, as assets come and go and the book drifts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rbcp
from tests.backtesting.histories import daily_returns

pytestmark = pytest.mark.filterwarnings("ignore::rbcp.DataWarning")

RETURNS = daily_returns(140, 5)
LATE = RETURNS.assign(B=RETURNS["B"][50:])
CLASSES = {"equity": ["A", "B"], "bonds": ["C", "D"], "real": ["E"]}
LOADINGS = pd.DataFrame({"up": [1, 1, 0.5, 0.2, 0], "down": [0, 0.1, 0.3, 1, 1]}, list("ABCDE"))
SETTINGS = {"window": 60, "rebalance": 20}


def market_at(date, returns=LATE):
    return rbcp.Scenarios(returns=returns[:date].tail(60).dropna(axis=1))


@pytest.mark.parametrize("within", ["equal", "least-risk", [1, 3, 1, 1, 1]])
@pytest.mark.parametrize("strategy", ["sdrp", "risk-budgeting:es:0.8"])
def test_class_budgets_stay_whole_while_an_asset_is_not_yet_listed(strategy, within):
    budgets = rbcp.GroupBudgets({"equity": 40, "bonds": 40, "real": 20}, CLASSES, within)
    result = rbcp.backtest(strategy, returns=LATE, budgets=budgets, **SETTINGS)
    assert not result.weights[strategy]["B"].iloc[:3].any()
    assert_allclose(result.risk_shares(groups=CLASSES) - [0.4, 0.4, 0.2], 0, atol=1e-4)
    assert "equity 40%, bonds 40%, real 20%" in repr(result)


@pytest.mark.parametrize("loadings", [LOADINGS, LOADINGS.to_numpy()], ids=["named", "by position"])
def test_factors_carry_their_budgets(loadings):
    budgets = rbcp.FactorBudgets([3, 1], loadings)
    weights = rbcp.backtest("sdrp", returns=LATE, budgets=budgets, signs="free", **SETTINGS).weights["sdrp"]
    for date, row in weights.iterrows():
        past = LATE[:date].tail(60).dropna(axis=1)
        held, exposed = row[past.columns], LOADINGS.loc[past.columns]
        parts = (held @ exposed) * np.linalg.lstsq(exposed, past.cov() @ held, rcond=None)[0]
        assert_allclose(parts / (held @ past.cov() @ held), [0.75, 0.25], atol=1e-4)


@pytest.mark.parametrize("strategy", ["sdrp", "risk-budgeting:es:0.8", "rp2"])
def test_sides_follow_their_assets(strategy):
    result = rbcp.backtest(strategy, returns=LATE, signs={"D": -1}, normalise="gross", **SETTINGS)
    weights = result.weights[strategy]
    assert (weights["D"] < 0).all()
    assert (weights[["A", "C", "E"]] > 0).all(axis=None)
    assert_allclose(weights.abs().sum(axis=1), 1)
    assert_allclose(result.risk_shares().iloc[0], [0.25, 0, 0.25, 0.25, 0.25], atol=1e-4)


def test_proportional_shares_are_equal_among_the_assets_that_no_bound_holds():
    cap = [rbcp.WeightBounds(upper={"A": 0.2})]
    shares = rbcp.backtest("sdrp", returns=RETURNS, constraints=cap, proportional=True, **SETTINGS).risk_shares()
    assert_allclose(shares[["B", "C", "D"]].sub(shares["E"], axis=0), 0, atol=1e-4)


@pytest.mark.parametrize("strategy", ["sdrp", "risk-budgeting:es:0.8", "gmv"])
def test_turnover_is_capped_against_the_drifted_book(strategy):
    cap = [rbcp.MaxTurnover(None, 0.03)]
    result = rbcp.backtest([strategy, "ew"], returns=LATE, constraints=cap, **SETTINGS)
    assert_allclose(result.turnover[strategy], [1, 0.03, 0.03, 0.03], atol=1e-6)
    assert result.turnover["ew"].iloc[-1] > 0.3
    assert "turnover <= 0.03" in repr(result)


def test_a_capped_target_is_that_of_a_solve_from_the_holdings():
    result = rbcp.backtest("sdrp", returns=RETURNS, constraints=[rbcp.MaxTurnover(None, 0.03)], **SETTINGS)
    date = result.weights["sdrp"].index[-1]
    book = result.holdings["sdrp"].loc[date] * (1 + RETURNS.loc[date])
    direct = rbcp.solve(market_at(date, RETURNS), "volatility", constraints=[rbcp.MaxTurnover(book / book.sum(), 0.03)])
    assert_allclose(result.weights["sdrp"].loc[date], direct.weights, atol=1e-4)


def test_the_cap_is_on_the_weights_before_leverage():
    plain, levered = (
        rbcp.backtest(
            "sdrp", returns=RETURNS, constraints=[rbcp.MaxTurnover(None, 0.03)], volatility=target, **SETTINGS
        )
        for target in (None, 0.3)
    )
    assert_allclose(
        levered.weights["sdrp"].apply(lambda row: row / row.sum(), axis=1), plain.weights["sdrp"], atol=1e-4
    )


def test_a_delisting_that_needs_more_than_the_cap_does_not_stop_the_strategy():
    returns = RETURNS.assign(A=RETURNS["A"][:62])
    result = rbcp.backtest("sdrp", returns=returns, constraints=[rbcp.MaxTurnover(None, 0.03)], **SETTINGS)
    assert result.failures.empty
    assert "more than the cap" in result.notes[-1]
    assert result.leverage["sdrp"].iloc[20:].min() == pytest.approx(1)
    assert result.turnover["sdrp"].iloc[2:].max() < 0.03 + 1e-6


@pytest.mark.parametrize("bound", [rbcp.WeightBounds(upper={"A": 0.2}), rbcp.GroupBounds(["B", "C", "D", "E"], 0.8)])
@pytest.mark.parametrize("strategy", ["sdrp", "gmv"])
def test_a_book_that_has_drifted_further_from_a_bound_than_the_cap_allows_is_brought_back(strategy, bound):
    returns = RETURNS.copy()
    returns.iloc[70, 0] = 1.0
    result = rbcp.backtest(strategy, returns=returns, constraints=[rbcp.MaxTurnover(None, 0.03), bound], **SETTINGS)
    date = returns.index[79]
    book = result.holdings[strategy].loc[date] * (1 + returns.loc[date])
    forced = 2 * (book["A"] / book.sum() - 0.2)
    assert result.failures.empty
    assert result.warnings["date"].tolist() == [date]
    assert result.turnover[strategy].iloc[1:].tolist() == pytest.approx([forced + 0.03, 0.03, 0.03], abs=1e-6)


def test_an_absent_asset_counts_as_zero_in_every_kind_of_constraint():
    constraints = [
        rbcp.PyomoConstraints(lambda w: w["A"] + w["B"] <= 0.25),
        rbcp.MaxTrackingError([0.1, 0.1, 0.2, 0.3, 0.3], 0.002),
        rbcp.MaxTurnover([0.2] * 5, 0.6),
    ]
    result = rbcp.backtest("sdrp", returns=LATE, constraints=constraints, **SETTINGS)
    stated = [
        rbcp.WeightBounds(upper={"A": 0.25}),
        rbcp.MaxTrackingError([0.1, 0.2, 0.3, 0.3], 0.002),
        rbcp.MaxTurnover([0.2] * 4, 0.4),
    ]
    weights = result.weights["sdrp"]
    direct = rbcp.solve(market_at(weights.index[0]), "volatility", constraints=stated)
    assert direct.multipliers
    assert_allclose(weights.iloc[0].drop("B"), direct.weights, atol=1e-4)


def test_a_function_is_given_the_drifted_holdings_if_it_asks():
    def once(past, holdings):
        return holdings if holdings.any() else [0.2] * 5

    def with_its_own(past, holdings=(0.2,) * 5):
        return holdings

    result = rbcp.backtest([once, with_its_own, "ew"], returns=RETURNS, costs=0.01, **SETTINGS)
    assert_allclose(result.wealth["once"].iloc[1:], 0.99 * (1 + RETURNS[60:]).cumprod().mean(axis=1))
    assert_allclose(result.wealth["with_its_own"], result.wealth["ew"])


@pytest.mark.parametrize(
    ("constraint", "broken"),
    [
        (rbcp.WeightBounds(upper=0.5), "weight of A <= 0.5"),
        (rbcp.MaxTurnover(None, 0.1), "turnover <= 0.1"),
        (rbcp.MaxRisk(rbcp.Volatility(), 0.001), "Volatility() <= 0.001"),
        (rbcp.WeightBounds(0, 1), None),
        (rbcp.MaxTurnover(None, 2), None),
        (rbcp.MaxGross(1), None),
    ],
)
def test_a_function_that_breaks_a_constraint_is_warned_of(constraint, broken):
    def flip(past):
        return {"AE"[RETURNS.index.get_loc(past.index[-1]) // 20 % 2]: 1}

    result = rbcp.backtest(flip, returns=RETURNS, constraints=[constraint], **SETTINGS)
    assert result.warnings.empty if broken is None else broken in result.warnings["message"].iloc[0]
