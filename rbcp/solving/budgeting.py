"""``solve``: check the arguments, run a method, and report what it found."""

import importlib
import numbers
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rbcp.data.assets import ByAsset, Market, finite_by_asset
from rbcp.data.checks import check_count
from rbcp.engine.attempts import persevere
from rbcp.engine.limits import Constraint, LimitsUnmet, NoExposure, NotProportional
from rbcp.engine.problem import BudgetSlack, Method, RiskNotPositive, Settings
from rbcp.errors import InputError
from rbcp.mandate.budgets import Budgets
from rbcp.results.result import Decomposition, Result
from rbcp.risk.measure import RiskMeasure, Traits, check_number
from rbcp.solving.decomposition import check_measure
from rbcp.solving.outcome import report
from rbcp.solving.refusals import no_exposure, no_shares, no_solution, not_proportional
from rbcp.solving.stating import check_constraints, check_stated, state_problem
from rbcp.support.arrays import Array
from rbcp.support.deadline import time_limited
from rbcp.support.progress import Iteration, Status
from rbcp.support.threads import single_threaded_blas

# A method's module is imported only when it is asked for.
METHODS = {
    "auto": ("cutting_planes", "Tuned"),
    "kelley": ("cutting_planes", "Kelley"),
    "rockafellar-uryasev": ("cutting_planes", "RockafellarUryasev"),
    "newton": ("closed_form.newton", "Newton"),
    "fixed-point": ("closed_form.fixed_point", "FixedPoint"),
    "root": ("closed_form.root", "Root"),
    "sgd": ("sgd", "SGD"),
}
# A run that stalls at a larger gap has not shown that there is an answer.
_UNSURE = 1e-2


def solve(
    market: Market | Any,
    measure: RiskMeasure | str | None = None,
    budgets: Budgets | ByAsset | None = None,
    *,
    constraints: Sequence[Constraint] = (),
    signs: ByAsset | str | None = None,
    proportional: bool = False,
    normalise: str = "net",
    method: str | Method = "auto",
    solver: str = "auto",
    tol: float = 1e-9,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    start: Decomposition | ByAsset | None = None,
    on_iteration: Callable[[Iteration], object] | None = None,
) -> Result:
    """The portfolio in which each asset carries its budgeted share of the risk.

    It solves ``minimise risk(v) subject to sum(budgets * log(v)) >= 0`` and returns ``v / sum(v)``.

    Args:
        market: ``Scenarios`` or ``Moments``; for ``method="sgd"``, a model or a function that draws scenarios.
        measure: by default ``ExpectedShortfall(0.95)`` for scenarios and ``Volatility()`` for moments.
            A spelling such as ``"es:0.95"`` stands for its measure.
        budgets: shares of the risk on any scale, in column order or by name. None is parity.
            ``GroupBudgets`` and ``FactorBudgets`` give them to groups and to factors.
        constraints: limits on the final weights. When one binds, the budgets cannot all be met.
        signs: 1 for an asset held long, -1 for one held short. Under ``FactorBudgets``, ``"free"`` leaves them open.
        proportional: for Richard and Roncalli's portfolio, in which assets that no constraint names keep their
            relative shares.
        normalise: ``"net"`` for weights that sum to 1, or ``"gross"`` for absolute weights that do. Constraints
            refer to those weights.
        method: ``"auto"``, ``"kelley"``, ``"rockafellar-uryasev"``, ``"newton"``, ``"fixed-point"``,
            ``"root"`` or ``"sgd"``; or ``FixedPoint(...)`` or ``SGD(...)`` to set their options.
        solver: the solver of the master: ``"dual"``, ``"ipopt"``, ``"highs"``, or a Pyomo solver's name.
        tol: the certified relative gap at which to stop.
        max_iterations: a limit on the iterations.
        time_limit: a limit in seconds. The step that is under way is finished first, unless it waits for a cluster.
        start: the result or the weights of a nearby problem.
        on_iteration: called with each ``Iteration``.

    Raises:
        InputError: the data or an argument cannot be used.
        NoSolutionError: some admissible portfolio has no positive risk.
        InfeasibleError: no portfolio meets the constraints.
        NotConvergedError: a limit or Ctrl-C ended the run; its ``result`` has the best point.

    >>> import rbcp
    >>> market = rbcp.Scenarios(losses=[[1.0, 3.0], [-1.0, -3.0]] * 50, names=["bonds", "stocks"])
    >>> rbcp.solve(market, rbcp.ExpectedShortfall(0.5)).weights.round(4).to_dict()
    {'bonds': 0.75, 'stocks': 0.25}
    """
    began = time.perf_counter()
    check_settings(solver, tol, max_iterations, time_limit, on_iteration)
    chosen = None if method == "auto" else _method(method)
    constraints = check_constraints(constraints)
    stated = check_stated(budgets, signs, proportional, normalise)
    with time_limited(time_limit), single_threaded_blas():
        market = market if chosen is None else chosen._market(market)
        measure = check_measure(market, measure)
        problem = state_problem(market, measure, budgets, signs, constraints, stated)
        settings = Settings(solver, tol, max_iterations, _start(start, market.names), on_iteration, began)
        if problem.forms is not None and method not in ("auto", "kelley"):
            raise InputError(
                f"The method {method!r} needs a budget for each asset. Use the method 'auto' or 'kelley' for factors, "
                "and for groups that hold their least risky mix."
            )
        if chosen is None:
            plain = solver == "auto" and not problem.limits and problem.forms is None
            chosen = _method("newton" if plain and Traits(measure).closed_form(market) else "auto")
        drive = persevere
        if stated.proportional and problem.limits:
            from rbcp.engine.proportional import solve_proportional as drive
        try:
            solution = drive(chosen._run, problem, settings)
            if solution.status is Status.STALLED and solution.is_plain(settings) and solution.gap > _UNSURE:
                # It may have been after an answer that there is not. The default then raises, and else is not shown.
                quiet = replace(settings, solver="auto", on_iteration=None, earlier=solution.history)
                default = drive(_method("auto")._run, problem, quiet)
                status = default.status if default.status is Status.INTERRUPTED else solution.status
                solution = replace(solution, status=status, default_reach=default.reach)
        except BudgetSlack as found:
            raise no_shares(problem, found.exposures) from None
        except RiskNotPositive as found:
            raise no_solution(problem, found.exposures) from None
        except NotProportional as found:
            raise not_proportional(found.labels, too_much=found.too_much) from None
        except NoExposure as found:
            raise no_exposure(problem, found.forms) from None
        except LimitsUnmet:
            from rbcp.mandate.conflict import explain_infeasibility

            raise explain_infeasibility(problem, constraints) from None
        return report(problem, settings, solution, constraints, stated)


def _method(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"Unknown method {method!r}. The methods are {', '.join(METHODS)}.")
    module, name = METHODS[method]
    return getattr(importlib.import_module(f"rbcp.engine.{module}"), name)()


def _start(start: Decomposition | ByAsset | None, names: pd.Index) -> Array | None:
    if start is None:
        return None
    if isinstance(start, Decomposition):
        weights = start.weights
        # The universe may have changed since: an asset that has left is no error, and a new one has no start.
        return (weights if weights.index.equals(names) else weights.reindex(names, fill_value=0.0)).to_numpy()
    return np.asarray(finite_by_asset(start, names, "start", default=0.0))


def check_settings(solver: Any, tol: Any, max_iterations: Any, time_limit: Any, on_iteration: Any) -> None:
    if not isinstance(solver, str):
        raise InputError(f"The solver must be a name such as 'dual', 'ipopt' or 'highs', not {solver!r}.")
    if not 1e-15 <= check_number(tol, "tol") < 1:
        raise InputError(
            f"tol is {tol:g}, but it is a relative gap: it must be below 1, and double precision resolves none "
            "below 1e-15."
        )
    if max_iterations is not None:
        check_count(max_iterations, "max_iterations")
    if time_limit is not None and not (isinstance(time_limit, numbers.Real) and float(time_limit) >= 0):
        raise InputError(f"time_limit must be a number of seconds from 0 up, not {time_limit!r}.")
    if on_iteration is not None and not callable(on_iteration):
        raise InputError(f"on_iteration must be a function of one Iteration, not {on_iteration!r}.")
