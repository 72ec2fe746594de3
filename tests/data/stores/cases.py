"""A market, and a check of the whole store interface against NumPy."""

import warnings

import numpy as np

import rbcp

NAMES = ["a", "b", "c", "d"]


def returns(rows, seed=0):
    generator = np.random.default_rng(seed)
    return 0.01 * (generator.standard_t(5, (rows, 4)) + generator.normal(size=(rows, 1))) * [1, 2, 0.5, 3]


def chances(rows):
    weights = np.random.default_rng(1).random(rows) ** 2
    return weights / weights.sum()


def assert_holds(market, values, probabilities=None):
    store, count = market._matrix.store, len(values)
    probabilities = np.full(count, 1 / count) if probabilities is None else probabilities
    assert store.shape == values.shape
    starts, blocks, given = zip(*store.map(lambda b: (b.start, b.values.copy(), b.probabilities.copy())), strict=True)
    assert list(starts) == np.cumsum([0, *map(len, blocks[:-1])]).tolist()
    assert {block.dtype for block in blocks} == {np.dtype(np.float64)}
    np.testing.assert_array_equal(np.concatenate(blocks), values)
    np.testing.assert_allclose(np.concatenate(given), probabilities, rtol=1e-13)
    exposures = np.arange(1.0, values.shape[1] + 1)
    losses, vector = values @ exposures, store.project(exposures)
    close = {"rtol": 1e-10, "atol": 1e-13}
    np.testing.assert_allclose(vector.gather(), losses, **close)
    np.testing.assert_allclose(sum(vector.map(lambda x, p, k: p @ x**k, 2)), probabilities @ losses**2, **close)
    np.testing.assert_allclose(sum(vector.map_blocks(lambda block, x: x @ block.values)), losses @ values, **close)
    np.testing.assert_allclose(store.combine(probabilities), probabilities @ values, **close)
    rows = np.array([0, 0, 1, count // 2, count - 1])
    np.testing.assert_array_equal(store.take(rows), values[rows])
    sample = store.sample(50)
    assert len(sample) == 50
    assert np.isin(sample[:, 0], values[:, 0]).all()


def assert_same_solution(market, values, measure=None, probabilities=None):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The risk rests on very few")  # As EVaR of heavy tails does.
        result = rbcp.solve(market, measure)
        expected = rbcp.solve(rbcp.Scenarios(returns=values, probabilities=probabilities), measure)
    assert result.status == "converged"
    assert abs(result.upper_bound / expected.upper_bound - 1) <= 1e-9
    # A gap of 1e-9 leaves each of four equal budgets' weights uncertain by 1e-4.
    np.testing.assert_allclose(result.weights, expected.weights, rtol=2e-4)
    return result
