"""A real cluster of two worker processes, on loopback."""

import os
import pickle
import socket

import dask
import dask.array as da
import numpy as np
import pandas as pd
import psutil
import pytest

import rbcp
from rbcp.data.stores import cluster, remote
from rbcp.data.stores.cluster import connect, distribute
from rbcp.data.stores.files import open_streamed
from rbcp.markets import benchmark
from tests.data.stores.cases import NAMES, assert_same_solution, chances, returns

COUNT = 300_000
VALUES = returns(COUNT)


def uneven(values):
    return da.from_array(values, chunks=((1000, 170_000, 129_000), (3, 1)))


@pytest.fixture(scope="module")
def client():
    with connect(workers=2) as client:
        yield client


def longest(value):
    """The length of the longest array of numbers inside a value."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return len(value) if value.ndim else 0
    return max(map(longest, value), default=0) if isinstance(value, list | tuple | np.ndarray) else 0


@pytest.fixture
def gathered(client, monkeypatch):
    """For each thing that reaches the client: its size in bytes, and its longest array."""
    sizes, gather = [], client.gather

    def counted(*args, **kwargs):
        value = gather(*args, **kwargs)
        sizes.append((len(pickle.dumps(value)), longest(value)))
        return value

    monkeypatch.setattr(client, "gather", counted)
    return sizes


def test_workers_are_processes_and_every_port_is_on_loopback(client):
    workers = set(client.run(os.getpid).values())
    assert len(workers - {os.getpid()}) == 2
    connections = [each for pid in (os.getpid(), *workers) for each in psutil.Process(pid).net_connections()]
    assert {each.laddr.ip for each in connections if each.status == "LISTEN"} == {"127.0.0.1"}
    assert not hasattr(client.cluster.scheduler, "bokeh_application")


@pytest.mark.parametrize("weighted", [False, True], ids=["equal", "weighted"])
@pytest.mark.parametrize("measure", [rbcp.ExpectedShortfall(), rbcp.EVaR()], ids=repr)
def test_same_weights_and_no_vector_of_length_n_reaches_the_client(gathered, measure, weighted):
    probabilities = chances(COUNT) if weighted else None
    lazy = da.from_array(probabilities, chunks=77_777) if weighted else None
    assert_same_solution(rbcp.Scenarios(losses=uneven(-VALUES), probabilities=lazy), VALUES, measure, probabilities)
    size, length = np.max(gathered, axis=0)
    assert size < 8 * COUNT
    assert 0 < length < COUNT / 10


def test_a_distortion_gathers_the_losses_but_not_the_matrix(gathered):
    assert_same_solution(rbcp.Scenarios(returns=uneven(VALUES)), VALUES, rbcp.PowerDistortion())
    size, length = np.max(gathered, axis=0)
    assert size < 9 * COUNT
    assert length == COUNT


def test_a_nan_in_one_block_is_reported_by_asset_and_row(client):
    values = VALUES.copy()
    values[200_001, 3] = np.nan
    with pytest.raises(rbcp.InputError, match=r"'d' are missing \(NaN\) at row 200001"):
        rbcp.solve(rbcp.Scenarios(returns=uneven(values), names=NAMES))


def test_workers_read_files_and_receive_tables(client, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CHUNK_ENTRIES", 1 << 19)
    frame = pd.DataFrame(VALUES, columns=NAMES)
    frame.to_parquet(tmp_path / "x.parquet", row_group_size=100_000, use_dictionary=False)
    for data in (open_streamed(tmp_path / "x.parquet"), frame):
        market = rbcp.Scenarios(returns=distribute(data))
        assert list(assert_same_solution(market, VALUES).weights.index) == NAMES


def test_drawn_scenarios_do_not_depend_on_the_workers_or_their_memory(client, monkeypatch):
    monkeypatch.setattr(cluster, "CHUNK_ENTRIES", 1 << 19)
    model = benchmark("hedged", 4)
    market = rbcp.sample_on_cluster(model, COUNT, seed=3)
    assert len(market._matrix.store.chunks) == 3
    pd.testing.assert_frame_equal(market.to_frame(), model.sample(COUNT, seed=3).to_frame(), check_exact=True)
    kept = rbcp.solve(market)
    assert client.futures_of(market._matrix.store.held()[0])
    monkeypatch.setattr(remote, "_SHARE_OF_MEMORY", 0.0)
    market = rbcp.sample_on_cluster(model, COUNT, seed=3)
    assert not client.futures_of(market._matrix.store.held()[0])
    with dask.annotate(workers=sorted(client.nthreads())[:1]), dask.config.set({"optimization.fuse.active": False}):
        assert rbcp.solve(market).weights.equals(kept.weights)


def test_a_result_pickles_and_its_certificate_holds(client):
    result = pickle.loads(pickle.dumps(rbcp.solve(rbcp.Scenarios(returns=uneven(VALUES)))))
    marginal = result.scenario_weights() @ -VALUES
    assert np.prod(4 * marginal) ** 0.25 == pytest.approx(result.lower_bound, rel=1e-12)


def test_an_existing_cluster_is_used_and_left_running(client):
    with connect(scheduler=client.scheduler.address) as second:
        result = assert_same_solution(rbcp.Scenarios(returns=uneven(VALUES)), VALUES)
        assert result._market._matrix.store._held[0] is second
    assert len(client.nthreads()) == 2
    assert result.scenario_weights().sum() == pytest.approx(1)  # The result outlives its client.


def test_a_worker_killed_in_mid_solve_changes_nothing(client):
    market = rbcp.Scenarios(returns=uneven(VALUES))
    expected, killed = rbcp.solve(market), []

    def kill(iteration):
        if not killed:
            holders = client.who_has(client.futures_of(market._matrix.store.held()[0]))
            address = next(iter(holders.values()))[0]
            killed.append(psutil.Process(client.run(os.getpid)[address]))
            killed[0].kill()

    result = rbcp.solve(market, on_iteration=kill)
    assert result.iterations > 1
    assert killed[0].pid not in client.run(os.getpid).values()
    assert result.weights.equals(expected.weights)


def test_a_scheduler_that_does_not_answer_is_explained():
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "100ms"}):
        closed.bind(("127.0.0.1", 0))  # Ours, and not listening.
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(rbcp.InputError, match="Cannot reach a Dask scheduler"), connect(address):
            pass


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"workers": 0}, "at least 1"), ({"scheduler": " "}, "empty"), ({"scheduler": " ", "workers": 1}, "not both")],
)
def test_bad_cluster_options_are_refused(arguments, message):
    with pytest.raises(rbcp.InputError, match=message), connect(**arguments):
        pass


def test_only_a_model_can_be_sampled():
    with pytest.raises(rbcp.InputError, match=r"rbcp\.markets"):
        rbcp.sample_on_cluster(VALUES, 10)
