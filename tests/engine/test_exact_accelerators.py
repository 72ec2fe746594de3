"""The proximal method and the interior point for drawdowns, against plain cuts and the definitions."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import rbcp
from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.engine.accelerators.stages import Stages
from tests.engine.checks import ES, QUIET, SQUARE_ROOT, assert_as_plain_cuts, recomputed_gap, simulated

pytestmark = QUIET
KINKED = [
    ES,
    SQUARE_ROOT,
    rbcp.EVaR(0.95),
    rbcp.MeanAbsoluteDeviation(),
    rbcp.Expectile(0.9),
    rbcp.HigherMoment(0.8),
    rbcp.SemiDeviation(),
    rbcp.SmoothedShortfall(0.9),
    ES.centred() + 0.5 * rbcp.Volatility() + rbcp.LowerPartialMoment(1.5),
]
DRAWDOWNS = [
    rbcp.DrawdownAtRisk(0.9),
    rbcp.MaxDrawdown(),
    rbcp.AverageDrawdown(),
    rbcp.UlcerIndex(),
    rbcp.EntropicDrawdownAtRisk(0.9),
]
LOSSES = simulated("hedged", 6, 200)
HELD = np.array([0.3, 0.1, 0.2, 0.1, 0.3, 0.0])


@pytest.fixture
def at_once(monkeypatch):
    """Small problems go straight to the exact solve, as wide ones do."""
    monkeypatch.setattr(Stages, "_kinked", lambda self: True)
    monkeypatch.setattr("rbcp.engine.accelerators.stages._FEW", 0)


@pytest.mark.parametrize("measure", KINKED + DRAWDOWNS, ids=repr)
def test_an_exact_solve_agrees_with_plain_cuts(at_once, measure):
    result, _ = assert_as_plain_cuts(rbcp.Scenarios(losses=LOSSES), measure, budgets=[3, 1e-4, 1, 2, 0, 1])
    weights = result.scenario_weights()
    for other in (*LOSSES.T, *-LOSSES.T, weights):
        assert weights @ other <= measure.risk(other) + 1e-11


@pytest.mark.parametrize("measure", KINKED, ids=repr)
def test_with_unequal_and_impossible_scenarios(at_once, measure):
    chances = np.random.default_rng(0).dirichlet(np.ones(200)) * (np.arange(200) % 7 > 0)
    market = rbcp.Scenarios(returns=-LOSSES, probabilities=chances / chances.sum())
    result, _ = assert_as_plain_cuts(market, measure, signs=[1, 1, 1, -1, 1, 1])
    assert not result.scenario_weights()[chances == 0].any()


@pytest.mark.parametrize("measure", [ES, rbcp.Volatility(), *DRAWDOWNS[::3]], ids=repr)
@pytest.mark.parametrize(
    "constraints",
    [
        [rbcp.WeightBounds(0.0, 0.22)],
        [rbcp.MaxTurnover(HELD, 0.3)],
        [rbcp.MaxTurnover(HELD, 0.4), rbcp.WeightBounds(0.0, 0.27)],
        [rbcp.MaxTrackingError(HELD, 0.004)],
    ],
    ids=["bounds", "turnover", "both", "tracking"],
)
def test_limits_have_the_multipliers_of_plain_cuts(at_once, measure, constraints):
    market, budgets = rbcp.Scenarios(losses=LOSSES), [1, 1, 1, 1, 0, 1]
    options = {"constraints": constraints, "budgets": budgets}
    if not isinstance(constraints[0], rbcp.WeightBounds):
        options["budgets"] = None
    result, plain = assert_as_plain_cuts(market, measure, **options)
    assert result.multipliers
    assert dict(result.multipliers) == pytest.approx(dict(plain.multipliers), rel=0.02)


@pytest.mark.parametrize("measure", [ES, DRAWDOWNS[0]], ids=repr)
def test_a_turnover_cap_counts_an_asset_that_is_sold_off(at_once, measure):
    options = {"budgets": [1, 1, 1, 1, 0, 1], "constraints": [rbcp.MaxTurnover(HELD, 0.65)]}
    result, _ = assert_as_plain_cuts(rbcp.Scenarios(losses=LOSSES), measure, **options)
    assert np.abs(result.weights - HELD).sum() == pytest.approx(0.65, abs=1e-7)


def test_a_cap_on_another_kinked_risk(at_once):
    market, other = rbcp.Scenarios(losses=LOSSES), rbcp.WorstCase()
    cap = 0.95 * other.risk(LOSSES @ rbcp.solve(market, ES).weights)
    result, _ = assert_as_plain_cuts(market, ES, constraints=[rbcp.MaxRisk(other, cap)])
    assert (LOSSES @ result.weights).max() == pytest.approx(cap, rel=1e-6)


@pytest.mark.parametrize("measure", DRAWDOWNS[:3], ids=repr)
def test_drawdowns_within_bounds(at_once, measure):
    result, _ = assert_as_plain_cuts(rbcp.Scenarios(losses=LOSSES), measure, constraints=[rbcp.WeightBounds(0.14, 0.2)])
    assert result.multipliers


@pytest.mark.filterwarnings("ignore:geo_mean is being approximated")
@pytest.mark.parametrize("sharing", ["assets", "groups", "factors", "free factors"])
@pytest.mark.parametrize("limit", ["none", "turnover", "tracking", "equality"])
def test_drawdowns_on_a_wide_book_agree_with_a_conic_solver_in_one_iteration(monkeypatch, sharing, limit):
    import cvxpy as cp

    monkeypatch.setattr(Stages, "_kinked", lambda self: True)
    losses, rng = simulated("hedged", 60, 300) + 5e-4, np.random.default_rng(0)
    held, loadings, half = rng.dirichlet(np.full(60, 3.0)), rng.normal(1, 0.5, (60, 3)), np.arange(60) < 30
    budgets, forms = {
        "assets": (None, np.eye(60)),
        "groups": (rbcp.GroupBudgets([1, 1], {0: range(30), 1: range(30, 60)}, "least-risk"), np.array([half, ~half])),
    }.get(sharing, (rbcp.FactorBudgets([1, 1, 1], pd.DataFrame(loadings)), loadings.T))
    v, drawdowns = cp.Variable(60, nonneg=sharing != "free factors"), cp.Variable(301, nonneg=True)
    spread = (losses - losses.mean(axis=0)) / np.sqrt(300)
    stated, conic = {
        "none": ([], []),
        "turnover": ([rbcp.MaxTurnover(held, 0.2)], [cp.norm1(v - held * cp.sum(v)) <= 0.2 * cp.sum(v)]),
        "tracking": (
            [rbcp.MaxTrackingError(held, 2e-4)],
            [cp.norm(spread / 2e-4 @ (v - held * cp.sum(v))) <= cp.sum(v)],
        ),
        "equality": ([rbcp.GroupBounds(range(20), 0.5, 0.5)], [cp.sum(v[:20]) == 0.5 * cp.sum(v)]),
    }[limit]
    path = drawdowns[1:] >= drawdowns[:-1] + losses @ v
    least = cp.Problem(cp.Minimize(cp.max(drawdowns)), [path, cp.geo_mean(forms @ v) >= 1, *conic]).solve("CLARABEL")
    options = {"constraints": stated, "signs": "free" if sharing == "free factors" else None, "max_iterations": 1}
    result = rbcp.solve(rbcp.Scenarios(losses=losses), rbcp.MaxDrawdown(), budgets, tol=1e-7, **options)
    assert result.upper_bound == pytest.approx(least, rel=1e-6)
    assert bool(result.multipliers) == bool(stated)
    assert not ((result.weights != 0) & (result.weights.abs() < 1e-8)).any()


@pytest.mark.parametrize("measure", [rbcp.EVaR(0.8), rbcp.RelativisticVaR(), rbcp.HigherMoment(0.8, 1.5)], ids=repr)
@pytest.mark.parametrize("signs", [None, "free"])
def test_the_central_path_of_a_tilt_has_valid_cuts_that_close_the_gap(monkeypatch, measure, signs):
    monkeypatch.setattr("rbcp.engine.forms.proximal._BRISK", -100)
    losses, rng = simulated("hedged", 60, 300) + 1e-3, np.random.default_rng(0)
    chances, loadings = rng.dirichlet(np.full(300, 0.5)), rng.normal(1, 0.5, (60, 3))
    market, budgets = (
        rbcp.Scenarios(losses=losses, probabilities=chances),
        rbcp.FactorBudgets(None, pd.DataFrame(loadings)),
    )
    result = rbcp.solve(market, measure, budgets, signs=signs, max_iterations=1)
    q, w = result.scenario_weights(), result.weights.to_numpy()
    for probe in (np.log(q / chances), (q / chances) ** 2, losses @ w, np.ones(300), -np.ones(300)):
        assert q @ probe <= measure.risk(probe, chances) + 1e-11 * np.abs(probe).max()
    # Each factor has a third of the risk, and no asset adds less than its loadings explain.
    risk = measure.risk(losses @ w, chances)
    left = q @ losses - loadings @ (risk / 3 / (w @ loadings))
    assert (np.abs(left) if signs else -left).max() < 1e-4 * np.abs(q @ losses).max()


@pytest.mark.parametrize("measure", [ES, SQUARE_ROOT, rbcp.EVaR(0.95)], ids=repr)
@pytest.mark.parametrize(("name", "assets", "count"), [("factor", 600, 150), ("hedged", 270, 2000)])
def test_a_wide_book_takes_one_iteration(name, assets, count, measure):
    losses = simulated(name, assets, count)
    result = rbcp.solve(rbcp.Scenarios(losses=losses), measure, max_iterations=1)
    assert recomputed_gap(result, losses) < 1.1e-9


def test_a_wide_book_needs_no_matrix_of_assets_by_assets():
    generator = np.random.default_rng(0)
    market = rbcp.Scenarios(losses=generator.normal(size=(60, 1)) + generator.normal(size=(60, 3000)))
    rbcp.solve(rbcp.Scenarios(losses=LOSSES))  # Imports take memory too.
    tracemalloc.start()
    rbcp.solve(market, rbcp.ExpectedShortfall(0.9))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 / 2


@pytest.mark.parametrize("measure", [ES, rbcp.MaxDrawdown()], ids=repr)
def test_a_wide_hedged_book_has_no_solution(measure):
    losses = simulated("hedged", 220, 40)
    with pytest.raises(rbcp.NoSolutionError):
        rbcp.solve(rbcp.Scenarios(losses=losses), measure)


def test_slow_cuts_hand_over_on_a_frame_too_long_to_be_its_own_sample():
    losses = simulated("hedged", 40, 17_000)
    frame = pd.concat([pd.Series(column) for column in losses.T], axis=1)
    assert len(rbcp.solve(rbcp.Scenarios(losses=frame), rbcp.MeanAbsoluteDeviation(), tol=1e-11).history) < 20


@pytest.mark.parametrize(("count", "size"), [(0, 9), (4, 9), (20, 9), (300, 400), (500, 300)])
@pytest.mark.parametrize("bounds", [False, True])
def test_newtons_equations_in_either_space(count, size, bounds):
    generator = np.random.default_rng(count)
    diagonal, net, right = generator.uniform(1, 2, (3, size))
    rows = generator.normal(size=(count, size)) / np.sqrt(size)
    whole, curvature = np.diag(diagonal) + rows.T @ rows, Curvature(diagonal)
    curvature.add_rows(rows)
    if bounds:
        columns, (own, shared) = np.array([0, 0, 3, 5]), generator.normal(size=(2, 4))
        curvature.add_bounds(columns, own, shared, net)
        dense = own[:, None] * np.eye(size)[columns] + np.outer(shared, net)
        whole += dense.T @ dense
    assert curvature.bent(right) == pytest.approx((whole - np.diag(diagonal)) @ right)
    error = curvature.solve(right) - (exact := np.linalg.solve(whole, right))
    assert error @ whole @ error < (2e-3 if size > 9 and not bounds else 1e-20) * (exact @ right)


@pytest.mark.parametrize("measure", [ES, rbcp.MaxDrawdown()], ids=repr)
def test_an_exact_solve_that_is_stopped_still_gives_a_best_point(at_once, measure, monkeypatch):
    market = rbcp.Scenarios(losses=LOSSES)
    with pytest.raises(rbcp.NotConvergedError, match="time limit") as caught:
        rbcp.solve(market, measure, time_limit=0)
    assert caught.value.result.weights.min() > 0

    def interrupt(self, *_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Curvature, "_whitened", interrupt)
    with pytest.raises(rbcp.NotConvergedError) as caught:
        rbcp.solve(market, measure)
    assert caught.value.result.status == "interrupted"


def test_a_smooth_rule_is_a_term_of_the_proximal_method(at_once):
    rule = rbcp.PyomoConstraints(lambda w: sum(w[i] ** 2 for i in w) <= 0.17)
    result, _ = assert_as_plain_cuts(rbcp.Scenarios(losses=LOSSES), SQUARE_ROOT, constraints=[rule])
    assert result.weights @ result.weights == pytest.approx(0.17)


def test_the_least_variance_of_many_assets_of_unequal_size():
    """Of uncorrelated assets, each weight is in proportion to one over the variance."""
    variances = np.geomspace(1e-12, 1e12, 150)
    found = rbcp.portfolios.minimum_variance(rbcp.Moments(covariance=np.diag(variances)))
    assert found.risk == pytest.approx((1 / variances).sum() ** -0.5, rel=1e-9)
    assert found.iterations < 5


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("order", [0, 2])
def test_a_generalised_mean_of_many_assets_agrees_with_a_conic_solver_in_a_few_iterations(order):
    import cvxpy as cp

    losses, w = 100 * simulated("hedged", 60, 300), cp.Variable(60)
    bound = (2.0 if order else 0.7) / 60
    limit = cp.norm(w) <= bound * 60**0.5 if order else cp.sum(cp.log(w)) >= 60 * np.log(bound)
    least = cp.Problem(cp.Minimize(cp.sum_largest(losses @ w, 15) / 15), [cp.sum(w) == 1, limit]).solve("CLARABEL")
    found = rbcp.portfolios.generalised_mean(
        rbcp.Scenarios(losses=losses), ES, order=order, bound=bound, long_only=not order
    )
    assert found.risk == pytest.approx(least, rel=1e-5)
    assert found.iterations < 5


@pytest.mark.parametrize("order", [1.001, 1.004, 1.02])
def test_a_higher_moment_of_an_order_just_above_one(at_once, order):
    market, measure = rbcp.Scenarios(losses=LOSSES), rbcp.HigherMoment(0.95, order)
    plain = rbcp.solve(market, measure, method="kelley")
    assert rbcp.solve(market, measure).upper_bound == pytest.approx(plain.upper_bound, rel=2e-9)
