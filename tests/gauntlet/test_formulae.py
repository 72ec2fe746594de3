"""The judge's less obvious formulae, against conic programmes."""

import cvxpy as cp
import numpy as np
import pytest

from gauntlet.measures import sample_risk

pytestmark = pytest.mark.filterwarnings("ignore:Power atom")

RNG = np.random.default_rng(1)
X, P = RNG.standard_t(4, 40), RNG.dirichlet(np.full(40, 5.0))
EQUAL = np.full(40, 1 / 40)


def greatest(x, limits):
    """The greatest mean of x under the probabilities q that meet ``limits(q)``."""
    q = cp.Variable(len(x), nonneg=True)
    return cp.Problem(cp.Maximize(q @ x), [cp.sum(q) == 1, *limits(q)]).solve(solver="CLARABEL")


def kaniadakis(q, level, kappa):
    c = 1 / ((1 - level) * q.size)
    return [cp.sum(cp.power(q, 1 + kappa) - cp.power(q, 1 - kappa)) <= c**kappa - c**-kappa]


@pytest.mark.parametrize(
    ("spec", "p", "limits"),
    [
        (("ExpectedShortfall", 0.8), P, lambda q: [q <= P / 0.2]),
        (("EVaR", 0.8), P, lambda q: [cp.sum(cp.rel_entr(q, P)) <= -np.log(0.2)]),
        (("HigherMoment", 0.5, 2), P, lambda q: [cp.norm(q / np.sqrt(P)) <= 2]),
        (("RelativisticVaR", 0.8, 0.3), EQUAL, lambda q: kaniadakis(q, 0.8, 0.3)),
        (("RelativisticVaR", 0.5, 0.7), EQUAL, lambda q: kaniadakis(q, 0.5, 0.7)),
    ],
)
def test_a_tail_measure_is_the_greatest_mean_over_its_dual_set(spec, p, limits):
    assert sample_risk(spec, X, p) == pytest.approx(greatest(X, limits), rel=1e-6)


def test_tail_gini_is_the_mean_of_the_worse_of_two_draws_from_the_tail():
    tail = np.sort(X)[-8:]
    assert sample_risk(("TailGini", 0.8), X, EQUAL) == pytest.approx(np.maximum.outer(tail, tail).mean())


def test_a_drawdown_counts_from_the_start():
    assert sample_risk(("MaxDrawdown",), np.array([2.0, -3.0, 1.0, 0.5]), np.full(4, 0.25)) == 2
    assert sample_risk(("AverageDrawdown",), np.array([2.0, -3.0, 1.0, 0.5]), np.full(4, 0.25)) == 4.5 / 4
