"""The interior-point method made to do all the work, against plain cuts and the definitions."""

import numpy as np
import pandas as pd
import pytest

import rbcp
from rbcp.engine.accelerators.proximal.solve import Proximal
from rbcp.engine.accelerators.stages import Stages
from tests.engine.checks import ES, QUIET, assert_as_plain_cuts, recomputed_gap, simulated

pytestmark = QUIET
ON_SCENARIOS = [
    ES,
    rbcp.WorstCase(),
    rbcp.EVaR(0.9),
    rbcp.RelativisticVaR(0.8),
    rbcp.HigherMoment(0.8, 1.5),
    rbcp.MeanAbsoluteDeviation(),
    rbcp.SemiDeviation(),
    rbcp.LowerPartialMoment(1, "zero"),
    rbcp.CentralMoment(4),
    rbcp.Expectile(0.9),
    rbcp.SmoothedShortfall(0.9, 0.1),
    rbcp.MeanStd(2),
    rbcp.Entropic(30.0),
    rbcp.Entropic(30.0).centred() + 0.5 * ES,
    rbcp.EVaR(0.8).two_sided(),
    ES.centred() + 0.5 * rbcp.MeanStd(1) + rbcp.Expectile(0.5),
]
ON_PATHS = [rbcp.UlcerIndex() + 2 * ES, rbcp.DrawdownAtRisk(0.8).two_sided(), rbcp.EntropicDrawdownAtRisk().centred()]
LOSSES = simulated("hedged", 5, 150) + 2e-3
UNEQUAL = np.random.default_rng(0).dirichlet(np.ones(150)) * (np.arange(150) % 7 > 0)
UNEQUAL /= UNEQUAL.sum()
CASES = [(measure, UNEQUAL) for measure in ON_SCENARIOS] + [(measure, None) for measure in ON_PATHS]
NAMES = [repr(measure) for measure, _ in CASES]


@pytest.fixture(autouse=True)
def alone(monkeypatch):
    monkeypatch.setattr(Proximal, "of", classmethod(lambda cls, programme: None))
    monkeypatch.setattr(Stages, "_kinked", lambda self: True)
    monkeypatch.setattr("rbcp.engine.accelerators.stages._FEW", 0)
    monkeypatch.setattr("rbcp.engine.forms.running.MANY", 0)
    monkeypatch.setattr("rbcp.engine.forms.running._FEW_EACH", 1000)


@pytest.mark.parametrize(("measure", "chances"), CASES, ids=NAMES)
def test_each_measure_has_the_value_of_plain_cuts_and_a_valid_cut(measure, chances):
    market = rbcp.Scenarios(returns=-LOSSES, probabilities=chances)
    options = {"budgets": [3, 1e-3, 1, 2, 1], "signs": [1, 1, 1, -1, 1], "constraints": [rbcp.WeightBounds(-9, 9)]}
    result, _ = assert_as_plain_cuts(market, measure, **options)
    if measure.homogeneous:
        weights = result.scenario_weights()
        np.testing.assert_allclose(weights @ LOSSES, result.marginal, atol=1e-13)
        for other in (*LOSSES.T, *-LOSSES.T, weights, np.ones(150), -np.ones(150)):
            assert weights @ other <= measure.risk(other, chances) + 1e-11


@pytest.mark.parametrize(("measure", "chances"), CASES, ids=NAMES)
def test_each_measure_as_a_cap_has_the_multiplier_of_plain_cuts(measure, chances):
    market, budgets = rbcp.Scenarios(losses=LOSSES, probabilities=chances), [20, 1, 1, 1, 1]
    free, least = rbcp.solve(market, ES, budgets), rbcp.portfolios.minimum_risk(market, measure)
    cap = (measure.risk(LOSSES @ free.weights, chances) + least.risk) / 2
    result, plain = assert_as_plain_cuts(market, ES, budgets=budgets, constraints=[rbcp.MaxRisk(measure, cap)])
    assert measure.risk(LOSSES @ result.weights, chances) == pytest.approx(cap, rel=1e-6)
    assert dict(result.multipliers) == pytest.approx(dict(plain.multipliers), rel=0.02)


@pytest.mark.parametrize("measure", [ES, rbcp.Volatility(), rbcp.Entropic(30.0)], ids=repr)
@pytest.mark.parametrize("sharing", ["assets", "groups", "factors"])
def test_limits_of_every_kind_together(measure, sharing):
    held = np.array([0.3, 0.1, 0.2, 0.1, 0.3])
    budgets = {
        "groups": rbcp.GroupBudgets([1, 2], {0: [0, 1], 1: [2, 3, 4]}, "least-risk"),
        "factors": rbcp.FactorBudgets([1, 2], pd.DataFrame([[1, 0.2], [0.8, -0.1], [0.1, 1], [0.3, 0.7], [0, 1.2]])),
    }.get(sharing)
    constraints = [
        rbcp.GroupBounds([0, 2], 0.48, 0.48),
        rbcp.WeightBounds(0.0, 0.29),
        rbcp.MaxTurnover(held, 0.15),
        rbcp.MaxTrackingError(held, 0.002),
        rbcp.PyomoConstraints(lambda w: sum(w[i] ** 2 for i in w) <= 0.225),
    ]
    result, _ = assert_as_plain_cuts(rbcp.Scenarios(losses=LOSSES), measure, budgets=budgets, constraints=constraints)
    assert len(result.multipliers) > 1


def test_a_hedge_that_leaves_a_millionth_of_the_risk():
    losses = simulated("factor", 60, 300)
    losses[:, -1] = -losses[:, :-1].mean(axis=1) + 1e-8 * np.random.default_rng(0).normal(size=300)
    result = rbcp.solve(rbcp.Scenarios(losses=losses), ES, tol=1e-8, max_iterations=1)
    assert recomputed_gap(result, losses) <= 1e-8


def test_a_market_in_which_nothing_moves():
    held = np.full(13, 1 / 13)
    with pytest.raises(rbcp.NoSolutionError):
        rbcp.solve(rbcp.Moments(covariance=np.zeros((13, 13))), constraints=[rbcp.MaxTurnover(held, 0.1)])
    steady = np.arange(1, 14) / 64
    market, cap = rbcp.Scenarios(losses=np.tile(steady, (8, 1))), rbcp.MaxTrackingError(held, 0.1)
    found = rbcp.solve(market, rbcp.MaxDrawdown(), constraints=[cap])
    np.testing.assert_allclose(found.weights, (1 / steady) / (1 / steady).sum(), rtol=1e-4)
