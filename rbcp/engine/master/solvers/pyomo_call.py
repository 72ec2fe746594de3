"""Finding a solver in Pyomo's factory, and calling it within the time limit."""

import inspect
import logging
import math
import subprocess
import time
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tempfiles import TempfileManager

from rbcp.engine.master.highs import run_apart
from rbcp.errors import InputError
from rbcp.support.deadline import seconds_left
from rbcp.support.threads import PYOMO_LOCK


class PyomoCall:
    """A registered solver, ``interface:solver``, or the name or path of an AMPL executable."""

    def __init__(self, name: str) -> None:
        self._name, self._longest = name, 0.0
        with PYOMO_LOCK, LoggingIntercept(module="pyomo", level=logging.WARNING):  # An unknown name logs a traceback.
            try:
                self._solver: Any = pyo.SolverFactory(name)
                available = self._solver.available(exception_flag=False)
            except Exception:  # A program that is no solver fails in any way when it is asked for its version.
                available = False
        if not available:
            raise InputError(
                f"The solver {name!r} is neither 'dual', 'ipopt' nor 'highs', nor an installed Pyomo solver, "
                "nor an AMPL executable on the PATH. The command 'pyomo help --solvers' lists Pyomo's."
            )
        parameters = inspect.signature(self._solver.solve).parameters.values()
        self._timed = any(each.name == "timelimit" or each.kind is each.VAR_KEYWORD for each in parameters)

    def solve(self, model: Any) -> bool:
        """Load the optimum into the model, or say that there is none."""
        # Each master is much like the one before, so a solver that takes far longer is cycling.
        limit = min(seconds_left(), 5 + 20 * self._longest if self._longest else math.inf)
        options: dict[str, Any] = {"load_solutions": False}
        if self._timed and limit < 1e6:
            options["timelimit"] = math.ceil(max(limit, 1))  # GLPK takes whole seconds only.
        with PYOMO_LOCK:
            began = time.perf_counter()
            if "highs" in self._name:
                results = run_apart(lambda: self._run(model, options))
            else:
                results = self._run(model, options)
        if results is None or not pyo.check_optimal_termination(results):
            return False
        self._longest = max(self._longest, time.perf_counter() - began)
        model.solutions.load_from(results)
        return True

    def _run(self, model: Any, options: dict[str, Any]) -> Any:
        ours = TempfileManager.push()
        try:
            return self._solver.solve(model, **options)
        except subprocess.TimeoutExpired:  # Pyomo has ended an executable that ran past its limit.
            return None
        finally:
            while TempfileManager.pop() is not ours:  # After an error or Ctrl-C, Pyomo leaves its files behind.
                pass
