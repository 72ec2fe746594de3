"""A solve leaves the threads of the caller's BLAS as it found them."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from rbcp.support import blas
from rbcp.support.threads import in_own_thread, single_threaded_blas, thread_map, threaded_blas


def counts():
    found = [library for library in threadpool_info() if library["user_api"] == "blas"]
    return {library["num_threads"] for library in found if library.get("threading_layer") != "disabled"}


@pytest.fixture
def three_threads():
    """As if the process had begun with three: no thread is inside a limit of threadpoolctl."""
    if not blas.libraries() or any(library.per_thread for library in blas.libraries()):
        pytest.skip("This BLAS has no setting for the whole process.")
    original = threadpool_limits(3, "blas")
    with threadpool_limits(3, "blas"):
        pass
    yield
    with original:
        pass


@pytest.mark.usefixtures("three_threads")
def test_the_last_holder_restores_what_the_first_lowered():
    first, second = single_threaded_blas(), single_threaded_blas()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        assert one.submit(first.__enter__).result() == other.submit(second.__enter__).result() == 3
        one.submit(first.__exit__, None, None, None).result()
        assert counts() == {1}
        other.submit(second.__exit__, None, None, None).result()
        assert counts() == {3}


@pytest.mark.usefixtures("three_threads")
def test_a_callers_limit_works_in_any_thread_afterwards():
    def limited():
        with threadpool_limits(2, "blas"):
            return counts()

    with single_threaded_blas():
        pass
    assert in_own_thread(limited) == {2}


@pytest.mark.usefixtures("three_threads")
def test_a_factorisation_can_have_the_threads_back():
    with single_threaded_blas(), single_threaded_blas():
        with threaded_blas():
            assert counts() == {3}
        assert counts() == {1}
    assert counts() == {3}


@pytest.mark.usefixtures("three_threads")
def test_a_blas_without_threads_does_not_set_the_number(monkeypatch):
    pytest.importorskip("scs")
    monkeypatch.setattr(blas, "libraries", blas.libraries.__wrapped__)
    with single_threaded_blas() as threads:
        assert threads == 3


def test_a_limit_for_each_thread_is_set_and_undone_in_each(monkeypatch):
    limits = threading.local()  # As in MKL, where 0 means that the thread follows the process.

    def set_local(count):
        before, limits.count = getattr(limits, "count", 0), count
        return before

    mkl = SimpleNamespace(
        internal_api="mkl",
        dynlib=SimpleNamespace(MKL_Set_Num_Threads_Local=set_local),
        get_num_threads=lambda: getattr(limits, "count", 0) or 2,
        set_num_threads=set_local,
    )
    monkeypatch.setattr(blas, "libraries", lambda: [blas.library_of(mkl)])
    together = threading.Barrier(2)

    def seen(_):
        together.wait(60)
        return mkl.get_num_threads()

    assert thread_map(seen, range(2)) == [1, 1]
    assert limits.count == 0


@pytest.mark.parametrize(
    ("environment", "allowed"),
    [({"OMP_NUM_THREADS": "5,2"}, 5), ({"OMP_NUM_THREADS": "5", "VECLIB_MAXIMUM_THREADS": "7"}, 7)],
)
def test_a_blas_that_is_not_found_follows_the_environment(monkeypatch, environment, allowed):
    monkeypatch.setattr(blas, "libraries", list)
    monkeypatch.setattr(os, "environ", environment)
    with single_threaded_blas() as threads:
        assert threads == allowed


def test_ctrl_c_stops_what_runs_in_its_own_thread():
    stopped = threading.Event()

    def work():
        signal.raise_signal(signal.SIGINT)
        stopped.wait(60)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            in_own_thread(work, stopped.set)
    finally:
        signal.signal(signal.SIGINT, before)
    assert stopped.is_set()
