"""What a user would pick instead of rbcp. The two libraries run with their default settings."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import pandas as pd

from benchmarks.harness import whole_problem
from benchmarks.harness.evaluator import Task
from rbcp.support.arrays import Array


class Peer(NamedTuple):
    """``solve`` gives exposures on any scale, if there are any, and a status.

    ``rehearsal`` replaces it in the warm-up, where even the smallest problem takes long.
    """

    solve: Callable[[Task], tuple[Array | None, str]]
    modules: tuple[str, ...]
    measures: tuple[str, ...] = ("ES", "EVaR", "sqrt")
    rehearsal: Callable[[Task], tuple[Array | None, str]] | None = None

    @property
    def installed(self) -> bool:
        return all(find_spec(module) is not None for module in self.modules)


def _skfolio(task: Task) -> tuple[Array | None, str]:
    from skfolio import RiskMeasure
    from skfolio.optimization import RiskBudgeting

    model = RiskBudgeting(
        risk_measure=RiskMeasure.CVAR if task.measure == "ES" else RiskMeasure.EVAR,
        risk_budget=task.budgets if task.unequal else None,
        cvar_beta=task.level,
        evar_beta=task.level,
    )
    return model.fit(task.returns).weights_, "solved"


def _riskfolio(task: Task) -> tuple[Array | None, str]:
    import riskfolio

    portfolio = riskfolio.Portfolio(returns=pd.DataFrame(task.returns).rename(columns=str), alpha=1 - task.level)
    portfolio.assets_stats()
    weights = portfolio.rp_optimization(rm="CVaR" if task.measure == "ES" else "EVaR", b=task.budgets[:, None])
    return (None, "failed") if weights is None else (weights.to_numpy(dtype=float).ravel(), "solved")


PEERS = {
    "Ipopt": Peer(whole_problem.ipopt, ("cyipopt",)),
    "SCS": Peer(partial(whole_problem.conic, solver="SCS"), ("cvxpy", "scs")),
    "Clarabel": Peer(partial(whole_problem.conic, solver="CLARABEL"), ("cvxpy", "clarabel")),
    "MOSEK": Peer(partial(whole_problem.conic, solver="MOSEK"), ("cvxpy", "mosek")),
    "skfolio": Peer(_skfolio, ("skfolio",), ("ES", "EVaR")),
    "Riskfolio-Lib": Peer(_riskfolio, ("riskfolio",), ("ES", "EVaR")),
}
