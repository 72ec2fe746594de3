"""How constraints are read, the user's own in Pyomo among them."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pyomo.core as pyo
import pytest

import rbcp
from rbcp import GroupBounds, LinearBounds, MaxRisk, MinReturn, PyomoConstraints, WeightBounds
from tests.mandate.conic import conic_minimum, conic_risk, random_returns

RETURNS, ES = random_returns(3, assets=4), rbcp.ExpectedShortfall(0.8)
MARKET = rbcp.Scenarios(returns=RETURNS, names=list("ABCD"))


def weights(*constraints):
    return rbcp.solve(MARKET, ES, constraints=constraints).weights


def test_every_way_to_state_a_cap_gives_the_same_weights():
    expected = weights(WeightBounds(upper=[np.inf, 0.1, np.inf, np.inf]))
    assert expected["B"] == pytest.approx(0.1, abs=1e-8)
    for constraint in [
        WeightBounds(upper={"B": 0.1}),
        WeightBounds(upper=pd.Series({"D": 1, "B": 0.1})),
        GroupBounds("B", upper=0.1),
        GroupBounds(["A", "C", "D"], lower=0.9, upper=np.inf),
        LinearBounds({"B": -1000}, lower=-100),
        PyomoConstraints(lambda w: 9 * w["B"] + 1 <= w["A"] + w["C"] + w["D"] + 1),
        PyomoConstraints(lambda w: (pyo.inequality(0, w[name], 0.1) for name in "B")),
        PyomoConstraints(lambda w: w["B"] == 0.1),
    ]:
        assert weights(constraint).tolist() == pytest.approx(expected.tolist(), abs=1e-4)


def test_slack_constraints_change_nothing():
    result = rbcp.solve(MARKET, ES, constraints=[WeightBounds(0, 0.9), MinReturn(-1), MaxRisk(rbcp.EVaR(0.8), 1)])
    assert not result.multipliers
    assert result.budget_distance < 1e-4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: WeightBounds(), "needs lower"),
        (lambda: WeightBounds(0.3, 0.2), "above the upper"),
        (lambda: WeightBounds({"C": 0.3}, 0.2), "weight of 'C'"),
        (lambda: WeightBounds(upper={"AA": 0.2}), "Unknown asset 'AA'"),
        (lambda: WeightBounds(upper=[0.5, 0.5]), "4 assets"),
        (lambda: WeightBounds(upper=np.nan), "no number"),
        (lambda: WeightBounds(np.inf), "Use None"),
        (lambda: GroupBounds([], upper=0.5), "one or more"),
        (lambda: GroupBounds([True, False], upper=0.5), "asset names"),
        (lambda: GroupBounds({"A": 2}, upper=0.5), "LinearBounds"),
        (lambda: GroupBounds(["A", "A"], upper=0.5), "more than once"),
        (lambda: GroupBounds(["A"]), "Give lower"),
        (lambda: LinearBounds({"A": 0}, upper=1), "All coefficients"),
        (lambda: MinReturn("5%"), "finite number"),
        (lambda: MaxRisk(0.1, ES), "a measure and then a value"),
        (lambda: PyomoConstraints("A <= 0.2"), "function of the weights"),
        (lambda: PyomoConstraints(lambda w: None), "must return relations"),
        (lambda: PyomoConstraints(lambda w: w["A"] + 1), "must return relations"),
        (lambda: PyomoConstraints(lambda w: w["Z"] <= 1), "The assets are"),
        (lambda: PyomoConstraints(lambda w: 0 <= w["A"] <= 1), "two relations"),
        (lambda: PyomoConstraints(lambda w: w["A"] < 0.2), "cannot read"),
        (lambda: PyomoConstraints(lambda w: np.nan * w["A"] <= 1), "not finite"),
        (lambda: PyomoConstraints(lambda w: w["A"].setub(0.2) or []), "fixed or bounded"),
    ],
)
def test_bad_constraints(make, message):
    with pytest.raises(rbcp.InputError, match=message):
        weights(make())


def test_a_variable_of_the_users_own_is_refused():
    other = pyo.Var()
    other.construct()
    with pytest.raises(rbcp.InputError, match="variable of its own"):
        weights(PyomoConstraints(lambda w: w["A"] <= other))


def test_a_floor_on_the_return_needs_a_mean():
    with pytest.raises(rbcp.InputError, match="needs expected returns"):
        rbcp.solve(rbcp.Moments(covariance=np.eye(2)), constraints=[MinReturn(0)])


def test_a_percentage_is_warned_of():
    with pytest.warns(rbcp.DataWarning, match="write 0.2"):
        weights(WeightBounds(upper=20))


# Each rule in Pyomo on weights, and in cvxpy on exposures v with the sum s.
CONVEX = {
    "quadratic": (
        lambda w: w["A"] ** 2 + w["B"] * w["B"] <= 0.05,
        lambda v, s: cp.norm(v[:2]) <= 0.05**0.5 * s,
    ),
    "norm": (
        lambda w: pyo.sqrt((w["A"] - 0.6) ** 2 + (w["B"] - 0.1) ** 2) <= 0.1,
        lambda v, s: cp.norm(v[:2] - s * np.array([0.6, 0.1])) <= 0.1 * s,
    ),
    "turnover": (
        lambda w: sum(abs(w[name] - 0.25) for name in w) / 2 <= 0.01,
        lambda v, s: cp.norm1(v - s / 4) <= 0.02 * s,
    ),
    "logarithm": (
        lambda w: pyo.log(w["A"] - 0.5) + pyo.log(w["B"]) >= -4,
        lambda v, s: cp.geo_mean(cp.hstack([v[0] - 0.5 * s, v[1]])) >= np.exp(-2) * s,
    ),
    "root": (
        lambda w: 2 * w["C"] <= (w["D"] - 0.4) ** 0.5,
        lambda v, s: 2 * v[2] <= cp.geo_mean(cp.hstack([v[3] - 0.4 * s, s])),
    ),
    "exponential": (
        lambda w: -pyo.exp(3 * w["A"]) >= -1.2,
        lambda v, s: 3 * v[0] <= np.log(1.2) * s,
    ),
}


@pytest.mark.parametrize("name", CONVEX)
def test_convex_rules_agree_with_a_conic_solver(name):
    rule, conic = CONVEX[name]
    constraints = [PyomoConstraints(lambda w: {name: rule(w)})]
    result, least = rbcp.solve(MARKET, ES, constraints=constraints), rbcp.portfolios.minimum_risk
    exposures = cp.Variable(4, nonneg=True)
    risk, stated = conic_risk(ES, -100 * RETURNS @ exposures)[0], conic(exposures, cp.sum(exposures))
    value = conic_minimum(risk, [stated, cp.sum(cp.log(exposures)) >= 0]) / 100
    assert result.upper_bound == pytest.approx(value, rel=1e-7)
    assert [label.split()[0] for label in result.multipliers] == [name]
    value = conic_minimum(risk, [stated, cp.sum(exposures) == 1]) / 100
    assert least(MARKET, ES, constraints=constraints).risk == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize(
    "rule",
    [
        lambda w: w["A"] * w["B"] <= 0.01,
        lambda w: w["A"] ** 2 >= 0.1,
        lambda w: w["A"] ** 2 + w["B"] ** 2 == 0.1,
        lambda w: w["A"] / w["B"] <= 2,
        lambda w: (w["A"] - 0.3) ** 3 <= 0.1,
        lambda w: abs(w["A"] - 0.3) >= 0.1,
        lambda w: abs(w["A"] ** 2 - 0.1) <= 0.05,
        lambda w: pyo.sqrt(w["A"] ** 2 - 0.01) <= 0.2,
        lambda w: pyo.log(w["A"]) <= -1,
        lambda w: pyo.exp(-(w["A"] ** 2)) <= 0.9,
        lambda w: pyo.sin(w["A"]) <= 0.2,
    ],
)
def test_what_cannot_be_proved_convex_is_refused(rule):
    with pytest.raises(rbcp.InputError, match="cannot be proved convex"):
        weights(PyomoConstraints(rule))


def test_constraints_with_one_shortened_label_keep_their_own_multipliers():
    market = rbcp.Moments(covariance=np.eye(40))
    groups = [[*range(15), last, 39] for last in (20, 21)]
    result = rbcp.solve(market, constraints=[rbcp.GroupBounds(group, upper=0.2) for group in groups])
    first, second = result.multipliers
    assert second == f"{first} (2)"


def test_a_nearest_value_of_zero_is_zero():
    market = rbcp.Moments(covariance=np.eye(6))
    with pytest.raises(rbcp.InfeasibleError) as caught:
        rbcp.solve(market, signs={5: -1}, constraints=[rbcp.WeightBounds(lower=0.05)])
    assert caught.value.nearest == 0
