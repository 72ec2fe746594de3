"""The judge must pass the truth and catch each planted fault."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gauntlet
import rbcp
from gauntlet.calls import call
from gauntlet.case import Case, Factors, Groups
from gauntlet.judge import PASSES, judge, verdict_on

pytestmark = pytest.mark.filterwarnings("ignore::rbcp.DataWarning")

SHORTFALL, VOLATILITY = ("ExpectedShortfall", 0.9), ("Volatility",)
EVEN = np.full(4, 0.25)
RNG = np.random.default_rng(0)
LOSSES = 0.01 * (RNG.standard_t(5, (300, 4)) + RNG.normal(size=(300, 1))) * [1, 2, 3, 4] - [1e-3, 2e-3, 5e-3, 9e-3]


def plain(measure=SHORTFALL, losses=LOSSES, **changes):
    case = Case(0, [], losses, None, "path", measure, np.ones(4), np.ones(4), witness=EVEN, source="array")
    return replace(case, **changes)


def answer(case):
    return call(case, None)


def verdict(case, outcome):
    return verdict_on(case, outcome)[0]


def portfolio(case, weights):
    return pd.Series(weights, case.names, dtype=float)


MEASURES = [SHORTFALL, VOLATILITY, ("EVaR", 0.9), ("MaxDrawdown",), ("PowerDistortion", 0.5), ("Entropic", 20.0)]
# Each gives a constraint that binds, and is looser for a larger argument.
LIMITS = {
    "cap": lambda x: ("WeightBounds", None, 0.35 * x),
    "floor": lambda x: ("GroupBounds", [2, 3], 0.45 / x, None),
    "turnover": lambda x: ("turnover", EVEN, 0.2 * x),
    "squares": lambda x: ("squares", 0.27 * x),
    "risk": lambda x: ("MaxRisk", VOLATILITY, 0.01524 * x),
}


@pytest.mark.parametrize("measure", MEASURES, ids=str)
def test_the_answer_to_other_budgets_is_caught(measure):
    case = plain(measure)
    right, wrong = answer(case), answer(replace(case, budgets=np.array([1.003, 1, 1, 1])))
    assert verdict(case, right) == "certified"
    assert verdict(case, replace(wrong, budgets=right.budgets)).startswith("wrong-")


@pytest.mark.parametrize("measure", MEASURES, ids=str)
def test_moved_weights_are_caught_though_their_risk_and_bounds_agree(measure):
    case = plain(measure)
    right = answer(case)
    w = right.weights.to_numpy() + np.array([1e-3, -1e-3, 0, 0])
    upper = case.risk(w / case.geometric_mean(w))
    wrong = replace(right, weights=portfolio(case, w), risk=case.risk(w), upper_bound=upper, lower_bound=upper)
    assert verdict(case, wrong).startswith("wrong-")


@pytest.mark.parametrize(
    ("name", "factor", "expected"),
    [
        ("lower_bound", 1 + 1e-7, "wrong-bounds"),
        ("lower_bound", 1 - 1e-7, "wrong-bounds"),
        ("upper_bound", 1 - 1e-7, "wrong-bounds"),
        ("risk", 1 + 1e-7, "wrong-risk"),
        ("marginal", 1 + 1e-7, "wrong-dual"),
        ("weights", 1 + 1e-4, "wrong-sum"),
        ("weights", -1, "wrong-signs"),
        ("budgets", 2, "wrong-budgets"),
    ],
)
def test_a_false_figure_is_caught(name, factor, expected):
    right = answer(plain())
    assert verdict(plain(), replace(right, **{name: getattr(right, name) * factor})) == expected


@pytest.mark.parametrize("task", ["solve", "minimum_risk"])
@pytest.mark.parametrize("limit", LIMITS)
def test_the_answer_under_a_tighter_or_a_looser_limit_is_caught(limit, task):
    """The tighter one is admissible and true to itself, as is the answer under an invalid cut."""
    case, tighter, looser = (plain(constraints=[LIMITS[limit](x)], task=task) for x in (1, 0.999, 1.001))
    assert verdict(case, answer(case)) == "certified"
    assert verdict(case, answer(tighter)) == "wrong-optimum"
    assert verdict(case, answer(looser)) == "wrong-constraint"


@pytest.mark.parametrize(
    ("task", "options"),
    [("minimum_variance", {}), ("maximum_sharpe", {"risk_free": 0.0}), ("mean_variance", {"risk_aversion": 5.0})],
)
def test_an_optimum_that_is_held_back_is_caught(task, options):
    case = plain(VOLATILITY, task=task, options=options)
    right = answer(case)
    held_back = replace(case, constraints=[("WeightBounds", None, right.weights.max() - 0.002)])
    assert verdict(case, right) == "certified"
    assert verdict(case, answer(held_back)) == "wrong-optimum"


LOADINGS = np.array([[1.0, 0.2], [0.8, -0.3], [0.5, 0.9], [0.1, 1.0]])


@pytest.mark.parametrize(
    ("sharing", "signs"),
    [
        (Groups(np.ones(2), np.array([0, 0, 1, 1]), "least-risk"), 1),
        (Factors(np.ones(2), LOADINGS, 0.0), 1),
        (Factors(np.ones(2), LOADINGS, 0.0), 0),
        (Factors(np.ones(2), LOADINGS, 0.3), 1),
    ],
    ids=["groups", "long factors", "free factors", "blend"],
)
def test_under_forms_an_answer_that_is_held_back_is_caught(sharing, signs):
    case = plain(VOLATILITY, sharing=sharing, signs=np.full(4, float(signs)))
    right = answer(case)
    held_back = replace(case, constraints=[("WeightBounds", None, right.weights.max() - 0.002)])
    assert verdict(case, right) == "certified"
    assert verdict(case, answer(held_back)) in ("wrong-optimum", "wrong-gap")


def test_the_default_portfolio_does_not_pass_for_the_proportional_one():
    default = plain(constraints=[LIMITS["floor"](1)])
    case = replace(default, options={"proportional": True})
    assert verdict(case, answer(case)) == "certified"
    assert verdict(case, answer(default)).startswith("wrong-")


@pytest.mark.parametrize(
    ("limit", "expected"), [("risk", "refuted"), ("cap", "wrong-infeasible"), ("floor", "wrong-infeasible")]
)
def test_a_refusal_of_proportional_shares_is_put_to_the_test(limit, expected):
    case = plain(constraints=[LIMITS[limit](1)], options={"proportional": True})
    assert verdict(case, rbcp.InfeasibleError("", ["proportional shares"])) == expected


def test_a_decomposition_with_the_marginal_risks_of_other_weights_is_caught():
    case = plain(task="decompose", options={"weights": np.array([1.0, -2.0, 3.0, 0.5])})
    right, other = answer(case), answer(replace(case, options={"weights": EVEN}))
    assert verdict(case, right) == "certified"
    assert verdict(case, replace(right, marginal=other.marginal)) == "wrong-dual"


def test_a_riskless_portfolio_must_be_riskless_and_admissible():
    cash = plain(losses=LOSSES * [0, 1, 1, 1])
    error = rbcp.NoSolutionError("", portfolio(cash, [1, 0, 0, 0]))
    assert verdict(cash, error) == "refuted"
    assert verdict(plain(), error) == "wrong-no-solution"
    assert verdict(plain(losses=LOSSES * [1e-12, 1, 1, 1]), error) == "wrong-no-solution"
    assert verdict(replace(cash, constraints=[LIMITS["cap"](1)]), error) == "wrong-no-solution"
    assert verdict(cash, rbcp.NoSolutionError("", portfolio(cash, [-1, 0, 0, 0]))) == "wrong-no-solution"
    assert verdict(cash, rbcp.NoSolutionError("")) == "wrong-no-solution"


def test_a_huge_gain_does_not_excuse_a_refusal():
    losses = LOSSES.copy()
    losses[7, 0] = -1e13
    case = plain(losses=losses, windfall=(7, 0))
    assert verdict(case, rbcp.NoSolutionError("", portfolio(case, EVEN))) == "wrong-no-solution"


def test_an_entropic_refusal_is_caught_where_more_has_more_risk():
    case = plain(("Entropic", 20.0))
    assert verdict(case, rbcp.NoSolutionError("", portfolio(case, EVEN))) == "wrong-no-solution"


@pytest.mark.parametrize("limit", LIMITS)
def test_a_false_conflict_is_caught_without_a_witness(limit):
    case = plain(constraints=[LIMITS[limit](1)], witness=np.array([0.01, 0.97, 0.01, 0.01]))
    assert verdict(case, rbcp.InfeasibleError("")) == "wrong-infeasible"


@pytest.mark.parametrize("constraint", [("WeightBounds", None, 0.2), ("squares", 0.2), ("MaxRisk", VOLATILITY, 0.01)])
def test_a_true_conflict_is_confirmed(constraint):
    assert verdict(plain(constraints=[constraint]), rbcp.InfeasibleError("")) == "refuted"


@pytest.mark.parametrize(("nearest", "expected"), [(0.25, "refuted"), (0.24, "wrong-nearest"), (0.26, "wrong-nearest")])
def test_the_nearest_value_must_be_the_edge(nearest, expected):
    case = plain(constraints=[("WeightBounds", None, 0.2)])
    assert verdict(case, rbcp.InfeasibleError("", nearest=nearest)) == expected


def test_weights_that_are_bounded_may_not_be_called_boundless():
    case = plain(signs=np.array([1.0, 1, 1, -1]), constraints=[("WeightBounds", -2.0, 2.0)])
    assert verdict(case, rbcp.InfeasibleError("", ["net exposure > 0"])) == "wrong-infeasible"


HEDGED = np.c_[LOSSES[:, :3], 1e-7 * LOSSES[:, 3] - LOSSES[:, 0]]
EXCUSE = "Double precision is the limit: 'a0' and 'a3' are a hedge. Use tol=1e-06."


@pytest.mark.parametrize(
    ("losses", "message", "has_point", "expected"),
    [
        (HEDGED, EXCUSE, True, "precision"),
        (LOSSES, EXCUSE, True, "wrong-precision"),
        (HEDGED, EXCUSE, False, "wrong-precision"),
        (HEDGED, EXCUSE.replace("'a0' and 'a3'", "'a1' and 'a2'"), True, "wrong-precision"),
        (HEDGED, EXCUSE.replace("1e-06", "0.1"), True, "wrong-precision"),
        (HEDGED, EXCUSE.replace("tol=1e-06", "a larger tol"), True, "wrong-precision"),
        (HEDGED, "The gap stopped closing", True, "stalled"),
        (HEDGED, "The time limit was reached", True, "time-limit"),
    ],
    ids=["true", "no hedge", "no point", "other assets", "far tol", "no tol", "stall", "time"],
)
def test_a_stall_passes_only_for_a_named_hedge(losses, message, has_point, expected):
    case = plain(losses=losses)
    best = answer(replace(case, options={"tol": 1e-6}))
    assert verdict(case, rbcp.NotConvergedError(message, replace(best, gap=1e-7) if has_point else None)) == expected


def test_a_stall_where_kappa_cancels_the_risk_has_a_verdict_of_its_own_that_does_not_pass():
    limit, options = ("GroupBounds", [0], 0.5, None), {"proportional": True}
    case = plain(VOLATILITY, LOSSES * [1e8, 1, 1, 1], constraints=[limit], options=options)
    found, _, error = judge(case)
    assert found == "kappa-precision" not in PASSES
    ordinary = replace(case, losses=LOSSES)
    excuse = rbcp.NotConvergedError(str(error), replace(answer(ordinary), gap=error.result.gap))
    assert verdict(ordinary, excuse) == "wrong-precision"


def test_other_errors_fail():
    assert verdict(plain(), rbcp.InputError("The measure is not convex")) == "refused"
    assert verdict(plain(), ZeroDivisionError()) == "crash"


def test_what_cannot_work_must_be_declined():
    case = plain(VOLATILITY, constraints=[LIMITS["cap"](1)], options={"method": "newton"})
    assert judge(case)[0] == "declined"
    assert verdict(case, answer(replace(case, options={}))) == "not-declined"


def test_a_numerical_warning_fails(monkeypatch):
    monkeypatch.setattr("gauntlet.judge.call", lambda case, _: [np.log(np.zeros(1)), answer(case)][1])
    assert judge(plain())[0] == "warning"


def test_the_checks_import_nothing_of_rbcp():
    def imports_rbcp(path):
        nodes = [
            node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Import | ast.ImportFrom)
        ]
        return any("rbcp" in ast.unparse(node) for node in nodes)

    folder = Path(gauntlet.__file__).parent
    users = {path.relative_to(folder).as_posix() for path in folder.rglob("*.py") if imports_rbcp(path)}
    assert users == {"calls.py", "judge/__init__.py"}  # The second needs the classes of the errors.


def test_a_missed_hedge_is_caught_though_a_repeated_asset_beats_nothing():
    loadings = np.array([[1.0], [1.0 + 4e-16], [0.5], [-0.3]])
    free = {"signs": np.zeros(4), "sharing": Factors(np.ones(1), loadings, 0.0)}
    repeated = plain(VOLATILITY, LOSSES[:, [0, 0, 2, 3]], **free)
    right = answer(repeated)
    assert verdict(repeated, right) == "certified"
    # A millionth apart, the two are a hedge that is worth holding, far beyond the reach of the bound.
    apart = repeated.losses + 1e-6 * np.outer(LOSSES[:, 1], [0, 1, 0, 0])
    case, w = replace(repeated, losses=apart), right.weights.to_numpy()
    upper = case.risk(w / case.geometric_mean(w))
    wrong = replace(right, risk=case.risk(w), upper_bound=upper, lower_bound=upper)
    assert verdict(replace(case, options={"tol": 1e-5}), wrong) == "wrong-optimum"


def test_a_centred_entropic_risk_may_be_below_the_rounding_of_prices_if_its_spread_is_not():
    def priced(size):
        prices = np.cumprod(np.vstack([np.ones(4), 1 - size * LOSSES]), axis=0)
        return plain(("centred", ("Entropic", 1.0)), -np.diff(prices, axis=0) / prices[:-1], prices=prices)

    result = answer(priced(1e-7))
    assert verdict(priced(1e-7), result) == "certified"
    assert verdict(priced(1e-14), result) == "wrong-risk"


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda best: {}, "stopped"),
        (lambda best: {"lower_bound": best.upper_bound}, "wrong-bounds"),
        (lambda best: {"upper_bound": 0.999 * best.upper_bound}, "wrong-bounds"),
        (lambda best: {"gap": 1e-8}, "wrong-gap"),
        (lambda best: {"weights": best.weights * 0 + [0.7, 0.1, 0.1, 0.1]}, "wrong-constraint"),
    ],
)
def test_a_false_account_of_a_stopped_solve_is_caught(change, expected):
    case = plain(constraints=[LIMITS["cap"](1.1)], options={"method": "kelley", "max_iterations": 2})
    with pytest.raises(rbcp.NotConvergedError) as caught:
        answer(case)
    best = caught.value.result
    assert verdict(case, rbcp.NotConvergedError(str(caught.value), replace(best, **change(best)))) == expected


def test_ctrl_c_must_come_out_as_itself(monkeypatch):
    case = plain(options={"method": "kelley"}, ctrl_c=0.7)
    found, _, outcome = judge(case, 60)
    assert (found, outcome.result.status) == ("stopped", "interrupted")
    forged = rbcp.errors.Interrupted("", replace(outcome.result, lower_bound=outcome.result.upper_bound))
    assert verdict(case, forged) == "wrong-bounds"
    monkeypatch.setattr("rbcp.engine.loop.stopped_by", lambda stop: rbcp.Status.STALLED)
    assert judge(case, 60)[0] == "not-interrupted"
