"""A real cluster of two worker processes, on loopback."""

import gc
import logging
import os
import pickle
import signal
import socket
import sys
import threading
import time

import cloudpickle
import dask
import dask.array as da
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import LocalCluster, get_worker

import rbcp
from rbcp.data.stores import cluster, remote, waiting, workers
from rbcp.data.stores.cluster import connect, distribute
from rbcp.data.stores.files import open_streamed
from rbcp.markets import benchmark
from rbcp.support import deadline
from tests.data.stores.cases import NAMES, assert_holds, assert_same_solution, chances, returns

COUNT = 300_000
VALUES = returns(COUNT)


def uneven(values):
    return da.from_array(values, chunks=((1000, 170_000, 129_000), (3, 1)))


@pytest.fixture(scope="module")
def client():
    before = os.environ.get("MALLOC_TRIM_THRESHOLD_")
    with connect(workers=2) as client:
        yield client
    assert os.environ.get("MALLOC_TRIM_THRESHOLD_") == before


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
    processes = set(client.run(os.getpid).values())
    assert len(processes - {os.getpid()}) == 2
    connections = [each for pid in (os.getpid(), *processes) for each in psutil.Process(pid).net_connections()]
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
    assert 8 * COUNT < max(size for size, _ in gathered) < 9 * COUNT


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
    assert market._matrix.store.workers().kept
    monkeypatch.setattr(workers, "_SHARE_OF_MEMORY", 0.0)
    assert rbcp.solve(market).weights.equals(kept.weights)
    assert not market._matrix.store.workers().kept
    with dask.config.set(scheduler="threads"):
        monkeypatch.setattr(remote, "current_client", lambda: None)
        assert rbcp.solve(market).weights.equals(kept.weights)


@pytest.mark.parametrize("room", [0.4, 0.0], ids=["kept", "made anew"])
@pytest.mark.parametrize("kind", ["array", "persisted", "file"])
def test_every_kind_of_pass_gives_what_numpy_does(client, monkeypatch, tmp_path, kind, room):
    monkeypatch.setattr(workers, "_SHARE_OF_MEMORY", room)
    monkeypatch.setattr(cluster, "CHUNK_ENTRIES", 400)
    values, probabilities = VALUES[:500], chances(500)
    pd.DataFrame(values, columns=NAMES).to_parquet(tmp_path / "x.parquet", row_group_size=50)
    data = da.from_array(values, chunks=(100, 4))
    data = distribute(open_streamed(tmp_path / "x.parquet")) if kind == "file" else data
    data = data.persist() if kind == "persisted" else data
    assert_holds(rbcp.Scenarios(returns=data, probabilities=probabilities), values, probabilities)


@pytest.mark.parametrize("room", [0.4, 0.0], ids=["kept", "drawn anew"])
def test_a_pass_is_one_task_for_each_worker(client, monkeypatch, room):
    monkeypatch.setattr(workers, "_SHARE_OF_MEMORY", room)
    monkeypatch.setattr(cluster, "CHUNK_ENTRIES", 1 << 18)
    store = rbcp.sample_on_cluster(benchmark("factor", 64), 100_000)._matrix.store
    places = store.map(lambda block: (block.start, get_worker().address, get_worker().get_current_task()))
    assert [start for start, *_ in places] == list(range(0, 100_000, 4096))
    assert len({task for *_, task in places}) == len({worker for _, worker, _ in places}) == 2


def test_a_share_that_is_no_longer_wanted_ends_early(client, monkeypatch, tmp_path):
    monkeypatch.setattr(workers, "_SHARE_OF_MEMORY", 0.0)
    monkeypatch.setattr(cluster, "CHUNK_ENTRIES", 1 << 18)
    store = rbcp.sample_on_cluster(benchmark("factor", 64), 4096 * 400)._matrix.store

    def kernel(block):
        if not block.start:
            raise ZeroDivisionError
        (tmp_path / str(block.start)).touch()
        time.sleep(0.05)

    with pytest.raises(ZeroDivisionError):
        store.map(kernel)
    for address in client.nthreads():  # Each worker has one thread, which is free when this has run.
        client.submit(int, workers=[address], pure=False).result()
    assert len(list(tmp_path.iterdir())) < 150


@pytest.fixture
def gate(client, monkeypatch, tmp_path):
    """While this file exists, no worker can make a chunk of ``gated``."""
    monkeypatch.setattr(waiting, "_GRACE", 0.05)
    yield tmp_path / "gate"
    (tmp_path / "gate").unlink(missing_ok=True)


def held_by(gate):
    def hold(values=None):
        while gate.exists():
            gate.with_name("reached").touch()
            time.sleep(0.01)
        return values

    return hold


def gated(gate):
    """A market that has not been summarised, and that no worker has."""
    values = da.from_array(VALUES[:4000], chunks=(2000, 4)).map_blocks(held_by(gate), meta=np.empty((0, 0)))
    market = pickle.loads(cloudpickle.dumps(rbcp.Scenarios(returns=values)))
    assert_nothing_is_wanted(remote.current_client())
    return market


def assert_nothing_is_wanted(client):
    gc.collect()
    for _ in range(500):
        if not any(state.status == "pending" for state in list(client.futures.values())):
            return
        time.sleep(0.01)
    raise AssertionError(f"Still wanted: {list(client.futures)}")


def stop_soon(how, ready=lambda: True):
    def interrupt():
        while not ready():
            time.sleep(0.01)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    if how == "Ctrl-C":
        timer = threading.Timer(0.2, interrupt)
        timer.daemon = True
        timer.start()
    else:
        deadline._DEADLINE.set(time.perf_counter() + 0.1)


@pytest.fixture(params=["time limit", "Ctrl-C"])
def how(request):
    if request.param == "Ctrl-C" and sys.platform == "win32":
        pytest.skip("It sends a signal.")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A job in the background ignores it.
    yield request.param
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("room", [0.4, 0.0], ids=["kept", "made anew"])
def test_a_stuck_worker_does_not_hold_the_first_pass(client, monkeypatch, gate, room, how):
    monkeypatch.setattr(workers, "_SHARE_OF_MEMORY", room)
    market = gated(gate)
    gate.touch()
    if how == "Ctrl-C":
        stop_soon(how, gate.with_name("reached").exists)
    with pytest.raises(KeyboardInterrupt if how == "Ctrl-C" else rbcp.NotConvergedError) as caught:
        rbcp.solve(market, time_limit=60 if how == "Ctrl-C" else 0.1)
    assert how == "Ctrl-C" or "time limit" in str(caught.value)
    assert_nothing_is_wanted(client)
    gate.unlink()
    expected = rbcp.solve(rbcp.Scenarios(returns=VALUES[:4000])).weights
    np.testing.assert_allclose(rbcp.solve(market, time_limit=60).weights, expected, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:The risk rests on very few")
@pytest.mark.parametrize("measure", [rbcp.EVaR(0.5), rbcp.Entropic(50)], ids=["EVaR", "entropic"])
def test_a_frozen_worker_leaves_the_best_point_with_a_true_gap(client, monkeypatch, measure, how):
    monkeypatch.setattr(waiting, "_GRACE", 0.05)
    values = VALUES[:4000]
    market = rbcp.Scenarios(returns=da.from_array(values, chunks=(1000, 4)))
    processes = [psutil.Process(pid) for pid in client.run(os.getpid).values()]

    def freeze(iteration):
        if iteration.iteration == 2:
            for process in processes:
                process.suspend()
            stop_soon(how)

    try:
        with pytest.raises(rbcp.NotConvergedError, match="interrupted" if how == "Ctrl-C" else "time limit") as caught:
            rbcp.solve(market, measure, method="kelley", time_limit=60, on_iteration=freeze)
        assert_nothing_is_wanted(client)
    finally:
        for process in processes:
            process.resume()
    best, optimum = caught.value.result, rbcp.solve(rbcp.Scenarios(returns=values), measure)
    w = best.weights.to_numpy()
    assert best.status == ("interrupted" if how == "Ctrl-C" else "time_limit")
    assert best.upper_bound == pytest.approx(measure.risk(-values @ w / w.prod() ** 0.25))
    assert best.lower_bound <= optimum.upper_bound <= best.upper_bound
    assert "gap" in str(best).lower()
    assert rbcp.decompose(market, optimum.weights, measure).risk == pytest.approx(optimum.risk)


def test_solves_that_occupy_every_worker_can_still_use_the_cluster(client):
    def solve(seed):
        return rbcp.solve(rbcp.sample_on_cluster(benchmark("factor", 3), 2000, seed=seed)).weights

    for seed, future in enumerate(client.map(solve, range(2))):
        expected = rbcp.solve(benchmark("factor", 3).sample(2000, seed=seed)).weights
        np.testing.assert_allclose(future.result(timeout=120), expected, rtol=1e-4)


def test_a_result_pickles_and_its_certificate_holds(client):
    result = pickle.loads(pickle.dumps(rbcp.solve(rbcp.Scenarios(returns=uneven(VALUES)))))
    marginal = result.scenario_weights() @ -VALUES
    assert np.prod(4 * marginal) ** 0.25 == pytest.approx(result.lower_bound, rel=1e-12)


def test_an_existing_cluster_is_used_and_left_running(client):
    with connect(scheduler=client.scheduler.address) as second:
        result = assert_same_solution(rbcp.Scenarios(returns=uneven(VALUES)), VALUES)
        assert result._market._matrix.store.workers().client is second
    assert len(client.nthreads()) == 2
    assert result.scenario_weights().sum() == pytest.approx(1)  # The result outlives its client.


@pytest.mark.parametrize("room", [0.4, 0.0], ids=["kept", "drawn anew"])
def test_a_worker_killed_in_mid_pass_changes_nothing(client, monkeypatch, tmp_path, room):
    monkeypatch.setattr(workers, "_SHARE_OF_MEMORY", room)
    monkeypatch.setattr(cluster, "CHUNK_ENTRIES", 1 << 18)
    client.wait_for_workers(2)
    market = rbcp.sample_on_cluster(benchmark("hedged", 4), COUNT)
    expected, store = rbcp.solve(market), market._matrix.store

    def total(block, losses):
        if not block.start and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            psutil.Process().kill()
        return losses.sum()

    losses = store.project(np.ones(4))
    assert sum(losses.map_blocks(total)) == pytest.approx(market.to_frame().to_numpy().sum(), rel=1e-12)
    assert (tmp_path / "killed").exists()
    assert rbcp.solve(market).weights.equals(expected.weights)


@pytest.fixture
def empty():
    """A client whose cluster has no workers yet. They will be threads of this process, which start at once."""
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    settings |= {"worker_dashboard_address": "127.0.0.1:0", "protocol": "tcp://", "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(n_workers=0, threads_per_worker=2, processes=False, **settings) as local,
        connect(local.scheduler_address),
    ):
        yield local


def test_a_cluster_without_workers_is_waited_for_and_then_measured(empty, monkeypatch, caplog):
    monkeypatch.setattr(workers, "_SILENT_SECONDS", 0.01)
    monkeypatch.setattr(workers, "_SHARE_OF_MEMORY", 1e-9)
    monkeypatch.setattr(logging.getLogger("rbcp"), "filters", [lambda record: empty.scale(1) or True])
    market = rbcp.Scenarios(returns=uneven(VALUES))
    assert "no workers yet" in caplog.text
    assert market._matrix.store.workers().kept is None


def test_the_time_limit_ends_the_wait_for_workers(empty, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(remote, "current_client", lambda: None)
        with dask.config.set(scheduler="threads"):
            market = rbcp.Scenarios(returns=uneven(VALUES))
    with pytest.raises(rbcp.NotConvergedError, match="no workers yet"):
        rbcp.solve(market, time_limit=0.1)


def test_a_market_and_a_vector_outlive_a_restart(empty):
    empty.scale(1)
    market, persisted = rbcp.Scenarios(returns=uneven(VALUES)), uneven(2 * VALUES).persist()
    lost, expected, losses = (
        rbcp.Scenarios(returns=persisted),
        rbcp.solve(market),
        market._matrix.store.project(np.ones(4)),
    )
    remote.current_client().restart(wait_for_workers=False)
    empty.scale(2)  # Workers without a nanny do not come back by themselves.
    np.testing.assert_allclose(losses.gather(), VALUES.sum(axis=1), atol=1e-15)
    assert rbcp.solve(market).weights.equals(expected.weights)
    with pytest.raises(rbcp.InputError, match="lost the scenarios"):
        rbcp.solve(lost)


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
