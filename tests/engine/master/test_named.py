"""Solvers by name, and the limits of time and patience inside a solver."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile

import numpy as np
import psutil
import pytest

import rbcp
from rbcp.engine.master import highs
from rbcp.engine.master.certificate import certify
from rbcp.engine.master.solvers import make_solver
from rbcp.engine.master.solvers.pyomo_call import PyomoCall
from rbcp.support.deadline import time_limited
from tests.engine.checks import QUIET, recomputed_gap, simulated
from tests.engine.master.test_master import small_master

pytestmark = QUIET
LOSSES = simulated("hedged", 4, 300)
INSTALLED = [
    pytest.param(name, marks=pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed"))
    for name, program in [("glpk", "glpsol"), ("cbc", "cbc")]
]


@pytest.mark.parametrize("name", INSTALLED)
def test_an_external_solver_certifies_a_gap_within_its_tolerances(name):
    result = rbcp.solve(rbcp.Scenarios(losses=LOSSES), method="kelley", solver=name, tol=1e-5, time_limit=99.5)
    assert recomputed_gap(result, LOSSES) <= 1e-5


@pytest.mark.parametrize("name", INSTALLED)
def test_a_solver_at_the_limit_of_its_tolerances_stalls_after_few_calls(name, monkeypatch):
    calls, solve = [], PyomoCall.solve
    monkeypatch.setattr(PyomoCall, "solve", lambda *args: calls.append(1) or solve(*args))
    with pytest.raises(rbcp.NotConvergedError, match="stopped closing") as caught:
        rbcp.solve(rbcp.Scenarios(losses=simulated("hedged", 6, 500)), method="kelley", solver=name, tol=1e-12)
    assert caught.value.result.status == "stalled"
    assert caught.value.result.gap < 1e-6
    assert len(calls) < 150
    assert caught.value.result.iterations < 60


@pytest.fixture
def executable(tmp_path, monkeypatch):
    """Makes a shell script with AMPL's interface, on the PATH. Pyomo's own files go to ``tmp_path / "files"``."""
    if os.name != "posix":
        pytest.skip("The mock is a shell script.")
    (tmp_path / "files").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "files"))
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def make(body):
        path = tmp_path / "mocksolver"
        path.write_text(f'#!/bin/sh\nif [ "$1" = -v ]; then echo "mock 1.0"; exit; fi\n{body}\n')
        path.chmod(0o755)
        return path

    return make


def solve_small(name):
    master = small_master()
    return master, make_solver(name, master).solve(certify(master, np.array([1.0, 0.0])), 1e-10)


@pytest.mark.parametrize("form", ["{0.name}", "{0}", "asl:{0}"])
def test_an_ampl_executable_is_accepted_by_name_or_path(executable, form):
    # The solution of the small master in AMPL's format: four rows without duals, and four variables.
    solution = r"mock\n\nOptions\n3\n1\n1\n0\n4\n0\n4\n4\n1\n1\n4\n2\nobjno 0 0\n"
    master, answer = solve_small(form.format(executable(f'printf "{solution}" > "${{1%.nl}}.sol"')))
    assert answer.point.tolist() == [1, 1]
    assert certify(master, answer.multipliers).lower_bound == pytest.approx(4)


def test_a_program_that_is_no_solver_is_explained(executable):
    with pytest.raises(rbcp.InputError, match="could solve neither"):
        solve_small(executable("exit 3").name)


def is_running(tmp_path):
    return psutil.pid_exists(int((tmp_path / "pid").read_text()))


def test_the_time_limit_ends_an_executable(executable, tmp_path):
    path = executable(f'echo $$ > "{tmp_path}/pid"; exec sleep 600')
    with pytest.raises(rbcp.NotConvergedError, match="time limit"):
        rbcp.solve(rbcp.Scenarios(losses=LOSSES), solver=path.name, time_limit=1)
    assert not is_running(tmp_path)
    assert not list((tmp_path / "files").iterdir())


def test_ctrl_c_ends_an_executable(executable, tmp_path):
    path = executable(f'echo $$ > "{tmp_path}/pid"; sleep 0.2; kill -INT $PPID; exec sleep 600')
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(rbcp.NotConvergedError, match="interrupted"):
            rbcp.solve(rbcp.Scenarios(losses=LOSSES), solver=path.name)
    finally:
        signal.signal(signal.SIGINT, before)
    assert not is_running(tmp_path) or psutil.Process(int((tmp_path / "pid").read_text())).wait(5) is not None
    assert not list((tmp_path / "files").iterdir())


def test_highs_stops_when_the_time_is_up(monkeypatch):
    matrix = np.random.default_rng(0).random((60, 60))
    programme = -np.ones(60), (np.zeros(60), np.ones(60)), matrix, (np.zeros(60), np.ones(60))
    with time_limited(0):
        assert highs.solve_highs(*programme) is not None
        monkeypatch.setattr(highs, "_GRACE", 0.0)
        assert highs.solve_highs(*programme) is None


def test_a_caller_may_choose_the_threads_of_highs_afterwards():
    script = """
import highspy, rbcp, warnings
from scipy.optimize import linprog
warnings.simplefilter("ignore")
market = rbcp.markets.benchmark("factor", 3).sample(200)
for _ in range(2):
    for solver in ("highs", "appsi_highs"):
        rbcp.solve(market, method="kelley", solver=solver, tol=1e-2, constraints=[rbcp.WeightBounds(upper=0.4)])
    own = highspy.Highs()
    own.silent()
    own.setOptionValue("threads", 3)
    own.minimize(own.addVariable(1, 2))
    assert own.getModelStatus() == highspy.HighsModelStatus.kOptimal
    assert linprog([1], options={"threads": 3}).success
"""
    subprocess.run([sys.executable, "-c", script], check=True)
