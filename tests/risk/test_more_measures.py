"""What is particular to sums, drawdowns, the smoothed shortfall and the entropic measure."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import rbcp

ES = rbcp.ExpectedShortfall


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rbcp.Expectile(0.4), "from 0.5"),
        (lambda: rbcp.HigherMoment(0.9, 0.5), "from 1 up"),
        (lambda: rbcp.HigherMoment(95), "write 0.95"),
        (lambda: rbcp.LowerPartialMoment(target=0.01), "take it off the returns"),
        (lambda: rbcp.SmoothedShortfall(bandwidth=0), "must be positive"),
        (lambda: rbcp.Entropic(-1), "must be positive"),
        (lambda: rbcp.DrawdownAtRisk(float("nan")), "finite"),
        (lambda: -1 * ES(), "must be positive"),
        (lambda: ES() * ES(), "finite number"),
        (lambda: ES() - ES(0.5), "centred"),
        (lambda: (rbcp.Entropic() + ES()).penalty(np.ones(2), np.ones(2) / 2), "each part"),
    ],
)
def test_bad_parameters_are_refused(make, message):
    with pytest.raises(rbcp.InputError, match=message):
        make()


def test_sums_flatten_and_take_numpy_factors():
    expected = 0.5 * ES(0.9) + 0.5 * ES(0.99)
    assert (ES(0.9) + ES(0.99)) * 0.5 == expected
    assert sum(factor * ES(level) for factor, level in zip(np.full(2, 0.5), (0.9, 0.99), strict=True)) == expected
    assert expected.centred().centred() == 0.5 * ES(0.9).centred() + 0.5 * ES(0.99).centred()


@pytest.mark.filterwarnings("ignore:.*look like prices")
def test_centring_gives_a_solution_where_high_returns_leave_none():
    shocks = np.random.default_rng(0).normal(size=(2000, 3))
    market = rbcp.Scenarios(returns=shocks + np.array([2.3, 0, 0]))
    with pytest.raises(rbcp.NoSolutionError):
        rbcp.solve(market, ES())
    expected = rbcp.solve(rbcp.Scenarios(returns=shocks - shocks.mean(axis=0)), ES()).weights
    assert rbcp.solve(market, ES().centred()).weights.to_numpy() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("measure", [rbcp.UlcerIndex(), ES() + rbcp.MaxDrawdown().centred()], ids=repr)
def test_drawdowns_need_one_path_in_order(measure):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(4, 2)), index=pd.date_range("2024", periods=4))
    with pytest.raises(rbcp.InputError, match="no probabilities"):
        rbcp.solve(rbcp.Scenarios(returns=frame, probabilities=[0.1, 0.2, 0.3, 0.4]), measure)
    with pytest.raises(rbcp.InputError, match="no probabilities"):
        measure.risk([1.0, 2.0], [0.3, 0.7])
    with pytest.raises(rbcp.InputError, match="oldest first"):
        rbcp.solve(rbcp.Scenarios(returns=frame[::-1]), measure)
    with pytest.raises(rbcp.InputError, match="needs scenarios"):
        rbcp.solve(rbcp.Moments(covariance=np.eye(2)), measure)


@pytest.mark.filterwarnings("ignore::rbcp.DataWarning")
@pytest.mark.parametrize("measure", [rbcp.DrawdownAtRisk(), rbcp.SmoothedShortfall()], ids=repr)
def test_certificate_holds_on_data_large_enough_to_be_subsampled(measure):
    losses = np.random.default_rng(1).normal(size=(40_000, 4)) @ (np.eye(4) + 0.2)
    result = rbcp.solve(rbcp.Scenarios(losses=losses), measure)
    assert result.scenario_weights() @ losses == pytest.approx(result.marginal.to_numpy(), rel=1e-9)
    for weights in result.weights.to_numpy() * np.random.default_rng(2).lognormal(0, 0.01, (10, 4)):
        assert result.marginal @ weights <= measure.risk(losses @ weights) * (1 + 1e-12)


def test_smoothed_shortfall_is_the_shortfall_of_the_kernel_density():
    losses = np.random.default_rng(0).standard_t(5, 50) / 100
    noise = 0.4 * losses.std() * norm.ppf((np.arange(4000) + 0.5) / 4000)
    expected = ES(0.9).risk((losses[:, None] + noise).ravel())
    assert rbcp.SmoothedShortfall(0.9, 0.4).risk(losses) == pytest.approx(expected, rel=1e-4)


def test_default_bandwidth_follows_the_scale_of_the_data():
    losses = np.random.default_rng(0).normal(0, 0.01, 200)
    assert 1 < rbcp.SmoothedShortfall().risk(losses) / ES().risk(losses) < 1.002


def test_smoothed_shares_need_no_choice_of_subgradient():
    market = rbcp.Scenarios(losses=np.random.default_rng(0).normal(size=(1000, 5)))
    measure = rbcp.SmoothedShortfall(0.95, 0.1)
    shares = rbcp.decompose(market, rbcp.solve(market, measure).weights, measure).shares
    assert shares.to_numpy() == pytest.approx(0.2, abs=1e-3)


def test_higher_moment_of_order_one_is_the_shortfall():
    assert rbcp.HigherMoment(0.75, 1).risk(range(1, 11)) == pytest.approx(9.2)


def test_entropic_budgets_hold_at_a_geometric_mean_of_one():
    losses, budgets = np.random.default_rng(0).normal(size=(500, 3)) * [1, 2, 3], np.array([0.5, 0.3, 0.2])
    weights = rbcp.solve(rbcp.Scenarios(losses=losses), rbcp.Entropic(0.3), budgets).weights.to_numpy()
    exposures = weights / np.prod(weights**budgets)
    contributions = exposures * (np.exp(0.3 * losses @ exposures) @ losses)
    assert contributions / contributions.sum() == pytest.approx(budgets, abs=1e-4)


def test_entropic_value_and_its_limits():
    assert rbcp.Entropic(1).risk(range(1, 11)) == pytest.approx(8.156044651432666, rel=1e-14)
    assert rbcp.Entropic(1e4).risk(range(1, 11)) == pytest.approx(10 - np.log(10) / 1e4, rel=1e-14)
    assert rbcp.Entropic(1e-9).risk(range(1, 11)) == pytest.approx(5.5 + 1e-9 * 8.25 / 2, rel=1e-13)


@pytest.mark.parametrize("huge", [1e14, 1e18, 1e40])
def test_higher_moment_beside_a_huge_and_unlikely_loss(huge):
    """It adds 1 to the second moment, so the risk is the least of 1 - u + 10 sqrt(u^2 / 2 + 1)."""
    risk = rbcp.HigherMoment(0.9, 2).risk([0.0, 1.0, huge], [0.5, 0.5, huge**-2])
    assert risk == pytest.approx(1 + np.sqrt(98), rel=1e-12)
