import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet
import pytest

import rbcp
from rbcp.data.period import period_of
from rbcp.data.scenarios import loss_matrix
from rbcp.data.stores import extended

NAMES = ["US", "Govt", "Credit"]
DATES = pd.bdate_range("2020-01-01", periods=1500)
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0, [0.012, 0.004, 0.005], (1500, 3)), DATES, NAMES)
STRESSES = {"rates": {"Govt": -0.06, "credit": -0.08}, "crash": [-0.2, 0.02, -0.05]}
ROWS = [[0, -0.06, -0.08], [-0.2, 0.02, -0.05]]


def by_hand():
    chances = [0.994 / 1500] * 1500 + [0.003] * 2
    return rbcp.Scenarios(returns=np.vstack([RETURNS, ROWS]), probabilities=chances, names=NAMES)


def stored(kind, folder):
    if kind == "parquet":
        table = pa.Table.from_pandas(RETURNS, preserve_index=False)
        pyarrow.parquet.write_table(table, folder / "r.parquet", row_group_size=400)
        return pyarrow.dataset.dataset(folder / "r.parquet")
    if kind == "dask":
        return pytest.importorskip("dask.array").from_array(RETURNS.to_numpy(), chunks=(800, 3))
    return pa.table({name: RETURNS[name].to_numpy() for name in NAMES}) if kind == "arrow" else RETURNS


@pytest.mark.parametrize("kind", ["copied", "frame", "arrow", "parquet", "dask"])
def test_every_store_gives_the_answer_of_rows_added_by_hand(kind, tmp_path, monkeypatch):
    if kind != "copied":
        monkeypatch.setattr(extended, "_COPIED_ENTRIES", 0)
    market = rbcp.Scenarios(returns=stored(kind, tmp_path), names=NAMES).with_stress(STRESSES, 0.003)
    np.testing.assert_array_equal(market.to_frame(), by_hand().to_frame())
    np.testing.assert_allclose(market.probabilities, by_hand().probabilities, rtol=1e-13)
    np.testing.assert_allclose(rbcp.solve(market).weights, rbcp.solve(by_hand()).weights, atol=1e-5)
    if kind == "frame":
        assert np.shares_memory(loss_matrix(market).store.read(slice(0, 9)), RETURNS.to_numpy())


def test_moves_have_the_sign_of_the_market():
    for kind, sign in (("returns", 1), ("losses", -1)):
        market = rbcp.Scenarios(**{kind: RETURNS}).with_stress(STRESSES, 0.003)
        assert market.to_frame().loc["crash"].tolist() == [sign * move for move in ROWS[1]]


def test_tables_either_way_up_and_two_calls_give_the_same_market():
    market, table = rbcp.Scenarios(returns=RETURNS), pd.DataFrame(ROWS, list(STRESSES), NAMES).replace(0, np.nan)
    for stressed in (
        market.with_stress(table, {"crash": 0.003, "rates": 0.003}),
        market.with_stress(table.assign(Probability=[0.003, np.nan]).T, 0.003),
        market.with_stress(table[:1], 0.003).with_stress(table[1:], 0.003),
        pickle.loads(pickle.dumps(market.with_stress(table, 0.003))),
    ):
        assert stressed.to_frame().index[-3:].tolist() == [DATES[-1], "rates", "crash"]
        np.testing.assert_array_equal(stressed.to_frame(), by_hand().to_frame())
        np.testing.assert_allclose(stressed.probabilities, by_hand().probabilities, rtol=1e-13)
        assert period_of(stressed).per_year == 252
    assert market.shape == (1500, 3)


@pytest.mark.parametrize(
    ("stresses", "probability", "message"),
    [
        (STRESSES, None, "'rates' has no probability"),
        (STRESSES, 0.5, "leaves none"),
        (STRESSES, 5, "between 0 and 1"),
        (STRESSES, {"rate": 0.1}, "the stresses are 'rates', 'crash'"),
        ({"US": -0.2}, 0.01, "Give each stress a name"),
        ({"rates": {"Gov": -0.1}}, 0.01, "Did you mean 'Govt'"),
        ({"first": {"US": -0.1}}, 0.01, "'first' already"),
        ({"a": {"US": -0.1, "probability": 0.1}}, 0.01, "Leave out probability="),
    ],
)
def test_bad_stresses_are_refused(stresses, probability, message):
    market = rbcp.Scenarios(returns=RETURNS).with_stress({"first": {"US": -0.1}}, 0.01)
    with pytest.raises(rbcp.InputError, match=message):
        market.with_stress(stresses, probability)


def test_percentages_are_noticed():
    with pytest.warns(rbcp.DataWarning, match="For 6%, write 0.06"):
        rbcp.Scenarios(returns=RETURNS).with_stress({"rates": {"Govt": -6}}, 0.01)


def test_a_sample_spans_the_horizon_of_its_history():
    sample = rbcp.markets.Gaussian().fit(RETURNS).sample(50, horizon=5)
    period = period_of(pickle.loads(pickle.dumps(sample.with_stress(STRESSES, 0.01))))
    assert (period.per_year, str(period)) == (252 / 5, "5 days")
    assert period_of(rbcp.markets.Gaussian().fit(RETURNS.to_numpy()).sample(50)).per_year is None
