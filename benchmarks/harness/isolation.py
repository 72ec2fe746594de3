"""Runs a competitor in a process of its own, which is killed at a limit on time or memory."""

import multiprocessing
import os
import time
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, Self

import numpy as np
import psutil

from benchmarks.harness.evaluator import Task
from benchmarks.harness.measuring import ResidentPeak, best_time
from benchmarks.harness.peers import PEERS
from rbcp.arrays import Array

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


def _serve(connection: Connection) -> None:
    warnings.simplefilter("ignore")
    silence = os.open(os.devnull, os.O_WRONLY)
    os.dup2(silence, 1)
    warm = set()
    while True:
        name, solve, task = connection.recv()
        if (name, task.measure) not in warm:  # Imports and first calls are nobody's solve time.
            warm.add((name, task.measure))
            attempt(solve, Task(np.random.default_rng(0).normal(size=(40, 2)), task.measure, 0.8))
        connection.send(attempt(solve, task, started=lambda: connection.send(None)))


class Isolated:
    """The process lives from one solve to the next. Its successors are forked with the peers already imported."""

    def __init__(self) -> None:
        forking = "forkserver" in multiprocessing.get_all_start_methods()
        self.context: Any = multiprocessing.get_context("forkserver" if forking else "spawn")
        if forking:
            modules = {module for peer in PEERS.values() for module in peer.modules}
            self.context.set_forkserver_preload([__name__, "benchmarks.harness.contest", *sorted(modules)])
        self.process: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def run(self, name: str, solve: Solver, task: Task, limit: float) -> Outcome:
        if self.process is None:
            self.connection, theirs = self.context.Pipe()
            self.process = self.context.Process(target=_serve, args=(theirs,), daemon=True)
            self.process.start()
            theirs.close()
        try:
            self.connection.send((name, solve, task))
            if not self.connection.poll(_WARM_UP_SECONDS):
                raise EOFError
            self.connection.recv()
            outcome = self._wait(limit)
        except (EOFError, OSError, psutil.Error):
            self._stop()
            return Outcome("failed: its process died")
        return outcome

    def _wait(self, limit: float) -> Outcome:
        watched, began = psutil.Process(self.process.pid), time.perf_counter()
        before, room = watched.memory_info().rss, psutil.virtual_memory().available / 2
        most = 0
        while not self.connection.poll(0.05):
            most = max(most, watched.memory_info().rss - before)
            seconds = time.perf_counter() - began
            if seconds > limit or most > room:
                self._stop()
                return Outcome(MEMORY_LIMIT if most > room else TIME_LIMIT, min(seconds, limit), most / 1e6)
        return self.connection.recv()

    def _stop(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.join()
            self.connection.close()
            self.process = None
