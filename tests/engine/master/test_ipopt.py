"""Ipopt calls back into Python, where Ctrl-C can come at any time."""

import _thread
import signal
import time

import numpy as np
import pytest

import rbcp
from rbcp.engine.master.solvers import ipopt

MARKET = rbcp.Scenarios(losses=np.random.default_rng(0).normal(size=(1000, 4)))


@pytest.fixture(autouse=True)
def open_to_ctrl_c():
    """A shell ignores it for a job in the background."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("callback", ["jacobianstructure", "hessianstructure", "intermediate"])
@pytest.mark.parametrize("call", [1, 2, 3])
def test_ctrl_c_in_a_callback_is_reported_and_harms_nothing(monkeypatch, callback, call):
    plain, calls = getattr(ipopt._Callbacks, callback), []

    def interrupted(*arguments):
        calls.append(callback)
        if len(calls) == call:
            _thread.interrupt_main()
            time.sleep(0.01)
        return plain(*arguments)

    monkeypatch.setattr(ipopt._Callbacks, callback, interrupted)
    with pytest.raises(KeyboardInterrupt) as stopped:
        rbcp.solve(MARKET, method="kelley", solver="ipopt")
    assert stopped.value.result.status == "interrupted"
    assert rbcp.solve(MARKET, solver="ipopt").upper_bound == pytest.approx(rbcp.solve(MARKET).upper_bound, rel=2e-9)
