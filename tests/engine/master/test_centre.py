import numpy as np
import pytest
from scipy import optimize

from rbcp.engine.master.centre import Region, analytic_centre


def region_around(inside, seed):
    """Three variables under the logarithm, and nine rows that leave this point some room."""
    rng = np.random.default_rng(seed)
    slopes = np.vstack([-np.eye(3), rng.normal(size=(9, 3))])
    bounds = np.append(np.zeros(3), slopes[3:] @ inside + rng.uniform(0.1, 1, 9))
    return Region(slopes, bounds, rng.uniform(1, 3, 12), rng.dirichlet([3, 3, 3]), np.full(3, 0.1))


@pytest.mark.parametrize("seed", range(4))
def test_the_centre_minimises_the_barrier(seed):
    inside = np.array([2.0, 3.0, 1.5])
    region = region_around(inside, seed)

    def barrier(point):
        slacks = region.bounds - region.slopes @ point
        if slacks.min() <= 0 or (level := region.budgets @ np.log(slacks[:3])) <= 0:
            return 1e9
        return np.sum((region.ridge * point) ** 2) / 2 - region.weights @ np.log(slacks) - np.log(level)

    expected = optimize.minimize(barrier, inside, method="Nelder-Mead", options={"xatol": 1e-10, "fatol": 1e-14}).x
    found = analytic_centre(region, np.ones(12), np.ones(12), 1.0)
    assert barrier(found.point) < barrier(expected) + 0.1
    for _ in range(5):  # It stops at a rough centre, and each call from there is one more Newton step.
        found = analytic_centre(region, found.slacks, found.multipliers, found.price)
    np.testing.assert_allclose(found.point, expected, atol=1e-6)


def test_rows_that_leave_the_log_budget_no_room_have_no_centre():
    slopes, bounds = np.vstack([-np.eye(2), np.ones(2)]), np.array([0.0, 0.0, 1.9])
    region = Region(slopes, bounds, np.ones(3), np.array([0.5, 0.5]), np.zeros(2))
    with np.errstate(all="ignore"):
        assert analytic_centre(region, np.ones(3), np.ones(3), 1.0) is None
    assert analytic_centre(region._replace(bounds=bounds * 2.1 / 1.9), np.ones(3), np.ones(3), 1.0) is not None
