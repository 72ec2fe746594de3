"""The entropic measure where the risk to share is near the last digit of the risk, checked in extended precision."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

import rbcp


def precisely(losses, exposures, gamma, *, centred=False):
    """The risk and the contributions, to 60 digits."""
    with localcontext() as context:
        context.prec = 60
        wide = np.vectorize(Decimal, otypes=[object])
        losses, exposures, gamma = wide(losses), wide(exposures), Decimal(gamma)
        if centred:
            losses = losses - losses.sum(axis=0) / len(losses)
        tilted = np.array([(gamma * loss).exp() for loss in losses @ exposures])
        risk = (tilted.sum() / len(losses)).ln() / gamma
        return float(risk), (exposures * (tilted @ losses) / tilted.sum()).astype(float)


def true_gap(losses, result, gamma):
    weights, budgets = result.weights.to_numpy(), result.budgets.to_numpy()
    risk, contributions = precisely(losses, weights / np.prod(weights**budgets), gamma)
    return risk, contributions.sum(), 1 - np.prod((contributions / budgets) ** budgets) / contributions.sum()


def gain_and_loss():
    """The first asset gains, and the second loses."""
    noise = np.random.default_rng(0).normal(size=(200, 2))
    return noise - noise.mean(axis=0) + [-0.2, 0.5]


@pytest.mark.parametrize("gamma", [1e-3, 1e-4, 1e-5])
def test_a_gain_that_nearly_cancels_the_spread(gamma):
    losses = gain_and_loss()
    result = rbcp.solve(rbcp.Scenarios(losses=losses), rbcp.Entropic(gamma))
    risk, shared, gap = true_gap(losses, result, gamma)
    assert 0 < shared < 2e-3 * -risk
    assert gap < 2e-9


def test_no_shares_where_the_price_is_below_rounding():
    with pytest.raises(rbcp.NoSolutionError, match="expected gain"):
        rbcp.solve(rbcp.Scenarios(losses=gain_and_loss()), rbcp.Entropic(1e-9))


@pytest.mark.parametrize("size", [1e-12, 1e-6, 1e-3, 0.3, 30.0])
def test_the_centred_risk_keeps_its_digits_for_small_losses(size):
    losses = size * gain_and_loss()[:, :1]
    risk, _ = precisely(losses, np.ones(1), 1.0, centred=True)
    assert rbcp.Entropic(1).centred().risk(losses[:, 0]) == pytest.approx(risk, rel=1e-12, abs=0)


def test_the_centred_risk_of_a_close_hedge():
    rng = np.random.default_rng(1)
    first = rng.normal(size=200)
    losses = np.column_stack([first, 1e-6 * rng.normal(size=200) - first])
    result = rbcp.solve(rbcp.Scenarios(losses=losses), rbcp.Entropic(1).centred(), tol=1e-8)
    weights = result.weights.to_numpy()
    risk, _ = precisely(losses, weights / np.sqrt(weights.prod()), 1.0, centred=True)
    # So small a risk is half the variance, whose least value at a product of 1 has a closed form.
    hedge, exposure = losses.sum(axis=1), losses[:, 0]
    left = hedge.var() - np.cov(hedge, exposure, ddof=0)[0, 1] ** 2 / exposure.var()
    assert risk == pytest.approx(left / 2, rel=1e-5, abs=0)
    assert result.lower_bound <= risk <= result.lower_bound * (1 + 3e-8)


def test_no_losses_have_no_risk():
    assert rbcp.Entropic(3).risk(np.zeros(63), 0.97 ** np.arange(63) / (0.97 ** np.arange(63)).sum()) == 0
