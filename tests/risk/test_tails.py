import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import rbcp
from rbcp.risk.sorting import ascending_order
from tests.engine.checks import ES, SQUARE_ROOT, assert_in_dual_set, reference_risk

TEN = np.arange(1.0, 11.0)


def test_values_by_hand():
    assert rbcp.ExpectedShortfall(0.75).risk(TEN) == pytest.approx(9.2)
    assert rbcp.ExpectedShortfall(0.99).risk(TEN) == pytest.approx(10)
    assert rbcp.EVaR(0.95).risk(TEN) == 10
    assert rbcp.WorstCase().risk([1, 5, 3], [0.5, 0, 0.5]) == 3
    assert rbcp.DualPowerDistortion(2).risk(TEN) == pytest.approx(np.maximum.outer(TEN, TEN).mean())
    assert rbcp.Distortion(lambda u: min(4 * u, 1)).risk(TEN) == pytest.approx(9.2)
    assert rbcp.Distortion(math.sqrt).risk(TEN) == pytest.approx(SQUARE_ROOT.risk(TEN))


@pytest.mark.parametrize("measure", [ES, rbcp.ExpectedShortfall(0.61), rbcp.EVaR(0.8), SQUARE_ROOT], ids=str)
@given(seed=st.integers(0, 10_000), count=st.sampled_from([2, 7, 300, 2000]), decimals=st.sampled_from([0, 8]))
def test_exact_with_ties_and_unequal_probabilities(measure, seed, count, decimals):
    generator = np.random.default_rng(seed)
    losses = np.append(generator.standard_t(3, count).round(decimals), 0.5)
    p = 10 ** generator.uniform(-seed % 12 - 12, 0, count + 1) if seed % 2 else np.ones(count + 1)
    p /= p.sum()
    assert measure.risk(losses, p) == pytest.approx(reference_risk(measure, losses, p), abs=1e-9)
    assert_in_dual_set(measure, measure.reweight(losses, p), p)


@pytest.mark.parametrize("measure", [rbcp.ExpectedShortfall(0.6), rbcp.EVaR(), SQUARE_ROOT, rbcp.WorstCase()], ids=str)
def test_tied_scenarios_share_alike(measure):
    weights = measure.reweight(np.array([3.0, 1.0, 3.0, 3.0]), np.full(4, 0.25))
    assert weights[0] == weights[2] == weights[3]


@pytest.mark.parametrize("kind", [rbcp.ExpectedShortfall, rbcp.EVaR])
def test_levels(kind):
    with pytest.raises(rbcp.InputError, match=r"write 0\.95"):
        kind(95)
    with pytest.warns(rbcp.DataWarning, match=r"write 0\.95"):
        kind(0.05)


@pytest.mark.parametrize(
    ("g", "message"),
    [
        (np.square, "not concave"),
        (lambda u: 3 * u**2 - 2 * u**3, "not concave"),
        (lambda u: u / 2, r"g\(1\) = 1"),
        (lambda u: 4 * u - 3 * u**2, "decreases"),
        (np.log, "not a finite number"),
        (0.5, "function"),
    ],
)
def test_bad_distortions_are_refused(g, message):
    with pytest.raises(rbcp.InputError, match=message):
        rbcp.Distortion(g)


def test_a_dent_between_grid_points_is_refused_where_it_matters():
    dented = rbcp.Distortion(lambda u: np.sqrt(u) - 1e-4 * (np.abs(u - 0.3) < 1e-6))
    with pytest.raises(rbcp.InputError, match="not concave"):
        dented.risk(np.arange(1000.0))


@pytest.mark.parametrize("count", [50, 5000, 200_000])
@pytest.mark.parametrize("shape", ["heavy", "tied", "mostly zero", "constant", "outlier"])
def test_the_radix_sort_is_exact(count, shape):
    losses = np.random.default_rng(0).standard_cauchy(count)
    losses = {
        "heavy": losses,
        "tied": losses.round(),
        "mostly zero": np.where(np.abs(losses) > 100, losses, 0.0),
        "constant": np.ones(count),
        "outlier": np.append(1e-9 * losses, 1e200),
    }[shape]
    order, ordered = ascending_order(losses)
    assert np.array_equal(ordered, np.sort(losses))
    assert np.array_equal(ordered, losses[order])
    assert len(np.unique(order)) == len(losses)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::rbcp.DataWarning")
@pytest.mark.parametrize("chance", [1e-250, 1e-305, 1e-320, 5e-324])
def test_a_worst_loss_counts_however_unlikely_it_is(chance):
    """Weights that decay by 0.97 a day get there in a century. The loss is 0, or 1 with twice this chance."""
    losses, probabilities = np.array([0.0, 1.0, 1.0]), np.array([1.0, chance, chance])
    market = rbcp.Scenarios(losses=np.c_[losses, losses], probabilities=probabilities)
    odds = math.log(2 * chance)

    def excess_divergence(q):
        return q * (math.log(q) - odds) + (1 - q) * math.log1p(-q) + math.log(0.05)

    for measure, risk in [
        (rbcp.WorstCase(), 1.0),
        (rbcp.Distortion(np.sign), 1.0),
        (rbcp.Entropic(1000.0), 1 + odds / 1000),
        (rbcp.EVaR(0.95), brentq(excess_divergence, 1e-6, 0.5, xtol=1e-16)),
    ]:
        assert measure.risk(losses, probabilities) == pytest.approx(risk, rel=1e-11)
        assert rbcp.decompose(market, [0.5, 0.5], measure).risk == pytest.approx(risk, rel=1e-11)


def test_a_huge_gain_keeps_its_tiny_weight_under_a_dual_power():
    """The worst of five draws is the gain only if all five are."""
    losses = np.append(np.zeros(999), -1e15)
    assert rbcp.DualPowerDistortion(5).risk(losses) == pytest.approx(-1.0, rel=1e-11)


@pytest.mark.parametrize(
    ("measure", "weight"),
    [
        (rbcp.GiniMeanDifference(), -2e-20),
        (rbcp.PowerDistortion(0.5), 0.5e-20),
        (rbcp.DualPowerDistortion(1.5), 1e-30),
        (rbcp.WangDistortion(0.0), 1e-20),
    ],
    ids=str,
)
def test_a_very_unlikely_gain_keeps_its_weight(measure, weight):
    assert measure.risk([0.0, 0.0, -1e25], [0.3, 0.7, 1e-20]) == pytest.approx(-1e25 * weight, rel=1e-12)


def test_a_very_unlikely_loss_keeps_its_weight_under_a_dual_power():
    assert rbcp.DualPowerDistortion(3).risk([0.0, 1e20], [1.0, 1e-20]) == pytest.approx(3, rel=1e-12)
