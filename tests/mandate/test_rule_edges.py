"""What a Pyomo rule can state by accident, and rules at the edge of where they have a value."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pyomo.kernel as kernel
import pytest
from scipy import optimize

import rbcp
from rbcp import portfolios

pytestmark = pytest.mark.filterwarnings("ignore::rbcp.DataWarning")

VOLATILITIES = np.array([0.004, 0.008, 0.01, 0.015])
MARKET = rbcp.Moments(covariance=np.diag(VOLATILITIES**2), mean=[2e-4, 4e-4, 5e-4, 9e-4], names=list("ABCD"))


def solve(rule, *others, **options):
    return rbcp.solve(MARKET, constraints=[rbcp.PyomoConstraints(rule), *others], **options)


@pytest.mark.parametrize(
    "stray",
    [
        lambda cap: cap,
        lambda cap: [pyo.Constraint(expr=cap)],
        lambda cap: {"A": pyo.Constraint(expr=cap)},
        kernel.constraint,
    ],
)
def test_a_relation_in_a_plain_attribute_is_refused(stray):
    def rule(w):
        w.model().cap = stray(w["A"] <= 0.2)
        return w["B"] <= 0.9

    with pytest.raises(rbcp.InputError, match="attribute 'cap'"):
        solve(rule)


def test_a_stored_relation_that_is_also_returned_holds():
    def rule(w):
        model = w.model()
        model.pair, model.caps = (w["A"], w["B"]), [w["A"] <= 0.2, pyo.Constraint(expr=w["B"] <= 0.25)]
        return model.caps

    assert solve(rule).weights[["A", "B"]].tolist() == pytest.approx([0.2, 0.25])


def test_bounds_set_on_all_the_weights_are_refused():
    def rule(w):
        w.bounds = (0, 0.3)
        return pyo.Constraint.Skip

    with pytest.raises(rbcp.InputError, match=r"w\.bounds"):
        solve(rule)


def test_a_rule_that_has_used_up_its_iterator_is_refused():
    draws = np.random.default_rng(0).normal(0, VOLATILITIES, (300, 4))
    returns = pd.DataFrame(draws, pd.bdate_range("2020", periods=300), MARKET.names)

    def run(pairs):
        caps = rbcp.PyomoConstraints(lambda w: [w[name] <= cap for name, cap in pairs])
        return rbcp.backtest(["risk-budgeting"], returns=returns, window=100, rebalance=100, constraints=[caps])

    with pytest.raises(rbcp.InputError, match=r"pairs = list\(pairs\)"):
        run(zip("AB", (0.2, 0.9), strict=True))
    assert run([("A", 0.2), ("B", 0.9)]).weights["risk-budgeting"]["A"].max() == pytest.approx(0.2)


def test_a_rule_may_state_less_when_its_data_has_changed():
    caps = {"A": 0.2}
    stated = [rbcp.PyomoConstraints(lambda w: [w[name] <= cap for name, cap in caps.items()])]
    assert rbcp.solve(MARKET, constraints=stated).weights["A"] == pytest.approx(0.2)
    caps.clear()
    assert rbcp.solve(MARKET, constraints=stated).weights["A"] == pytest.approx(250 / (1 / VOLATILITIES).sum())


def test_crossed_bounds_are_named():
    with pytest.raises(rbcp.InputError, match="lower comes first"):
        solve(lambda w: (0.3, w["A"], 0.2))


def test_the_nearest_value_of_a_named_relation_counts_its_constant():
    with pytest.raises(rbcp.InfeasibleError, match=r"\[active >= 0.4\]") as refused:
        solve(lambda w: {"active": w["A"] - 0.25 >= 0.4}, rbcp.WeightBounds(upper=0.5))
    assert refused.value.nearest == pytest.approx(0.25)


def test_roots_whose_arguments_start_negative():
    found = solve(lambda w: pyo.sqrt(w["D"] - 0.1) + pyo.sqrt(w["C"] - 0.3) >= 0.1).weights.to_numpy()
    reference = optimize.minimize(
        lambda w: np.log(np.linalg.norm(w * VOLATILITIES)) - np.log(w).mean(),
        [0.2, 0.2, 0.4, 0.2],
        bounds=[(0.01, 1), (0.01, 1), (0.3, 1), (0.11, 1)],  # Here the roots sum to 0.1 or more.
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-14,
    )
    assert reference.x[3] > 0.111
    assert found == pytest.approx(reference.x, abs=1e-5)


@pytest.mark.parametrize("power", [0.5, 0.25, 0.1])
def test_a_root_of_a_weight_that_is_not_held_counts_for_nothing(power):
    most = 3 * (1 / 3) ** power

    def floored(floor):
        return solve(lambda w: sum(w[name] ** power for name in w) >= floor, budgets=[1, 1, 1, 0])

    assert (floored(most - 2e-3).weights ** power).sum() == pytest.approx(most - 2e-3, abs=1e-9)
    with pytest.raises(rbcp.InfeasibleError) as refused:
        floored(most + 1e-4)
    assert refused.value.nearest == pytest.approx(most)


def test_the_logarithm_of_a_weight_that_is_not_held_meets_no_floor():
    with pytest.raises(rbcp.InfeasibleError):
        solve(lambda w: sum(pyo.log(w[name]) for name in w) >= -40, budgets=[1, 1, 1, 0])


@pytest.mark.parametrize("build", [rbcp.solve, portfolios.minimum_variance, portfolios.maximum_sharpe])
def test_a_cap_of_zero_on_the_squared_drift_keeps_the_holdings(build):
    held = dict(zip("ABCD", [0.4, 0.3, 0.2, 0.1], strict=True))
    still = rbcp.PyomoConstraints(lambda w: sum((w[name] - held[name]) ** 2 for name in w) <= 0)
    assert build(MARKET, constraints=[still]).weights.to_dict() == pytest.approx(held, abs=1e-7)


def test_a_rule_on_assets_that_are_not_held_is_a_constant():
    assert solve(lambda w: pyo.sqrt(w["D"]) >= 0, budgets=[1, 1, 1, 0]).multipliers == {}
    with pytest.raises(rbcp.InfeasibleError):
        solve(lambda w: pyo.sqrt(w["D"]) >= 0.1, budgets=[1, 1, 1, 0])


def test_a_root_of_a_weight_that_is_capped_at_zero_is_not_overstated():
    floor = rbcp.PyomoConstraints(lambda w: sum(w[name] ** 0.25 for name in w) >= 3 * (1 / 3) ** 0.25 + 1e-4)
    with pytest.raises((rbcp.InfeasibleError, rbcp.NotConvergedError)):
        portfolios.minimum_variance(MARKET, constraints=[floor, rbcp.WeightBounds(upper={"D": 0})])
