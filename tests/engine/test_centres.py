"""The last resort, made to do all the work."""

import itertools

import numpy as np
import pytest

import rbcp
from rbcp.engine.accelerators.centres import LastResort
from rbcp.mandate.perspective import Perspective
from tests.engine.checks import ES, QUIET, conic_solution, recomputed_gap, simulated

pytestmark = QUIET


def by_centres(*arguments, **options):
    def alone(self, programme, accelerator):
        set_up(self, programme, lambda _: pytest.fail("the centres gave up"))

    set_up = LastResort.__init__
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LastResort, "__init__", alone)
        patch.setattr(LastResort, "_slow", lambda _: True)
        patch.setattr("rbcp.engine.accelerators.exact.Exact.solve", lambda *_: None)
        result = rbcp.solve(*arguments, **options)
    assert result.iterations > 5  # The start alone has not solved it.
    return result


@pytest.mark.parametrize("measure", [ES, rbcp.EVaR(0.9)], ids=repr)
def test_they_reach_the_conic_solution_and_certify_it(measure):
    losses = simulated("hedged", 5, 120)
    result = by_centres(rbcp.Scenarios(losses=losses), measure)
    assert recomputed_gap(result, losses) <= 1e-9
    np.testing.assert_allclose(result.weights, conic_solution(losses, measure), atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": rbcp.LinearBounds([1, 1, 0, 0, 0], lower=0.7, upper=0.7)},
        {"constraints": rbcp.PyomoConstraints(lambda w: (w[0] - 0.6) ** 2 + w[1] ** 2 <= 0.02)},
        {"budgets": rbcp.GroupBudgets({"a": 0.4, "b": 0.6}, {"a": [0, 1], "b": [2, 3, 4]})},
    ],
    ids=["an equality", "a convex limit", "groups"],
)
def test_they_agree_with_the_masters_own_points(options):
    market = rbcp.Scenarios(losses=simulated("hedged", 5, 120))
    result, expected = by_centres(market, ES, **options), rbcp.solve(market, ES, method="kelley", **options)
    assert result.upper_bound == pytest.approx(expected.upper_bound, rel=3e-9)
    np.testing.assert_allclose(result.weights, expected.weights, atol=1e-4)


def test_a_tangent_that_is_refuted_leaves_their_region(monkeypatch):
    market = rbcp.Scenarios(losses=simulated("hedged", 5, 120))
    expected, true, calls = rbcp.solve(market, ES), Perspective.tangent, itertools.count()
    wrong = np.eye(1, 5)[0] - 0.9 * expected.weights[0]  # It keeps the first weight below its best.

    def faulty(self, exposures):
        return wrong if next(calls) == 1 else true(self, exposures)

    monkeypatch.setattr(Perspective, "tangent", faulty)
    result = by_centres(market, ES, constraints=rbcp.PyomoConstraints(lambda w: w[0] ** 2 + w[1] ** 2 <= 2))
    assert result.lower_bound == pytest.approx(expected.upper_bound, rel=2e-9)
