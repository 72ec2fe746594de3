import numpy as np
import pytest

import rbcp
from rbcp.engine.pairing import make_oracle
from tests.engine.checks import ES, assert_in_dual_set, reference_risk


@pytest.mark.parametrize("measure", [ES, rbcp.ExpectedShortfall(0.9999), rbcp.WorstCase()], ids=str)
@pytest.mark.parametrize("route", ["sample", "misleading sample", "histogram"])
@pytest.mark.parametrize("data", ["smooth", "mostly zero", "weighted"])
def test_every_route_to_the_band_is_exact(measure, route, data, monkeypatch):
    generator = np.random.default_rng(0)
    losses, p = generator.standard_t(4, (300_000, 4)), np.full(300_000, 1 / 300_000)
    if data == "mostly zero":
        losses *= generator.random((300_000, 1)) < 0.02
    if data == "weighted":
        p = generator.dirichlet(np.full(300_000, 0.2))
    market = rbcp.Scenarios(losses=losses, probabilities=p)
    if route == "misleading sample":
        market._matrix.sample.values[:] += 50
    if route == "histogram":
        monkeypatch.setattr("rbcp.engine.oracles.shortfall._thresholds", lambda *arguments: (0.0, 0.0))
    exposures = np.array([1.0, 0.5, -0.3, 2.0])
    evaluation = make_oracle(market, measure).evaluate(exposures)
    assert evaluation.risk == pytest.approx(reference_risk(measure, losses @ exposures, p), rel=1e-11)
    q = evaluation.cut.scenario_weights()
    assert_in_dual_set(measure, q, p)
    np.testing.assert_allclose(q @ losses, evaluation.cut.marginal, rtol=1e-10)
