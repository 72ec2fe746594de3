"""Problems at the edges, where a certificate or a refusal could be false."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import softmax

import rbcp
from rbcp.mandate import perspective

pytestmark = pytest.mark.filterwarnings("ignore:The risk rests on very few")

VOLATILITY, METHODS = rbcp.Volatility(), ["auto", "kelley", "rockafellar-uryasev"]
HELD = np.array([0.8, 0.5, -0.1, -0.2])
# Stated one way, it is not recognised, and so is learnt by tangents as any rule is.
TURNOVER = rbcp.PyomoConstraints(lambda w: sum(abs(w[i] - HELD[i]) for i in w) / 2 <= 0.3)
AS_ROWS = [rbcp.LinearBounds(e, upper=0.6 + e @ HELD) for e in np.array(list(itertools.product([-1.0, 1], repeat=4)))]


def four_assets(seed, scales=(2, 2, 1, 1)):
    return rbcp.Scenarios(returns=np.random.default_rng(seed).standard_t(5, (250, 4)) * 0.01 * np.array(scales))


@pytest.mark.parametrize("limit", [TURNOVER, rbcp.MaxTurnover(HELD, 0.6)], ids=["rule", "MaxTurnover"])
@pytest.mark.parametrize("seed", [1, 4, 13])
def test_a_long_short_turnover_cap_is_its_linear_rows(seed, limit):
    rows, rule = (
        rbcp.solve(four_assets(seed), VOLATILITY, signs=np.sign(HELD), constraints=c) for c in (AS_ROWS, limit)
    )
    assert rule.lower_bound == pytest.approx(rows.upper_bound, rel=2e-9)
    np.testing.assert_allclose(rule.weights, rows.weights, atol=1e-4)


def test_a_tangent_that_is_wrong_does_not_count(monkeypatch):
    true, calls = perspective.Perspective.tangent, itertools.count()

    def faulty(self, exposures):
        # The second cuts off the start and the optimum, which both hold the first asset.
        return np.array([1.0, -0.1, 0, 0]) if next(calls) == 1 else true(self, exposures)

    stated = {"market": four_assets(1), "measure": VOLATILITY, "signs": np.sign(HELD)}
    expected = rbcp.solve(**stated, constraints=AS_ROWS)
    monkeypatch.setattr(perspective.Perspective, "tangent", faulty)
    result = rbcp.solve(**stated, constraints=TURNOVER, start=HELD)
    assert next(calls) > 2
    assert result.lower_bound == pytest.approx(expected.upper_bound, rel=2e-9)


def test_a_cap_on_the_norm_bounds_a_long_short_book():
    rule = rbcp.PyomoConstraints(lambda w: sum(w[i] ** 2 for i in w) <= 1.5)
    result = rbcp.solve(four_assets(4), VOLATILITY, signs=[1, 1, -1, -1], constraints=[rule])
    assert (result.weights**2).sum() == pytest.approx(1.5, abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gain", [1e9, 1e13, 1e16, 1e161])
def test_a_huge_gain_changes_nothing(gain, method):
    losses = np.random.default_rng(0).normal(0, [0.01, 0.02, 0.03, 0.02], (60, 4))
    losses[[0, 1], [2, 3]], losses[[0, 1], [0, 1]] = -10.0, 0.2
    expected = rbcp.solve(rbcp.Scenarios(losses=losses)).weights
    losses[[0, 1], [2, 3]] = -gain
    np.testing.assert_allclose(rbcp.solve(rbcp.Scenarios(losses=losses), method=method).weights, expected, atol=1e-4)


@pytest.mark.parametrize("gain", [1e9, 1e16, 1e161])
def test_a_huge_gain_changes_no_least_risk(gain):
    losses = np.random.default_rng(0).normal(0, [0.01, 0.02, 0.03], (400, 3))
    losses[0, 2] = -10.0
    expected = rbcp.portfolios.minimum_risk(rbcp.Scenarios(losses=losses))
    losses[0, 2] = -gain
    assert rbcp.portfolios.minimum_risk(rbcp.Scenarios(losses=losses)).risk == pytest.approx(expected.risk, rel=1e-8)


@pytest.mark.parametrize("call", [rbcp.solve, rbcp.portfolios.inverse_risk])
@pytest.mark.parametrize("measure", [VOLATILITY, rbcp.MeanAbsoluteDeviation(), rbcp.ExpectedShortfall().centred()])
def test_cash_given_as_prices_is_cash(call, measure):
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (750, 2)), columns=["A", "B"])
    prices = (100 * (1 + returns).cumprod()).assign(cash=100 * 1.0001 ** np.arange(750))
    with pytest.raises(rbcp.NoSolutionError, match="'cash'"):
        call(rbcp.Scenarios(prices=prices), measure)


@pytest.mark.parametrize("call", [rbcp.solve, rbcp.portfolios.inverse_risk])
@pytest.mark.parametrize("given", ["prices", "returns", "moments"])
def test_cash_is_cash_where_nothing_else_moves_much(call, given):
    days, noise = np.arange(300), np.random.default_rng(0).normal(0, 1e-11, 300)
    prices = pd.DataFrame({"fund": 100 * np.cumprod(1 + noise), "cash": 100 * 0.99998**days})
    returns = prices.pct_change().dropna()
    markets = {
        "prices": rbcp.Scenarios(prices=prices),
        "returns": rbcp.Scenarios(returns=returns),
        "moments": rbcp.Moments(covariance=returns.cov(), mean=returns.mean()),
    }
    with pytest.raises(rbcp.NoSolutionError, match="'cash'"):
        call(markets[given], VOLATILITY)


@pytest.mark.parametrize("tol", [1e-9, 1e-2])
@pytest.mark.parametrize("measure", [VOLATILITY, rbcp.MeanAbsoluteDeviation(), rbcp.TailGini(0.9).two_sided()])
def test_cash_is_cash_at_the_kappa_that_slack_limits_give(measure, tol):
    returns = np.random.default_rng(0).normal(0, 0.01, 300)
    prices = pd.DataFrame({"A": 100 * np.cumprod(1 + returns), "cash": 100 * 1.0001 ** np.arange(300)})
    slack = [rbcp.MaxTurnover({"A": 0.1, "cash": 0.9}, 0.5)]
    with pytest.raises(rbcp.NoSolutionError, match="'cash'"):
        rbcp.solve(rbcp.Scenarios(prices=prices), measure, [0, 1], constraints=slack, proportional=True, tol=tol)


@pytest.mark.parametrize("spread", [1e-4, 1e-6, 1e-8])
def test_a_fund_is_perfectly_hedged_by_its_own_prices_on_another_base(spread):
    returns = np.random.default_rng(0).normal(1e-4, [spread, 0.01, 0.01], (300, 3))
    prices = pd.DataFrame(np.cumprod(1 + returns, axis=0), columns=["fund", "A", "B"])
    with pytest.raises(rbcp.NoSolutionError, match="'rebased'"):
        rbcp.solve(rbcp.Scenarios(prices=prices.assign(rebased=37 * prices.fund)), VOLATILITY, signs={"rebased": -1})


def test_cash_does_not_make_a_measure_look_concave():
    returns = 0.01 * np.random.default_rng(0).standard_t(5, (250, 3))
    returns[:, 0] = 2e-4 / 3
    with pytest.raises(rbcp.NoSolutionError) as caught:
        rbcp.solve(rbcp.Scenarios(returns=returns), rbcp.ExpectedShortfall(0.95).centred(), [1e-3, 1, 1])
    assert caught.value.portfolio.tolist() == [1, 0, 0]


def test_a_total_that_is_short_by_rounding_limits_nothing():
    result = rbcp.solve(four_assets(0), constraints=[rbcp.GroupBounds([0, 1, 2, 3], upper=0.7 + 0.2 + 0.1)])
    np.testing.assert_allclose(result.weights, rbcp.solve(four_assets(0)).weights, atol=1e-6)


def test_a_floor_above_a_cap_is_a_conflict():
    rng = np.random.default_rng(118)
    market, held = rbcp.Scenarios(returns=0.01 * rng.standard_t(5, (100, 8))), rng.dirichlet(np.full(8, 3.0))
    bounds = [rbcp.WeightBounds(upper=1.3 / 8), rbcp.WeightBounds(0.9 * held, 1.1 * held)]
    with pytest.raises(rbcp.InfeasibleError, match=r"every weight <= 0\.1625"):
        rbcp.solve(market, VOLATILITY, constraints=bounds)


@pytest.mark.parametrize("method", ["auto", "kelley"])
def test_room_is_judged_in_weights_whatever_the_scales(method):
    capped = rbcp.solve(
        four_assets(0, [1e-10, 1, 1, 1]), VOLATILITY, constraints=rbcp.WeightBounds(upper=0.3), method=method
    )
    assert capped.weights[0] == pytest.approx(0.3)
    with pytest.raises(rbcp.InfeasibleError) as caught:
        rbcp.solve(four_assets(0, [1e-7, 1, 1, 1]), VOLATILITY, constraints=rbcp.WeightBounds(0.2500003), method=method)
    assert caught.value.nearest == pytest.approx(0.25, abs=1e-10)


@pytest.mark.parametrize(("seed", "noise"), [(1, 1e-7), (0, 1e-8), (0, 1e-10)])
def test_a_hedge_near_rounding_names_a_tol_that_works(seed, noise):
    rng = np.random.default_rng(seed)
    losses = rng.standard_t(5, (500, 6))
    losses[:, -1] = -losses[:, :-1].sum(axis=1) + noise * rng.normal(size=500)
    market = rbcp.Scenarios(losses=losses)
    with pytest.raises(rbcp.NotConvergedError, match=r"precision.*16\.7% in.*hedge") as caught:
        rbcp.solve(market)
    assert "default" not in str(caught.value)
    np.testing.assert_allclose(caught.value.result.weights, 1 / 6, atol=1e-6)
    result = rbcp.solve(market, tol=float(re.search(r"tol=([\de.-]+),", str(caught.value))[1]))
    x, w, q = (each.astype(np.longdouble) for each in (losses, result.weights.to_numpy(), result.scenario_weights()))
    assert 1 - np.prod((6 * w * (q @ x)) ** (1 / np.longdouble(6))) / np.sort(x @ w)[-25:].mean() <= result.gap


def test_a_small_asset_has_its_place_in_the_tangency_portfolio():
    market = rbcp.Moments(covariance=np.diag([1e-14, 1.0, 1.0]), mean=[1e-7, 0.1, 0.1])
    weights = rbcp.portfolios.maximum_sharpe(market).weights
    np.testing.assert_allclose(weights, np.array([1e7, 0.1, 0.1]) / (1e7 + 0.2), rtol=1e-3)


def test_a_conflict_is_explained_more_roughly_when_the_time_is_up():
    floors = [rbcp.GroupBounds([0], lower=0.6), rbcp.GroupBounds([1], lower=0.6), rbcp.MaxRisk(VOLATILITY, 1)]
    with pytest.raises(rbcp.InfeasibleError) as full:
        rbcp.solve(four_assets(0), constraints=floors)
    with pytest.raises(rbcp.InfeasibleError, match="time limit cut") as rough:
        rbcp.solve(four_assets(0), constraints=floors, time_limit=0)
    assert len(full.value.conflict) == 2
    assert set(full.value.conflict) <= set(rough.value.conflict)


def test_advice_to_go_short_works():
    bounds = [rbcp.WeightBounds({1: -1}, {1: -0.05})]
    with pytest.raises(rbcp.InfeasibleError, match=r"signs=\{1: -1\}"):
        rbcp.solve(four_assets(0), constraints=bounds)
    assert rbcp.solve(four_assets(0), constraints=bounds, signs={1: -1}).weights[1] <= -0.05


@pytest.mark.parametrize("bounds", [[], [rbcp.WeightBounds(-1, 1)]])
def test_advice_on_a_market_neutral_book_works(bounds):
    stated = {"signs": {1: -1}, "constraints": [rbcp.LinearBounds(np.ones(4), 0, 0), *bounds]}
    with pytest.raises(rbcp.InfeasibleError, match=r'add normalise="gross"\.$'):
        rbcp.solve(four_assets(0), **stated)
    assert rbcp.solve(four_assets(0), **stated, normalise="gross").weights[1] == pytest.approx(-0.5)


def test_two_rows_that_meet_in_one_point_give_that_point():
    market = four_assets(0, (1, 2, 3, 4))
    for share in np.linspace(0.11, 0.89, 9):
        rows = [rbcp.LinearBounds([3, 0.1, 0, 0], upper=3 * share + 0.1 * (1 - share))]
        rows.append(rbcp.LinearBounds([0.7, -1.3, 0, 0], lower=0.7 * share - 1.3 * (1 - share)))
        weights = rbcp.solve(market, budgets=[1, 1, 0, 0], constraints=rows).weights
        np.testing.assert_allclose(weights, [share, 1 - share, 0, 0], atol=1e-9)


@pytest.mark.parametrize("method", ["auto", "kelley"])
@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_a_rough_solve_does_not_take_a_levered_book_for_a_boundless_one(method, tol):
    signs = np.array([-1, -1, 1, 1])
    for seed in range(12):
        returns = np.random.default_rng(seed).normal(0, 0.01, (300, 4))
        sizes = rbcp.solve(rbcp.Scenarios(returns=returns), signs=signs, normalise="gross").weights.abs()
        returns[:, 2:] *= 299 / 301 * sizes[2:].sum() / sizes[:2].sum()  # The answer is now 300 times levered.
        slack = rbcp.WeightBounds(lower=-1e5)
        result = rbcp.solve(rbcp.Scenarios(returns=returns), signs=signs, constraints=slack, method=method, tol=tol)
        assert result.gap <= tol


def test_ctrl_c_under_proportional_shares_keeps_what_rounding_hides():
    returns = np.random.default_rng(0).normal(0, 0.01, (300, 4))
    returns[:, 3] = 1e-6 * returns[:, 3] - returns[:, 0]
    market = rbcp.Moments(covariance=np.cov(returns.T))
    options = {"constraints": rbcp.WeightBounds(upper=0.9), "proportional": True}
    with pytest.raises(rbcp.NotConvergedError, match="precision") as stalled:
        rbcp.solve(market, **options)

    def interrupt(iteration):
        if iteration.iteration == len(stalled.value.result.history):
            raise KeyboardInterrupt

    with pytest.raises(rbcp.NotConvergedError, match="interrupted") as stopped:
        rbcp.solve(market, on_iteration=interrupt, **options)
    assert stopped.value.result.gap == pytest.approx(stalled.value.result.gap, rel=0.1)


def test_advice_names_nothing_that_would_be_refused_or_is_already_done():
    gaining = rbcp.Moments(covariance=np.eye(2), mean=[1, 2])
    with pytest.raises(rbcp.NoSolutionError, match='method="root"'):
        rbcp.solve(gaining, rbcp.MeanStd(0.5))
    with pytest.raises(rbcp.NoSolutionError, match=r"holding period\.$"):
        rbcp.solve(gaining, rbcp.MeanStd(0.5), constraints=[rbcp.WeightBounds(upper=0.7)])
    with pytest.raises(rbcp.InputError, match="not convex on scenarios"):
        rbcp.solve(four_assets(0), rbcp.ValueAtRisk(0.95), method="newton")
    with pytest.raises(rbcp.NotConvergedError, match=r"Raise max_iterations\.$"):
        rbcp.solve(four_assets(0), method="sgd", max_iterations=1)

    def short(cap):
        return rbcp.solve(four_assets(0), signs=[1, 1, -1, -1], constraints=[rbcp.MaxGross(cap)])

    with pytest.warns(rbcp.DataWarning), pytest.raises(rbcp.InfeasibleError, match="Lower the cap on gross exposure"):
        short(2e4)
    assert short(50).weights.abs().sum() == pytest.approx(50)


def test_a_conflict_without_time_for_its_reason_claims_no_room():
    with pytest.raises(rbcp.InfeasibleError, match=r"^No portfolio.*time limit cut"):
        rbcp.solve(four_assets(0), constraints=[rbcp.MaxRisk(rbcp.EVaR(0.95), 1e-3)], time_limit=0)


def test_stochastic_descent_stops_within_a_round_at_the_time_limit():
    steps = []
    method = rbcp.SGD(variant="printed", steps=2_000_000, step_sizes=lambda k: steps.append(k) or 0.01)
    with pytest.raises(rbcp.NotConvergedError, match="time limit"):
        rbcp.solve(four_assets(0), method=method, time_limit=0)
    assert steps == [1]


@pytest.mark.parametrize("gain", [1e3, 1e12, 1e18])
def test_drawdowns_keep_their_digits_after_a_huge_gain(gain):
    # The drawdowns are 0.01, 0, 0.03, 0.02 and 0.06.
    market = rbcp.Scenarios(losses=np.array([[0.01, -gain, 0.03, -0.01, 0.04]]).T)
    assert rbcp.decompose(market, [1], rbcp.AverageDrawdown()).risk == pytest.approx(0.12 / 5, rel=1e-14)
    assert rbcp.decompose(market, [1], rbcp.MaxDrawdown()).risk == pytest.approx(0.06, rel=1e-14)


@pytest.mark.parametrize("measure", [rbcp.EVaR(0.9), rbcp.WangDistortion(), rbcp.Entropic(3.0)], ids=str)
@pytest.mark.parametrize("tol", [1e-9, 1e-4])
def test_a_perfect_hedge_is_refused_however_small_its_budgets(measure, tol):
    for seed in range(8):
        losses = np.random.default_rng(seed).standard_t(4, (3000, 8)) * 0.01
        losses -= losses.mean(axis=0)
        losses[:, 0] = -losses[:, 1] - losses[:, 2]
        with pytest.raises(rbcp.NoSolutionError) as refused:
            rbcp.solve(rbcp.Scenarios(losses=losses), measure, [1e-7, 2e-7, 3e-7, 1, 1, 1, 1, 1], tol=tol)
        assert refused.value.portfolio.to_numpy() == pytest.approx([1 / 3] * 3 + [0] * 5, abs=1e-9)


@pytest.mark.parametrize("seed", [154, 326, 521, 661, 1166, 1394])
def test_limits_that_are_read_off_one_portfolio_give_that_portfolio(seed):
    """The equalities leave one point, and rounding decides on which side of it the floor on the return falls."""
    rng = np.random.default_rng(seed)
    assets = int(rng.integers(2, 6))
    losses = rng.standard_t(4, (200, assets)) * 0.01 * rng.lognormal(0, 1, assets) - 1e-3 * rng.random(assets)
    held = rng.dirichlet(np.full(assets, 3.0))
    limits = [rbcp.LinearBounds(row, row @ held, row @ held) for row in rng.normal(size=(assets - 1, assets)).round(2)]
    limits.append(rbcp.MinReturn(-losses.mean(axis=0) @ held))
    result = rbcp.solve(rbcp.Scenarios(losses=losses), rbcp.CentralMoment(2), constraints=limits)
    assert result.weights.to_numpy() == pytest.approx(held, abs=1e-8)


@pytest.mark.parametrize(
    "measure",
    [
        rbcp.ExpectedShortfall(0.6),
        rbcp.MeanAbsoluteDeviation(),
        rbcp.GiniMeanDifference().two_sided(),
        rbcp.PowerDistortion(0.5).centred(),
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", range(8))
def test_rows_that_are_mostly_huge_and_unlikely_are_no_hedge(measure, seed):
    generator = np.random.default_rng(seed)
    p = softmax(generator.normal(0, 12, 30))
    losses = (
        (generator.normal(size=(30, 2)) + 2) * generator.choice([-1, 1], (30, 2), p=[0.2, 0.8]) * p[:, None] ** -0.9
    )
    losses[p.argmax()] = 1.0
    result = rbcp.solve(rbcp.Scenarios(losses=losses, probabilities=p), measure)
    tilt = np.log(result.weights[0] / result.weights[1]) / 2
    least = minimize_scalar(lambda t: measure.risk(losses @ np.exp([t, -t]), p), (tilt - 0.1, tilt + 0.1), tol=1e-12)
    assert result.lower_bound * (1 - 1e-12) <= least.fun <= result.upper_bound * (1 + 1e-9)
