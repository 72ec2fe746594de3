"""What cannot fit is refused at once, by its true cause, and the advice works."""

import numpy as np
import pytest

import rbcp
from rbcp.support import memory

pytestmark = pytest.mark.filterwarnings("ignore::rbcp.DataWarning")


@pytest.fixture
def wide(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 3e8)
    generator = np.random.default_rng(0)
    return rbcp.Scenarios(losses=generator.normal(size=(40, 1)) + generator.normal(size=(40, 4000)))


def test_a_covariance_that_cannot_fit(wide):
    with pytest.raises(rbcp.InputError, match=r"covariance of 4,000 assets needs about 0\.4 GB.*SemiDeviation"):
        rbcp.solve(wide, rbcp.Volatility())
    assert rbcp.solve(wide, rbcp.SemiDeviation()).gap <= 1e-9


def test_bounds_that_cannot_fit(wide):
    with pytest.raises(rbcp.InputError, match=r"4,000 bounds on 4,000 weights.*by name"):
        rbcp.solve(wide, constraints=[rbcp.WeightBounds(upper=0.01)])
    assert rbcp.solve(wide, constraints=[rbcp.WeightBounds(upper={0: 1e-4})]).weights[0] == pytest.approx(1e-4)
