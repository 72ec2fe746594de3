import pickle

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import rbcp
from rbcp.markets import MODELS, BlockBootstrap, FitError, Historical


@pytest.fixture(scope="module", params=MODELS)
def model(request, stock_returns):
    return MODELS[request.param]().fit(stock_returns.iloc[-600:, :6])


def test_a_sample_depends_on_its_seed_and_not_on_threads_or_processes(model):
    with threadpool_limits(2):
        whole = model.sample(90_000, 2, seed=3).to_frame()
    assert whole.columns.equals(model.names)
    simulation = pickle.loads(pickle.dumps(model._simulation(90_000, 2, 3)))
    with threadpool_limits(1):
        blocks = [simulation.draw(block) for block in (2, 1, 0)]
    np.testing.assert_array_equal(np.vstack(blocks[::-1]), whole)
    assert not np.array_equal(blocks[1], blocks[2])
    for first, second in [(3, 4), (None, None), (np.random.default_rng(0),) * 2]:
        assert not model.sample(50, seed=first).to_frame().equals(model.sample(50, seed=second).to_frame())


def test_a_sample_can_be_solved(model):
    assert rbcp.solve(model.sample(2000, horizon=5)).gap <= 1e-9


def test_historical_periods_are_independent_rows():
    returns = Historical().fit([[1.0, -0.5], [-0.5, 1.0]]).sample(20_000, horizon=2).to_frame()
    frequencies = returns.value_counts(normalize=True).to_dict()
    assert frequencies == pytest.approx({(0.0, 0.0): 0.5, (3.0, -0.75): 0.25, (-0.75, 3.0): 0.25}, abs=0.01)


def test_blocks_are_consecutive_in_date_order_and_wrap():
    # Growth by a different prime each day tells which days a path took.
    history = pd.Series([2.0, 3.0, 5.0, 7.0], index=pd.date_range("2020-01-01", periods=4)) - 1
    model = BlockBootstrap(2).fit(history.iloc[[2, 0, 1, 3]])
    with pytest.warns(rbcp.DataWarning):
        pairs, triples = (set(model.sample(500, horizon).to_frame()[0] + 1) for horizon in (2, 3))
    assert pairs == {6, 15, 35, 14}
    assert triples == {pair * day for pair in pairs for day in (2, 3, 5, 7)}


def test_a_failed_fit_leaves_the_earlier_one():
    model = BlockBootstrap(2).fit(pd.DataFrame({"A": [0.5, -0.5]}))
    with pytest.raises(FitError, match="shorter block"):
        model.fit(pd.DataFrame({"B": [0.1]}))
    assert model.sample(1, 2).to_frame().to_dict("list") == {"A": [-0.25]}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: Historical().sample(5), "not been fitted"),
        (lambda model: model.sample(0), "number of scenarios"),
        (lambda model: model.sample(2.5), "number of scenarios"),
        (lambda model: model.sample(1e19), "fit in memory"),
        (lambda model: model.sample(5, horizon=0), "horizon"),
        (lambda model: model.sample(5, seed=-1), "seed"),
        (lambda model: model.fit([[0.1], [np.nan]]), "missing"),
        (lambda model: model.fit(rbcp.Scenarios(returns=[0.1, -0.1], probabilities=[0.3, 0.7])), "probabilities"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(rbcp.InputError, match=message):
        call(Historical().fit([[0.1], [-0.1]]))


@pytest.mark.parametrize("name", ["historical", "block-bootstrap", "gaussian", "student-t"])
def test_percentages_serve_one_period_but_do_not_compound(name):
    returns = 0.02 * np.random.default_rng(0).standard_t(5, (300, 3))
    fractions, percentages = (rbcp.markets.MODELS[name]().fit(scale * returns) for scale in (1, 100))
    np.testing.assert_allclose(percentages.sample(500).to_frame(), 100 * fractions.sample(500).to_frame(), atol=1e-6)
    with pytest.raises(rbcp.InputError, match="divide by 100"):
        percentages.sample(500, horizon=5)


def test_a_covariance_in_percentages_warns_when_compounded():
    with pytest.warns(rbcp.DataWarning, match="percentages"):
        rbcp.markets.Gaussian(covariance=[[4.0, 0.0], [0.0, 2.0]]).sample(50, horizon=2)
