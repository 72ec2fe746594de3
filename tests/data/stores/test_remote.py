"""The Dask store on this process's threads. ``test_cluster`` has real workers."""

import subprocess
import sys

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import rbcp
from tests.data.stores.cases import NAMES, assert_holds, assert_same_solution, chances, returns

VALUES, CHANCES = returns(1000), chances(1000)
UNEVEN = da.from_array(VALUES, chunks=((1, 400, 0, 599), (3, 1)))


@pytest.mark.parametrize(
    "probabilities",
    [None, CHANCES, da.from_array(CHANCES, chunks=333), da.from_array(CHANCES[:, None])],
    ids=["equal", "numpy", "dask", "dask column"],
)
def test_uneven_chunks_hold_the_matrix(probabilities):
    market = rbcp.Scenarios(returns=UNEVEN, probabilities=probabilities)
    assert_holds(market, VALUES, None if probabilities is None else CHANCES)
    np.testing.assert_allclose(market.probabilities, 1e-3 if probabilities is None else CHANCES)


def test_single_precision_vectors_and_unknown_lengths():
    assert_holds(rbcp.Scenarios(returns=UNEVEN.astype("f4")), VALUES.astype("f4").astype("f8"))
    assert_holds(rbcp.Scenarios(returns=UNEVEN[:, 0]), VALUES[:, :1])
    filtered = UNEVEN[UNEVEN[:, 0] < 0.01]
    assert_holds(rbcp.Scenarios(returns=filtered), VALUES[VALUES[:, 0] < 0.01])
    assert np.isnan(filtered.shape[0])


def test_a_dask_frame_keeps_its_names():
    frame = dd.from_pandas(pd.DataFrame(VALUES, columns=NAMES), npartitions=3)
    assert list(assert_same_solution(rbcp.Scenarios(returns=frame), VALUES).weights.index) == NAMES
    with pytest.raises(rbcp.InputError, match="Column 'e'"):
        rbcp.Scenarios(returns=frame.assign(e="text"))


def test_the_sample_follows_the_probabilities():
    probabilities = np.zeros(1000)
    probabilities[[7, 900]] = 0.25, 0.75
    market = rbcp.Scenarios(returns=UNEVEN, probabilities=da.from_array(probabilities))
    np.testing.assert_array_equal(market._matrix.store.sample(100), VALUES[[7] * 25 + [900] * 75])


@pytest.mark.parametrize(
    ("probabilities", "message"),
    [
        (CHANCES[1:], r"shape \(999,\)"),
        (2 * CHANCES, "sum to 2,"),
        (np.where(np.arange(1000) == 600, -0.5, CHANCES), "row 600 .* is -0.5"),
        (np.where(np.arange(1000) == 3, np.nan, CHANCES), "row 3 .* is nan"),
    ],
)
def test_bad_probabilities_are_refused(probabilities, message):
    with pytest.raises(rbcp.InputError, match=message):
        rbcp.Scenarios(returns=UNEVEN, probabilities=da.from_array(probabilities))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (UNEVEN > 0, "real numbers"),
        (UNEVEN[None], "at least one row"),
        (da.ma.masked_equal(UNEVEN, VALUES[500, 1]), "missing .* at row 500"),
        (da.from_array(VALUES, chunks=(500, 4)).map_blocks(lambda chunk: chunk[1:], dtype=float), "declares 500"),
    ],
)
def test_bad_arrays_are_refused(data, message):
    with pytest.raises(rbcp.InputError, match=message):
        rbcp.Scenarios(returns=data)


def test_a_first_pass_leaves_the_settings_of_distributed_whole():
    script = """
import dask, dask.array as da, rbcp
rbcp.Scenarios(returns=da.zeros((100, 2), chunks=50)).to_frame()
import distributed
dask.config.get("distributed.comm.timeouts.connect")
"""
    subprocess.run([sys.executable, "-c", script], check=True)
