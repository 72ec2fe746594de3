"""Running tasks, in this process or in several.

Tasks do not depend on the number of processes and come back in order, so neither do results. The
processes are loky's: they do not run the main module again, and are sent lambdas and closures by value.
"""

import multiprocessing
import pickle
import signal
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future

from rbcp.backtesting.account import Decision
from rbcp.backtesting.decisions import Task
from rbcp.errors import Error, InputError
from rbcp.support.threads import single_threaded_blas

# Starting a process and importing the solvers in it takes a second or two, which a short run would not repay.
TRIAL_SECONDS = 1.5
WORTHWHILE_SECONDS = 5.0

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Labelled = tuple[str, Decision]


def run_tasks(tasks: Sequence[Task], workers: int | None) -> Generator[Labelled, None, None]:
    """Every decision with the label of its strategy, each strategy's in date order.

    Without a number of ``workers``, processes start only once the work shows that they will pay, and a
    user's function stays here: it may keep state from one date to the next.
    """
    if workers is None:
        yield from _here([task for task in tasks if task.strategy.own])
        workers = _cores()
        tasks = yield from _trial([task for task in tasks if not task.strategy.own], workers)
    elif workers > 1 and (fault := _unsendable(tasks)):
        raise InputError(f"{fault} Use workers=1, or open files and connections inside the function.")
    if min(workers, len(tasks)) > 1:
        yield from _elsewhere(tasks, min(workers, len(tasks)))
    else:
        yield from _here(tasks)


def _here(tasks: Sequence[Task]) -> Iterator[Labelled]:
    return ((task.label, decision) for task in tasks for decision in task)


def _cores() -> int:
    import joblib

    if multiprocessing.current_process().daemon:
        return 1
    with single_threaded_blas() as threads:
        return min(threads, joblib.cpu_count())


def _trial(tasks: Sequence[Task], workers: int) -> Generator[Labelled, None, Sequence[Task]]:
    """Work here while that is the quicker way, and return the tasks that are left."""
    began, left = time.perf_counter(), sum(len(task.slots) for task in tasks)
    for position, task in enumerate(tasks):
        if workers == 1 or len(task.slots) == left or task.whole:
            yield from _here([task])
        else:
            # A task that is given up is done again from its start, so its decisions are held back until it ends.
            done, started = [], time.perf_counter()
            for decision in task:
                done.append((task.label, decision))
                now = time.perf_counter()
                if len(done) == 1:
                    started = now  # The first date pays for imports, and says little of the others.
                elif now - began > TRIAL_SECONDS and left * (now - started) / (len(done) - 1) > WORTHWHILE_SECONDS:
                    if not _unsendable(tasks[position:]):
                        return tasks[position:]
                    workers = 1
            yield from done
        left -= len(task.slots)
    return []


def _unsendable(tasks: Sequence[Task]) -> str | None:
    from joblib.externals.loky.backend.reduction import dumps

    for task in {task.label: task for task in tasks}.values():
        try:
            dumps((task.strategy, task.mandate))
        except (pickle.PicklingError, TypeError, AttributeError, RuntimeError, ValueError) as exc:
            return f"The strategy {task.label!r} cannot be sent to another process: {exc}."
    return None


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _decide(task: Task) -> list[Labelled]:
    return list(_here([task]))


def _elsewhere(tasks: Sequence[Task], workers: int) -> Iterator[Labelled]:
    from joblib.externals.loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(workers, initializer=_leave_interrupts_to_parent, env=_ONE_THREAD)
    pending: deque[Future[list[Labelled]]] = deque()
    try:
        for task in tasks:
            pending.append(pool.submit(_decide, task))
            # A short queue keeps every process busy without copies of all the windows in memory.
            if len(pending) > 2 * workers:
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()
    except BrokenExecutor as exc:
        raise Error(
            "A worker process ended abruptly, perhaps for lack of memory. Use fewer workers, or workers=1 "
            "(--workers 1) to stay in this process."
        ) from exc
    finally:
        # loky's own thread crashes if it is stopped with a task that it has not yet taken up. It has room for all.
        deadline = time.monotonic() + 1
        while not all(future.running() or future.done() for future in pending) and time.monotonic() < deadline:
            time.sleep(0.005)
        pool.shutdown(kill_workers=True)
