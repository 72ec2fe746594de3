"""ES on a billion scenarios needs no vector of that length, as ``benchmarks/billion.py`` relies on."""

import numpy as np
import pytest

import rbcp
from rbcp.data.stores import Block, Store
from rbcp.support.arrays import uniform

VALUES = rbcp.markets.benchmark("factor", 10).sample(100_000).to_frame().to_numpy()


class Repeated(Store):
    """The same rows 10,000 times over, so that a pass need look at them only once."""

    shape, probabilities = (10**9, 10), uniform(10**9)

    def map(self, kernel, *args):
        return [kernel(Block(0, VALUES, uniform(len(VALUES))), *args)]

    def take(self, indices):
        return VALUES[indices % len(VALUES)]

    def sample(self, count):
        return self.take(np.arange(count))

    def project(self, vector):
        pytest.fail("That takes 8 GB.")

    combine = project


def test_expected_shortfall_gets_by_with_the_band():
    result = rbcp.solve(rbcp.Scenarios(returns=Repeated()))
    assert result.upper_bound == pytest.approx(rbcp.solve(rbcp.Scenarios(returns=VALUES)).upper_bound, rel=1e-9)
    assert "converged" in str(result)
