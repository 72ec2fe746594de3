import multiprocessing
import os
import threading

import numpy as np
import pytest

import rbcp
from benchmarks.harness import contest, evaluator, isolation
from benchmarks.harness.evaluator import Task
from benchmarks.harness.isolation import Outcome, attempt
from benchmarks.harness.peers import PEERS, Peer
from benchmarks.harness.targets import verdict

TASK = Task(np.random.default_rng(0).normal(size=(2000, 3)) * [1, 2, 3])


def test_the_evaluator_knows_risks_that_can_be_checked_by_hand():
    losses = np.arange(1.0, 11.0)
    assert evaluator.risk(losses, "ES", 0.75) == pytest.approx(9.2)
    assert evaluator.risk(losses, "EVaR", 0.95) == pytest.approx(10)
    assert evaluator.risk(losses, "EVaR", 0.5) == pytest.approx(rbcp.EVaR(0.5).risk(losses), rel=1e-11)
    assert evaluator.risk(np.array([0.0, 0.0, 1.0, 0.0]), "sqrt", 0.95) == pytest.approx(0.5)


def test_the_evaluator_sees_wrong_weights():
    result = contest.solve(TASK)
    weights = result.weights.to_numpy()
    assert abs(evaluator.gap(TASK, 7 * weights, result.lower_bound)) <= 1e-9
    assert evaluator.gap(TASK, weights * [1.02, 1, 1], result.lower_bound) > 1e-5
    assert evaluator.gap(TASK, weights * [0, 1, 1], result.lower_bound) == 1


def test_a_failure_is_an_outcome():
    def failing(task):
        raise RuntimeError("Solver gave up. Try another.")

    assert attempt(failing, TASK).status == "failed: Solver gave up"


def test_a_process_is_killed_at_its_limit_and_replaced(monkeypatch):
    def solve(task):
        if task.unequal:
            threading.Event().wait()
        if task.level == 0.5:
            os._exit(1)
        return task.budgets, "solved"

    monkeypatch.setattr(isolation, "_context", lambda: multiprocessing.get_context("fork"))
    process = isolation.Isolated(solve)
    try:
        assert process.run(Task(TASK.returns, unequal=True), 0.1).status == "time limit"
        assert process.run(Task(TASK.returns, level=0.5), 60).status == "failed: its process died"
        assert process.run(TASK, 60).weights == pytest.approx(TASK.budgets)
    finally:
        process.stop()


def test_limits_and_absent_peers_stay_in_the_table(monkeypatch):
    monkeypatch.setitem(PEERS, "MOSEK", Peer(PEERS["MOSEK"].solve, ("a_package_that_is_absent",)))
    with contest.Contest(limit=1) as race:
        monkeypatch.setattr(race.processes["SCS"], "run", lambda task, limit: Outcome("time limit", limit))
        statuses = [[row["status"] for row in race.rows(TASK, ["SCS", "MOSEK"], series)] for series in "aab"]
    assert statuses[0] == statuses[2] == ["converged", "time limit", "not installed"]
    assert statuses[1][1].startswith("skipped")


def test_a_target_is_met_only_by_a_solve_that_converged():
    cases = [(4, "converged"), (6, "converged"), (4, "stalled"), (None, "converged")]
    assert [verdict(figure, 5, status)["met"] for figure, status in cases] == ["yes", "no", "no: stalled", "unknown"]
