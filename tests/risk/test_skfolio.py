"""Values and weights against skfolio, which solves one conic programme for each measure."""

import numpy as np
import pytest
from skfolio import Portfolio, RiskMeasure
from skfolio.optimization import RiskBudgeting

import rbcp

ROWS = 250
# skfolio corrects three of them for the size of the sample, which leaves the weights alone.
UNBIASED = ROWS / (ROWS - 1)
SHARED = [
    ("STANDARD_DEVIATION", rbcp.Volatility(), UNBIASED**0.5),
    ("SEMI_DEVIATION", rbcp.SemiDeviation(), UNBIASED**0.5),
    ("GINI_MEAN_DIFFERENCE", rbcp.GiniMeanDifference(), UNBIASED),
    ("MEAN_ABSOLUTE_DEVIATION", rbcp.MeanAbsoluteDeviation(), 1),
    ("FIRST_LOWER_PARTIAL_MOMENT", rbcp.LowerPartialMoment(), 1),
    ("CVAR", rbcp.ExpectedShortfall(), 1),
    ("EVAR", rbcp.EVaR(), 1),
    ("WORST_REALIZATION", rbcp.WorstCase(), 1),
    ("CDAR", rbcp.DrawdownAtRisk(), 1),
    ("EDAR", rbcp.EntropicDrawdownAtRisk(), 1),
    ("MAX_DRAWDOWN", rbcp.MaxDrawdown(), 1),
    ("AVERAGE_DRAWDOWN", rbcp.AverageDrawdown(), 1),
    ("ULCER_INDEX", rbcp.UlcerIndex(), 1),
]
shared = pytest.mark.parametrize(("name", "measure", "correction"), SHARED, ids=[row[0] for row in SHARED])


@pytest.fixture
def returns(stock_returns):
    return stock_returns.iloc[-ROWS:, :6]


@shared
def test_value(returns, name, measure, correction):
    weights = np.array([0.3, -0.1, 0.2, 0.1, 0.4, 0.1])
    ours = rbcp.decompose(rbcp.Scenarios(returns=returns), weights, measure).risk
    assert correction * ours == pytest.approx(getattr(Portfolio(returns, weights), name.lower()), rel=1e-9)


@shared
@pytest.mark.filterwarnings("ignore::rbcp.DataWarning")
def test_weights(returns, name, measure, correction):
    budgets = np.array([3, 1, 2, 1, 2, 1]) / 10
    # skfolio's solver fails on the worst case of these returns as they are. The unit does not change the weights.
    unit = 10 if name == "WORST_REALIZATION" else 1
    theirs = RiskBudgeting(RiskMeasure[name], risk_budget=budgets).fit(unit * returns).weights_
    result = rbcp.solve(rbcp.Scenarios(returns=returns), measure, budgets)
    assert result.weights.to_numpy() == pytest.approx(theirs, abs=2e-4)
    assert measure.risk(-returns @ theirs) / np.prod(theirs**budgets) >= result.lower_bound * (1 - 1e-12)


def test_entropic_value(returns):
    from skfolio.measures import entropic_risk_measure

    column = returns.iloc[:, 0]
    assert rbcp.Entropic(20).risk(-column) == pytest.approx(entropic_risk_measure(column, theta=1 / 20, beta=0))
