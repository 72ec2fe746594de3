import numpy as np
import pytest
from scipy import signal, stats

from rbcp.backtesting.sharpe import _resampled, long_run_variance, sharpe_test


def correlated(generator, rows, correlation=0.5):
    return generator.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], rows).T


def test_on_independent_normal_returns_it_agrees_with_jobson_korkie_and_memmel():
    first, second = correlated(np.random.default_rng(1), 5000, 0.7) * [[1], [3]] + [[0.5], [1.5]]
    a, b, rho = first.mean() / first.std(), second.mean() / second.std(), np.corrcoef(first, second)[0, 1]
    error = np.sqrt((2 - 2 * rho + (a**2 + b**2 - 2 * a * b * rho**2) / 2) / 5000)
    test = sharpe_test(first, second, 5, 2999, 0)
    assert test.standard_error == pytest.approx(error, rel=0.04)
    assert 0.02 < test.p_value == pytest.approx(2 * stats.norm.sf(abs(a - b) / error), abs=0.03)


def test_the_long_run_variance_is_that_of_arch_after_prewhitening():
    from arch.covariance.kernel import QuadraticSpectral

    series = signal.lfilter([1, 0.8], [1, -0.5], np.random.default_rng(0).standard_normal(4000))
    series -= series.mean()
    slope = stats.linregress(series[:-1], series[1:]).slope
    residuals = series[1:] - slope * series[:-1]
    left = stats.linregress(residuals[:-1], residuals[1:]).slope
    bandwidth = 1.3221 * (4 * left**2 * 3999 / (1 - left) ** 4) ** 0.2
    expected = QuadraticSpectral(residuals, bandwidth=bandwidth).cov.long_run.item() / (1 - slope) ** 2
    assert long_run_variance(series) == pytest.approx(expected, rel=1e-3)


def test_a_resample_is_studentised_as_in_the_paper():
    """With the four-by-four matrix of block means written out, and a numerical gradient."""
    pair = correlated(np.random.default_rng(2), 60).T + 0.3
    powers = np.hstack([pair, pair**2])

    def difference(m):
        return m[0] / np.sqrt(m[2] - m[0] ** 2) - m[1] / np.sqrt(m[3] - m[1] ** 2)

    expected = []
    for starts in np.random.default_rng(7).integers(60, size=(3, 12)):
        sample = powers[(starts[:, None] + np.arange(5)).ravel() % 60]
        means = sample.mean(axis=0)
        zeta = (sample - means).reshape(12, 5, 4).sum(axis=1) / np.sqrt(5)
        gradient = np.array([difference(means + step) - difference(means - step) for step in 1e-6 * np.eye(4)]) / 2e-6
        expected.append(abs(difference(means) - 0.1) / np.sqrt(gradient @ (zeta.T @ zeta / 12) @ gradient / 60))
    assert _resampled(powers, 0.1, 5, 3, np.random.default_rng(7)) == pytest.approx(expected, rel=1e-6)


def test_it_keeps_its_size_on_dependent_heavy_tails_and_finds_a_true_difference():
    generator = np.random.default_rng(0)
    false, true = [], []
    for seed in range(400):
        shocks = correlated(generator, 240) / np.sqrt(generator.chisquare(6, 240) / 4)
        first, second = signal.lfilter([1], [1, -0.3], shocks) + 0.2
        false.append(sharpe_test(first, 2 * second, 6, 99, seed).p_value <= 0.05)
        true.append(sharpe_test(first + 0.4, second, 6, 99, seed).p_value <= 0.05)
    assert 0.025 <= np.mean(false) <= 0.08
    assert np.mean(true) > 0.9


def test_leverage_makes_no_difference_and_few_rows_give_no_p_value():
    first, second = correlated(np.random.default_rng(0), 100)
    assert sharpe_test(first, 3 * first, 5, 99, 0) == (0, 0, 1)
    assert np.isnan(sharpe_test(first[:12], second[:12], 5, 99, 0).p_value)
