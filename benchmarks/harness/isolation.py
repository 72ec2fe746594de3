"""Runs a competitor in a process of its own, which is killed at a limit on time or memory."""

import multiprocessing
import os
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np
import psutil

from benchmarks.harness.evaluator import Task
from benchmarks.harness.measuring import ResidentPeak, best_time
from benchmarks.harness.peers import PEERS
from rbcp.support.arrays import Array

Solver = Callable[[Task], tuple[Array | None, str]]

TIME_LIMIT, MEMORY_LIMIT = "time limit", "memory limit"
_WARM_UP_SECONDS = 120.0


class Outcome(NamedTuple):
    status: str
    seconds: float | None = None
    megabytes: float | None = None
    weights: Array | None = None


def attempt(solve: Solver, task: Task, started: Callable[[], object] = lambda: None) -> Outcome:
    """One solve, whose failure is an outcome like any other. A very short one is repeated, and the best time kept."""
    peak = ResidentPeak()
    started()
    began = time.perf_counter()
    try:
        exposures, status = solve(task)
    except Exception as exc:
        reason = (str(exc).strip() or type(exc).__name__).splitlines()[0].split(". ")[0]
        return Outcome(f"failed: {reason[:60]}", time.perf_counter() - began, peak.megabytes())
    seconds, megabytes = time.perf_counter() - began, peak.megabytes()
    if seconds < 0.05:
        seconds = min(seconds, best_time(lambda: solve(task), repeats=2, enough=0.02)[0])
    return Outcome(status, seconds, megabytes, None if exposures is None else exposures / np.sum(exposures))


def warm_up(solve: Solver, measure: str) -> None:
    """Imports and first calls are nobody's solve time."""
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        solve(Task(np.random.default_rng(0).normal(size=(30, 2)), measure, 0.8))


def _serve(solve: Solver, rehearsal: Solver, connection: Connection) -> None:
    warnings.simplefilter("ignore")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    warm = set()
    while True:
        task = connection.recv()
        if task.measure not in warm:
            warm.add(task.measure)
            warm_up(rehearsal, task.measure)
        connection.send(attempt(solve, task, started=lambda: connection.send(None)))


def _context() -> Any:
    """Where it can be, a process is forked from one that has already imported the peers."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    modules = sorted({module for peer in PEERS.values() for module in peer.modules})
    context.set_forkserver_preload(["benchmarks.harness.contest", "highspy", "pyomo.environ", *modules])
    return context


class Isolated:
    """One competitor's process. It lives from one solve to the next, until it meets a limit or ``stop``."""

    def __init__(self, solve: Solver, rehearsal: Solver | None = None) -> None:
        self.solvers = solve, rehearsal or solve
        self.process: Any = None

    def run(self, task: Task, limit: float) -> Outcome:
        if self.process is None:
            context = _context()
            self.connection, theirs = context.Pipe()
            self.process = context.Process(target=_serve, args=(*self.solvers, theirs), daemon=True)
            self.process.start()
            theirs.close()
        try:
            self.connection.send(task)
            if not self.connection.poll(_WARM_UP_SECONDS):
                raise EOFError
            self.connection.recv()
            return self._wait(limit)
        except (EOFError, OSError, psutil.Error):
            self.stop()
            return Outcome("failed: its process died")

    def _wait(self, limit: float) -> Outcome:
        watched, began = psutil.Process(self.process.pid), time.perf_counter()
        before, room = watched.memory_info().rss, psutil.virtual_memory().available / 2
        most = 0
        while not self.connection.poll(0.05):
            most = max(most, watched.memory_info().rss - before)
            seconds = time.perf_counter() - began
            if seconds > limit or most > room:
                self.stop()
                return Outcome(MEMORY_LIMIT if most > room else TIME_LIMIT, min(seconds, limit), most / 1e6)
        return self.connection.recv()

    def stop(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.join()
            self.connection.close()
            self.process = None
