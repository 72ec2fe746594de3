"""Projections onto dual sets: they land inside, reach the risk, and have the derivative that they claim."""

import numpy as np
import pytest

import rbcp
from rbcp.risk.measure import Traits
from rbcp.support.arrays import uniform

COUNT = 40
MEASURES = [
    rbcp.ExpectedShortfall(0.83),
    rbcp.WorstCase(),
    rbcp.PowerDistortion(),
    rbcp.GiniMeanDifference(),
    0.3 * rbcp.ExpectedShortfall(0.6).centred() + 2 * rbcp.WangDistortion(),
    rbcp.LowerPartialMoment(1, "zero"),
    rbcp.LowerPartialMoment(3, "zero"),
    rbcp.Expectile(0.9),
    rbcp.EVaR(0.8),
    rbcp.HigherMoment(0.6, 2),
    rbcp.HigherMoment(0.4, 3),
    rbcp.RelativisticVaR(0.7, 0.3),
    rbcp.TailGini(0.7).two_sided(),
    rbcp.Distortion(np.sqrt).centred().two_sided(),
]


class Identity:
    """Each scenario is a variable of its own, so that ``X'JX`` is ``J``."""

    def enough(self, curvature):
        return np.inf

    def take(self, indices):
        return np.eye(COUNT)[indices]

    def combine(self, weights):
        return weights


@pytest.fixture(params=["equal", "unequal"])
def chances(request):
    return uniform(COUNT) if request.param == "equal" else np.random.default_rng(0).dirichlet(np.full(COUNT, 3.0))


def dual_set(measure, chances):
    (part,) = Traits(measure).dual_sets(chances)
    assert (part.factor, part.centred) == (1, False)
    return part.dual_set


@pytest.mark.parametrize("measure", MEASURES, ids=repr)
def test_a_projection_never_overstates_a_risk_and_from_afar_attains_it(measure, chances):
    generator, members = np.random.default_rng(1), dual_set(measure, chances)
    for size in (0.01, 1, 30, 1e8):
        losses = generator.standard_t(4, COUNT)
        weights = members.project(size * losses).weights
        for other in (losses, weights / chances, np.ones(COUNT), -np.ones(COUNT), *generator.normal(size=(5, COUNT))):
            assert weights @ other <= measure.risk(other, chances) + 1e-11
    assert weights @ losses == pytest.approx(measure.risk(losses, chances), rel=1e-9)


@pytest.mark.parametrize("size", [1e12, 1e15, 1e19])
@pytest.mark.parametrize("measure", MEASURES, ids=repr)
def test_a_huge_target_whose_ties_differ_by_rounding_lands_inside(measure, chances, size):
    generator, members = np.random.default_rng(4), dual_set(measure, chances)
    for _ in range(5):
        target = size * (10 + generator.integers(0, 3, COUNT)) * (1 + 2e-16 * generator.integers(-3, 4, COUNT))
        weights = members.project(target).weights
        for worst in 1.0 * (weights / chances >= (weights / chances)[:, None]):
            assert weights @ worst <= measure.risk(worst, chances) + 1e-11


@pytest.mark.parametrize("size", [0.1, 1.0, 8.0])
@pytest.mark.parametrize("measure", MEASURES, ids=repr)
def test_the_root_gives_the_derivative_of_the_projection(measure, chances, size):
    members = dual_set(measure, chances)
    target, direction = np.random.default_rng(2).normal(size=(2, COUNT)) * size
    root = members.project(target).root(Identity())
    above, below = (members.project(target + step * direction).weights for step in (1e-6, -1e-6))
    assert root.T @ (root @ direction) == pytest.approx((above - below) / 2e-6, abs=1e-7)


@pytest.mark.parametrize(
    "measure", [rbcp.CentralMoment(1), rbcp.CentralMoment(3), rbcp.EVaR(0.8).two_sided()], ids=repr
)
def test_the_parts_of_a_measure_add_up_to_it(measure, chances):
    losses = np.random.default_rng(3).standard_t(4, COUNT) + 1
    total = 0.0
    for members, factor, centred in Traits(measure).dual_sets(chances):
        seen = losses - centred * (chances @ losses)
        total += factor * members.project(1e8 * seen).weights @ seen
    assert total == pytest.approx(measure.risk(losses, chances), rel=1e-9)


def test_a_subclass_does_not_inherit_a_set_that_may_not_be_its_own():
    class Doubled(rbcp.ExpectedShortfall):
        def reweight(self, losses, probabilities):
            return 2 * super().reweight(losses, probabilities)

    assert Traits(Doubled()).dual_sets(uniform(5)) is None
    assert Traits(Doubled() + rbcp.WorstCase()).dual_sets(uniform(5)) is None


def test_one_huge_gain_does_not_blur_a_higher_moment():
    losses, measure = np.random.default_rng(0).normal(size=52), rbcp.HigherMoment(0.75, 2)
    risks = [measure.risk(np.append(losses, gain)) for gain in (-10.0, -1e18)]
    assert risks[1] == pytest.approx(risks[0], rel=1e-13)
