import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest
from pandas.testing import assert_frame_equal

import rbcp
from rbcp.backtesting import spreading
from tests.backtesting.histories import daily_returns

RETURNS = daily_returns(540)


@pytest.mark.filterwarnings("ignore::rbcp.DataWarning")
def test_results_do_not_depend_on_the_number_of_processes(monkeypatch):
    halted = RETURNS.copy()
    halted.iloc[[100, 101, 514, 515, 516], 1] = float("nan")

    def run(workers):
        strategies = ["risk-budgeting", "grp", lambda past: [0.25] * (4 if past.iloc[-1, 0] > 0 else 3)]
        settings = {"window": 500, "rebalance": 1, "threshold": 0.01, "lag": 1, "volatility": 0.2}
        return rbcp.backtest([*strategies, slowly], returns=halted, workers=workers, **settings)

    def slowly(past, holdings):
        return 0.5 * holdings + 0.1

    results = [run(1), run(2)]
    # Left to itself, this run gives up its first task half way and starts processes.
    for name, value in {"TRIAL_SECONDS": 0, "WORTHWHILE_SECONDS": 0, "_cores": lambda: 2}.items():
        monkeypatch.setattr(spreading, name, value)
    sent, elsewhere = [], spreading._elsewhere
    monkeypatch.setattr(spreading, "_elsewhere", lambda tasks, count: sent.extend(tasks) or elsewhere(tasks, count))
    results.append(run(None))
    assert {task.label for task in sent} == {"risk-budgeting", "grp"}
    assert len(results[0].failures)
    for other in results[1:]:
        for table in ("returns", "turnover", "gaps", "failures", "warnings"):
            assert_frame_equal(getattr(other, table), getattr(results[0], table), check_exact=True)


SCRIPT = """
import os, pathlib, time, numpy, rbcp
print("started", flush=True)
parent = os.getpid()
def mark(past):
    pathlib.Path(f"{os.getpid()}.pid").touch()
    time.sleep(PAUSE)
    return {0: float(os.getpid() != parent)}
returns = numpy.zeros((400, 100))  # Many tasks, each larger than a pipe.
result = rbcp.backtest(lambda past: mark(past), returns=returns, window=99, rebalance=1, periods_per_year=12, workers=2)
print(result.weights["lambda"][0].min())
"""


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT.replace("PAUSE", "0"))
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=90)
    assert (done.stdout, done.stderr) == ("started\n1.0\n", "")


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_ends_the_workers_of_a_session_without_a_file(tmp_path):
    """As in a notebook, the strategy lives in a main module that no worker could import."""
    process = subprocess.Popen(
        [sys.executable, "-c", SCRIPT.replace("PAUSE", "600")],
        cwd=tmp_path,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        deadline = time.monotonic() + 90
        while len(marks := list(tmp_path.glob("*.pid"))) < 2 and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert errors.endswith("KeyboardInterrupt\n")
    assert errors.count("Traceback") == 1
    assert [psutil.pid_exists(int(mark.stem)) for mark in marks] == [False, False]


def test_a_worker_that_dies_is_reported():
    with pytest.raises(rbcp.Error, match="ended abruptly"):
        rbcp.backtest(lambda past: os._exit(1), returns=RETURNS, window=500, rebalance=1, workers=2)


def test_a_function_that_cannot_be_sent_is_named():
    lock = threading.Lock()
    with pytest.raises(rbcp.InputError, match=r"'locked' cannot be sent.*workers=1"):
        rbcp.backtest({"locked": lambda past: lock}, returns=RETURNS, window=500, rebalance=1, workers=2)
