"""The measures that skfolio lacks, against conic programmes of the whole problem."""

import cvxpy as cp
import numpy as np
import pytest

import rbcp
from rbcp.risk.measure import Traits

pytestmark = pytest.mark.filterwarnings("ignore::rbcp.DataWarning")
ROWS = 60
TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
BUDGETS = np.array([0.4, 0.3, 0.2, 0.1])


def shortfall(losses, count):
    return cp.sum_largest(losses, count) / count


def tail_gini(losses, count):
    """A mix of the means of the worst 1, 2, ... losses, as the weights fall by equal steps."""
    steps = -np.diff(np.append((2 * (count - np.arange(count)) - 1) / count**2, 0))
    return sum(step * cp.sum_largest(losses, rank + 1) for rank, step in enumerate(steps)), []


def relativistic(losses, level, kappa):
    """The conjugate of u ln(u) is the infimal convolution of those of its two powers, each a power cone."""
    t, z = cp.Variable(), cp.Variable(nonneg=True)
    up, down, above, below = (cp.Variable(ROWS) for _ in range(4))
    scale, ratio = z * np.ones(ROWS) / (2 * kappa), 1 / (ROWS * (1 - level))
    cones = [
        losses - t <= up - down,
        cp.PowCone3D(above / kappa, scale, up / (1 + kappa), kappa / (1 + kappa)),
        cp.PowCone3D(below / kappa, down / (1 - kappa), scale, kappa),
    ]
    return t + z * (ratio**kappa - ratio**-kappa) / (2 * kappa) + cp.sum(above + below), cones


def relativistic_drawdown(losses, level, kappa):
    drawdowns = cp.Variable(ROWS, nonneg=True)
    risk, cones = relativistic(drawdowns, level, kappa)
    return risk, [*cones, drawdowns >= cp.hstack([0, drawdowns[:-1]]) + losses]


def both_sides(form, losses, *arguments):
    (upper, first), (lower, second) = form(losses, *arguments), form(-losses, *arguments)
    return upper + lower, first + second


FORMS = {
    rbcp.TailGini(0.8): lambda x: tail_gini(x, 12),
    rbcp.RelativisticVaR(0.8, 0.3): lambda x: relativistic(x, 0.8, 0.3),
    rbcp.RelativisticVaR(0.5, 0.7): lambda x: relativistic(x, 0.5, 0.7),
    rbcp.RelativisticDrawdownAtRisk(0.7, 0.2): lambda x: relativistic_drawdown(x, 0.7, 0.2),
    rbcp.CentralMoment(4): lambda x: (cp.pnorm(x - cp.sum(x) / ROWS, 4) / ROWS**0.25, []),
    rbcp.CentralMoment(1): lambda x: (cp.norm1(x - cp.sum(x) / ROWS) / ROWS, []),
    rbcp.WorstCase().two_sided(): lambda x: (cp.max(x) - cp.min(x), []),
    rbcp.ExpectedShortfall(0.8).two_sided(): lambda x: (shortfall(x, 12) + shortfall(-x, 12), []),
    rbcp.TailGini(0.8).two_sided(): lambda x: both_sides(tail_gini, x, 12),
    rbcp.RelativisticVaR(0.8).two_sided(): lambda x: both_sides(relativistic, x, 0.8, 0.3),
}


@pytest.mark.parametrize("cap", [None, 0.3])
@pytest.mark.parametrize("measure", FORMS, ids=repr)
def test_optimum_is_that_of_the_conic_programme_and_is_saved_and_verified(measure, cap, tmp_path):
    losses = np.random.default_rng(3).standard_t(5, (ROWS, 4)) @ (np.eye(4) + 0.3) * [1, 2, 0.5, 1] - 0.05
    exposures = cp.Variable(4)
    risk, cones = FORMS[measure](losses @ exposures)
    capped = [exposures <= cap * cp.sum(exposures)] if cap else []
    optimum = cp.Problem(cp.Minimize(risk), [*cones, *capped, BUDGETS @ cp.log(exposures) >= 0]).solve(
        "CLARABEL", **TIGHT
    )

    market = rbcp.Scenarios(losses=losses)
    result = rbcp.solve(market, measure, BUDGETS, constraints=[rbcp.WeightBounds(upper=cap)] if cap else [])
    assert (result.lower_bound, result.upper_bound) == pytest.approx((optimum, optimum), rel=1e-6)
    assert result.weights.to_numpy() == pytest.approx(exposures.value / exposures.value.sum(), abs=2e-4)

    rbcp.save_result(result, tmp_path / "result.json")
    saved = rbcp.load_result(tmp_path / "result.json")
    assert saved.measure == measure
    assert rbcp.verify(saved, market)


@pytest.mark.parametrize("level", [0.3, 0.95, 0.9999])
def test_relativistic_risk_rises_with_kappa_from_evar_to_the_worst_loss(level):
    losses = np.random.default_rng(0).standard_t(4, 20_000)
    risks = [rbcp.RelativisticVaR(level, kappa).risk(losses) for kappa in (1e-6, 0.01, 0.3, 0.9, 1 - 1e-9)]
    assert risks[0] == pytest.approx(rbcp.EVaR(level).risk(losses), rel=1e-8)
    assert risks == sorted(risks)
    assert risks[-1] <= losses.max()


def test_two_sides_of_an_elliptical_law_are_twice_its_spread():
    market = rbcp.Moments(covariance=[[4.0]], mean=[0.7])
    assert rbcp.solve(market, rbcp.ExpectedShortfall(0.95).two_sided()).risk == pytest.approx(2 * 2 * 2.0627128)


@pytest.mark.parametrize("kappa", [1e-6, 0.01, 0.3])
def test_one_huge_gain_does_not_blur_a_relativistic_risk(kappa):
    losses, measure = np.random.default_rng(0).normal(size=99), rbcp.RelativisticVaR(0.5, kappa)
    risks = [measure.risk(np.append(losses, gain)) for gain in (-1e9, -1e18)]
    assert risks[1] == pytest.approx(risks[0], rel=1e-11)


@pytest.mark.parametrize("kappa", [0.3, 0.7, 0.99])
def test_a_worst_loss_of_almost_no_probability_leaves_the_next_its_weight(kappa):
    assert rbcp.RelativisticVaR(0.9, kappa).risk([9.0, 2.0, 1.0], [1e-60, 0.5, 0.5]) == pytest.approx(2, rel=1e-11)


@pytest.mark.parametrize("kappa", [0.05, 0.6])
def test_the_date_weights_of_a_relativistic_drawdown_are_those_of_its_entropy(kappa):
    drawdowns, chances = np.random.default_rng(0).exponential(size=ROWS), np.full(ROWS, 1 / ROWS)
    measure, dates = (
        rbcp.RelativisticVaR(0.7, kappa),
        Traits(rbcp.RelativisticDrawdownAtRisk(0.7, kappa)).pieces(chances)[0].densities,
    )
    density = ROWS * measure.reweight(drawdowns, chances)
    assert [divergence(density)[0].mean() for divergence in dates.divergences] == pytest.approx([1, 1])
    assert dates.member(density**2, chances) @ drawdowns / ROWS <= measure.risk(drawdowns)
    here, above, below = (np.array(dates.divergences[1](density * step)) for step in (1, 1 + 1e-6, 1 - 1e-6))
    assert (above - below)[:2] / (2e-6 * density) == pytest.approx(here[1:], rel=1e-5, abs=1e-6)
