"""What an impossible set of constraints is told."""

import numpy as np
import pytest

import rbcp
from rbcp import GroupBounds, MaxRisk, MinReturn, WeightBounds
from tests.mandate.conic import conic_least_risk, random_returns

RETURNS, ES = random_returns(1, assets=8), rbcp.ExpectedShortfall(0.85)
MARKET, MEANS = rbcp.Scenarios(returns=RETURNS, names=list("ABCDEFGH")), RETURNS.mean(axis=0)


def refusal(*constraints, market=MARKET, **keywords):
    with pytest.raises(rbcp.InfeasibleError) as caught:
        rbcp.solve(market, ES, constraints=constraints, **keywords)
    return caught.value


@pytest.mark.parametrize("solver", ["dual", "highs", "ipopt"])
def test_eight_assets_capped_at_a_tenth(solver):
    error = refusal(WeightBounds(0, 0.1), solver=solver)
    assert error.conflict == ("every weight <= 0.1",)
    assert error.nearest == pytest.approx(0.125)
    assert "[every weight <= 0.125]" in str(error)


def test_the_nearest_return_respects_the_other_constraints_and_is_the_edge():
    bounds = WeightBounds(upper=0.5)
    error = refusal(MinReturn(0.5), bounds)
    assert error.conflict == ("expected return >= 0.5",)
    assert error.nearest == pytest.approx(np.sort(MEANS)[-2:].mean())
    result = rbcp.solve(MARKET, ES, constraints=[MinReturn(error.nearest * (1 - 1e-4)), bounds])
    assert result.gap <= 1e-9


@pytest.mark.parametrize("solver", ["dual", "highs", "ipopt"])
@pytest.mark.parametrize("measure", [rbcp.Volatility(), rbcp.EVaR(0.7), ES], ids=repr)
def test_the_nearest_cap_is_the_least_risk(measure, solver):
    least = conic_least_risk(RETURNS, measure)
    assert refusal(MaxRisk(measure, 0.95 * least), solver=solver).nearest == pytest.approx(least, rel=1e-7)


def test_bystanders_are_not_blamed():
    error = refusal(
        GroupBounds(["A", "B"], lower=0.6, name="stocks"),
        WeightBounds(0.01, 0.9),
        GroupBounds(["C", "D"], lower=0.5, name="bonds"),
        MaxRisk(rbcp.Volatility(), 1),
        MinReturn(-1),
    )
    assert error.conflict == ("weight of stocks >= 0.6", "weight of bonds >= 0.5")
    assert error.nearest == pytest.approx(1 - 0.6 - 4 * 0.01)


def test_of_two_conflicts_one_is_explained_and_the_other_announced():
    error = refusal(WeightBounds(upper=0.1), MinReturn(1))
    assert error.conflict == ("expected return >= 1",)
    assert error.nearest == pytest.approx(MEANS.max())
    assert "other conflicts too" in str(error)


def test_many_different_caps_are_relaxed_together():
    caps = np.linspace(0.01, 0.03, 40)
    error = refusal(WeightBounds(upper=caps), market=rbcp.Scenarios(returns=random_returns(2, assets=40)))
    assert error.conflict == ("every weight less its upper bound <= 0",)
    assert error.nearest == pytest.approx((1 - caps.sum()) / 40)


@pytest.mark.parametrize(
    ("constraint", "forced"),
    [
        (WeightBounds(upper={"C": 0, "D": 0.5}), "'C'"),
        (GroupBounds(list("ABCDEF"), lower=1), "'G', 'H'"),
    ],
)
def test_an_asset_with_a_budget_cannot_be_forced_to_zero(constraint, forced):
    error = refusal(constraint, MinReturn(-1))
    assert len(error.conflict) == 1
    assert f"the weight of {forced} must be zero" in str(error)


def test_sides_and_zero_budgets_are_mentioned():
    assert "Held short: 'A'" in str(refusal(WeightBounds(0, 0.5), signs={"A": -1}))
    assert "budget of 0: 'A'" in str(refusal(WeightBounds(0.05), budgets=[0, *[1] * 7]))
    assert "every asset held short" in str(refusal(WeightBounds(upper=0.5), signs=-1))
