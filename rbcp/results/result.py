"""What a solve returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from rbcp.data.assets import Market
from rbcp.data.factors import loadings_of
from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.data.stores.local import ArrayStore
from rbcp.errors import InputError
from rbcp.results import wording
from rbcp.results.decomposition import Decomposition as Decomposition
from rbcp.results.decomposition import Views
from rbcp.results.mandate import limits_table, mandate_facts, with_budgets
from rbcp.results.sections import Section
from rbcp.results.stated import Stated
from rbcp.support.arrays import Array
from rbcp.support.progress import Iteration, Status
from rbcp.support.threads import single_threaded_blas


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Decomposition):
    """A risk budgeting portfolio and its certificate.

    The least value of ``risk(v) / prod(|v| ** budgets)`` lies between ``lower_bound`` and
    ``upper_bound``, the value at these weights; ``gap`` is their relative distance. ``marginal``
    is the combination of cuts behind the lower bound. ``multipliers`` has the constraints that
    bind, ``notes`` what there was to warn of, and ``model`` is the Pyomo master, if one was built.
    ``kappa`` is the constant that ``proportional=True`` adds to every asset's loss, and ``certifies``
    says what the gap proves where that is not the usual thing.
    """

    budgets: pd.Series
    status: Status
    gap: float
    lower_bound: float
    upper_bound: float
    history: tuple[Iteration, ...]
    method: str
    solver: str | None
    tol: float
    multipliers: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    model: Any = None
    kappa: float | None = None
    certifies: str | None = None
    _stated: Stated = Stated()  # noqa: RUF009
    _constraints: tuple[Any, ...] = ()
    _scenario_weights: Callable[[], Array] | None = None

    _TITLE: ClassVar[str] = "Risk budgeting portfolio"

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def budget_distance(self) -> float:
        """The Euclidean distance between shares and budgets. It is near zero unless a constraint binds.

        Where groups or factors have the budgets instead of the assets, it is theirs.
        """
        if self.budgets.isna().any():
            for split in self._splits(Views()).values():
                if split.table is not None and "budget" in split.table:
                    return float(np.linalg.norm(split.table["share"] - split.table["budget"].fillna(0.0)))
        return float(np.linalg.norm(self.shares.to_numpy() - self.budgets.to_numpy()))

    def scenario_weights(self) -> Array:
        """The weights ``q``, one a scenario, for which ``q @ losses`` is ``marginal``.

        They lie in the measure's dual set, which makes the lower bound a matter of NumPy alone.
        They are computed now, from the data that was solved.
        """
        if self._scenario_weights is None:
            raise InputError("This result has no scenario weights: it was not certified on scenarios at hand.")
        with single_threaded_blas():
            return self._scenario_weights()

    def __getstate__(self) -> dict[str, Any]:
        # Plain values, so that the pickle names nothing of the engine.
        state = vars(self) | {"status": str(self.status), "history": tuple(map(tuple, self.history))}
        state["_stated"] = tuple(self._stated)
        in_memory = isinstance(self._market, Scenarios) and type(loss_matrix(self._market).store) is ArrayStore
        if in_memory and self._scenario_weights is not None:
            state["_scenario_weights"] = self.scenario_weights().copy
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        history = tuple(Iteration(*row) for row in state["history"])
        vars(self).update(state, status=Status(state["status"]), history=history)
        vars(self)["_stated"] = Stated(*state.get("_stated", ()))

    def _share_columns(self) -> dict[str, Array]:
        return super()._share_columns() | {"budget": self.budgets.to_numpy()}

    def _weigh(self, market: Scenarios, losses: Array) -> Array:
        return super()._weigh(market, losses) if self._scenario_weights is None else self.scenario_weights()

    @property
    def _fractions(self) -> bool:
        return True

    def _units(self) -> wording.Units:
        return super()._units()._replace(base="gross exposure" if self._stated.normalise == "gross" else "capital")

    def _splits(self, views: Views) -> dict[str, Section]:
        budgeted = self._stated.budgets
        own = {name: getattr(budgeted, name, None) for name in ("groups", "loadings") if getattr(views, name) is None}
        splits = super()._splits(replace(views, **own))  # type: ignore[arg-type]
        return {
            kind: replace(split, table=with_budgets(split.table, budgeted, views)) for kind, split in splits.items()
        }

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        steps = f" after {self.iterations:,} iteration{'s' * (self.iterations != 1)}" if self.history else ""
        facts["Status"] = f"{self.status}{steps}"
        facts["Method"] = self.method + (f", solver {self.solver}" if self.solver else "")
        facts["Gap"] = self._gap()
        if self.certifies is not None:
            facts["What it certifies"] = self.certifies
        if self.multipliers and np.isfinite(distance := self.budget_distance):
            facts["Distance to budgets"] = f"{100 * distance:.3g} percentage points of risk (Euclidean)"
        return facts

    def _gap(self) -> str:
        if not np.isfinite(self.gap):
            return "none: this answer is not certified"
        # Stochastic gradients take all their steps, whatever the tolerance.
        if self.method.startswith("sgd"):
            return f"{self.gap:.1e} (estimated)"
        return f"{self.gap:.1e} (tolerance {self.tol:g}), the most by which this can miss the optimum"

    def _notes(self) -> tuple[str, ...]:
        return self.notes

    def _mandate(self) -> list[Section]:
        facts = {"Measure": repr(self.measure)} | mandate_facts(self._stated, self.weights, self.budgets, self.kappa)
        limits = limits_table(self._constraints, self.weights, self._market)
        loadings = getattr(self._stated.budgets, "loadings", None)
        table = None if loadings is None else loadings_of(loadings, self.weights.index)
        if table is not None:
            table = table.set_axis(table.index.to_flat_index().rename("loadings"))
        if not len(limits):
            return [Section("Mandate", table, "{:.4g}", facts | {"Constraints": "none"})]
        return [Section("Mandate", table, "{:.4g}", facts), Section("Constraints", limits)]

    def _certificate(self) -> list[Section]:
        if not np.isfinite(self.gap):
            return []
        bounds = {"Upper bound": f"{self.upper_bound:.10g}", "Lower bound": f"{self.lower_bound:.10g}"}
        explanation = wording.ESTIMATE if self.method.startswith("sgd") else wording.CERTIFICATE
        return [Section("Certificate", facts=bounds | {"Gap": self._gap()}, explanation=explanation)]

    def _plots(self, views: Views) -> dict[str, Any]:
        from rbcp.results.convergence import plot_convergence

        plots = super()._plots(views)
        if any(np.isfinite(row.gap) for row in self.history):
            plots["convergence"] = partial(plot_convergence, self.history, self.tol)
        return plots


def market_of(portfolio: Decomposition) -> Market | None:
    """The market behind a portfolio, if it is at hand."""
    return portfolio._market


def constraints_of(result: Result) -> tuple[Any, ...]:
    return result._constraints


def stated_of(result: Result) -> Stated:
    return result._stated
