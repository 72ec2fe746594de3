"""The verdict on what rbcp returned or raised. The checks use none of rbcp's mathematics."""

import contextlib
import dataclasses
import functools
import signal
import time
import traceback
import warnings

import numpy as np

import rbcp
from gauntlet.calls import call
from gauntlet.interrupts import interrupted
from gauntlet.judge.budgeting import check_budgeted
from gauntlet.judge.failure import Failure, require
from gauntlet.judge.portfolios import check_decomposition, check_inverse_risk, check_optimum
from gauntlet.judge.precision import check_no_worse, tol_within_reach
from gauntlet.judge.refusals import check_infeasible, check_no_solution
from gauntlet.judge.stopped import check_interrupted, check_stopped
from gauntlet.unworkable import reasons

TIME_LIMIT = 5.0
PASSES = ("certified", "refuted", "unchecked", "precision", "declined", "estimated", "root", "stopped")


class Overran(BaseException):
    """Not an Exception, which the code under test might swallow."""


@contextlib.contextmanager
def cpu_limit(seconds):
    """End a call that ignores its time limit, or takes none. Windows has no such timer."""
    if seconds is None or not hasattr(signal, "setitimer"):
        yield
        return

    def ring(*_):
        raise Overran

    before = signal.signal(signal.SIGPROF, ring)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def judge(case, time_limit=TIME_LIMIT):
    """The verdict, the evidence, and what rbcp returned or raised.

    rbcp's time limit is on the clock. A failure that a busy machine may have cut short gets those seconds of CPU.
    """
    clock, cpu = time.perf_counter(), time.process_time()
    judged = attempt(case, time_limit, time_limit)
    clock, cpu = time.perf_counter() - clock, time.process_time() - cpu
    if judged[0] not in PASSES and time_limit and cpu < 0.8 * time_limit < clock:
        return attempt(case, time_limit, time_limit * min(clock / cpu, 10))
    return judged


def attempt(case, time_limit, on_the_clock):
    outcome, run = None, functools.partial(call, case, on_the_clock)
    try:
        with warnings.catch_warnings(record=True) as caught, cpu_limit(time_limit and 3 * time_limit):
            warnings.simplefilter("always")
            try:
                outcome = run() if case.ctrl_c is None else interrupted(run, case.ctrl_c)
            except Exception as error:
                outcome = error
    except Overran:
        return "overran", f"still running after {3 * time_limit:g} s of CPU", None
    verdict, evidence = verdict_on(case, outcome, time_limit)
    for w in caught:
        if verdict in PASSES and issubclass(w.category, RuntimeWarning):
            return "warning", f"{w.message} at {w.filename}:{w.lineno}", outcome
    return verdict, evidence, outcome


def verdict_on(case, outcome, time_limit=None):
    """The verdict and the evidence."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return check(case, outcome, time_limit), ""
    except Failure as failure:
        return failure.args
    except Exception as error:  # In a method of the result, or in the judge: either way the case has not passed.
        return "crash", located(error)


def check(case, outcome, time_limit):
    if case.ctrl_c is not None:
        return check_interrupted(case, outcome, time_limit)
    if words := reasons(case):
        declined = isinstance(outcome, rbcp.InputError) and any(word in str(outcome) for word in words)
        require(declined, "not-declined", f"no InputError with one of {words}: {outcome!r}")
        return "declined"
    if isinstance(outcome, rbcp.NoSolutionError):
        return check_no_solution(case, outcome)
    if isinstance(outcome, rbcp.InfeasibleError):
        return check_infeasible(case, outcome)
    if isinstance(outcome, rbcp.NotConvergedError):
        if "max_iterations" in case.options and "iteration limit" in str(outcome):
            return check_stopped(case, outcome, time_limit)
        stall, tol = tol_within_reach(case, outcome)
        verdict, evidence, answer = judge(dataclasses.replace(case, options=case.options | {"tol": tol}), time_limit)
        require(verdict == "certified", "wrong-precision", f"at the advised tol={tol:g}: {verdict} {evidence}")
        check_no_worse(case, answer, outcome.result, tol)
        return stall
    if isinstance(outcome, Exception):
        raise Failure("refused" if isinstance(outcome, rbcp.Error) else "crash", located(outcome))
    if case.budgeting:
        return check_budgeted(case, outcome)
    checks = {"decompose": check_decomposition, "inverse_risk": check_inverse_risk}
    return checks.get(case.task, check_optimum)(case, outcome)


def located(error):
    frames = traceback.extract_tb(error.__traceback__)
    return f"{error!r} at {frames[-1].filename}:{frames[-1].lineno}" if frames else repr(error)
