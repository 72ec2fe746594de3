"""What a solve returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd

from rbcp.data.assets import ByAsset, Market, by_asset
from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.data.stores.local import ArrayStore
from rbcp.errors import InputError
from rbcp.results.stated import Stated
from rbcp.risk.measure import RiskMeasure, Traits, check_number
from rbcp.risk.shortfall import ExpectedShortfall
from rbcp.support.arrays import Array, is_uniform
from rbcp.support.atomic_write import PathLike
from rbcp.support.pickling import PickledByName
from rbcp.support.progress import Iteration, Status
from rbcp.support.threads import single_threaded_blas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 60
_CAPTIONS = {
    "weights": "Each asset's part of the capital, and its part of the risk.",
    "losses": "The portfolio's loss over the scenarios. The tail starts at the value-at-risk (VaR).",
    "convergence": (
        "The solve minimises risk over the budget-weighted geometric mean of the weights. The optimum lies between "
        "the two bounds, so their gap certifies the answer."
    ),
}


class Summary(NamedTuple):
    """What a reader is shown: a table and its formats, facts by label, the constraints that bind, and notes."""

    table: pd.DataFrame
    formats: dict[str, str]
    facts: dict[str, str]
    binding: pd.DataFrame | None
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decomposition(PickledByName):
    """Where the risk of a portfolio sits. Each Series is by asset, in column order."""

    weights: pd.Series
    marginal: pd.Series
    risk: float
    measure: RiskMeasure
    effective_scenarios: float | None = None
    _market: Market | None = None

    _TITLE: ClassVar[str] = "Risk decomposition"

    @property
    def contributions(self) -> pd.Series:
        """Weight times marginal risk. For a homogeneous measure they sum to the risk."""
        return self._series(self.weights.to_numpy() * self.marginal.to_numpy() + 0.0, "contribution")

    @property
    def shares(self) -> pd.Series:
        """Contributions as fractions of their sum; NaN if that is zero."""
        contributions = self.contributions.to_numpy()
        return self._series(contributions / (contributions.sum() or np.nan), "share")

    def to_frame(self, standard_errors: ByAsset | None = None) -> pd.DataFrame:
        """One row an asset: weight, standard_error (if given), share, budget (of a solve), contribution, marginal."""
        columns = {"weight": self.weights.to_numpy()}
        if standard_errors is not None:
            columns["standard_error"] = by_asset(standard_errors, self.weights.index, "standard errors")
        columns |= self._share_columns()
        columns |= {"contribution": self.contributions.to_numpy(), "marginal": self.marginal.to_numpy()}
        index = self.weights.index
        return pd.DataFrame(columns, index=index.rename("asset") if index.nlevels == 1 else index)

    def to_text(self, standard_errors: ByAsset | None = None) -> str:
        """What ``print`` shows, but with every asset however many there are."""
        return self._text(standard_errors, None)

    def plot(
        self,
        kind: Literal["weights", "losses", "convergence"] = "weights",
        path: PathLike | None = None,
        *,
        standard_errors: ByAsset | None = None,
    ) -> Figure:
        """A matplotlib figure, saved too if a ``path`` ending in .png, .svg or .pdf is given.

        ``"weights"`` has the weights beside the risk shares and budgets, ``"losses"`` the distribution of the
        portfolio's loss with its VaR and tail, and ``"convergence"`` the bounds of a solve closing.
        """
        from rbcp.results.figures import save_figure

        if kind not in _CAPTIONS:
            raise InputError(f"There is no plot {kind!r}. Choose from {', '.join(map(repr, _CAPTIONS))}.")
        if kind not in self._plots():
            needs = "the scenarios behind it" if kind == "losses" else "the iterations of a solve that had bounds"
            raise InputError(
                f"The plot {kind!r} needs {needs}, which this result does not have. "
                f"Choose from {', '.join(map(repr, self._plots()))}."
            )
        figure = self._figure(kind, standard_errors)
        if path is not None:
            save_figure(figure, path)
        return figure

    def report(
        self,
        path: PathLike | None = None,
        *,
        title: str | None = None,
        standard_errors: ByAsset | None = None,
        facts: Mapping[str, object] | None = None,
    ) -> str:
        """One self-contained HTML page with the summary, the table and the plots, written to ``path`` if given.

        ``facts`` are lines of your own for the summary, such as the source of the data.
        """
        from rbcp.results.html import Page

        page = Page(title or self._TITLE).facts({**self._facts(), **(facts or {})}).notes(self._notes())
        for kind in self._plots():
            page.heading(kind.capitalize()).figure(self._figure(kind, standard_errors), _CAPTIONS[kind])
            if kind == "weights":
                page.table(*self._table(standard_errors))
                if (binding := self._binding()) is not None:
                    page.heading("Constraints").table(binding)
        if path is not None:
            page.write(path)
        return page.render()

    def __repr__(self) -> str:
        return self._text(None, _MOST_ROWS)

    def _repr_html_(self) -> str:
        from rbcp.results.html import html_facts, html_notes, html_table

        parts = [html_table(*self._table(None), max_rows=_MOST_ROWS), html_facts(self._facts())]
        if (binding := self._binding()) is not None:
            parts.append(html_table(binding, max_rows=_MOST_ROWS))
        return "\n".join(["<div>", *parts, html_notes(self._notes()), "</div>"])

    def _text(self, standard_errors: ByAsset | None, max_rows: int | None) -> str:
        from rbcp.results.text import facts_text, plain, text_table

        parts = [text_table(*self._table(standard_errors), max_rows=max_rows), facts_text(self._facts())]
        if (binding := self._binding()) is not None:
            parts.append(text_table(binding, max_rows=max_rows))
        return "\n\n".join([*parts, *(f"Note: {plain(note)}" for note in self._notes())])

    def _summary(self, standard_errors: ByAsset | None) -> Summary:
        return Summary(*self._table(standard_errors), self._facts(), self._binding(), self._notes())

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, index=self.weights.index, name=name)

    def _share_columns(self) -> dict[str, Array]:
        return {"share": self.shares.to_numpy()}

    @property
    def _fractions(self) -> bool:
        """Whether the weights read as fractions of capital, rather than as amounts of money."""
        return bool(abs(self.weights.sum()) < 5)

    def _table(self, standard_errors: ByAsset | None) -> tuple[pd.DataFrame, dict[str, str]]:
        """The frame for a reader's eye, and its formats."""
        from rbcp.results.text import fixed_format

        frame = self.to_frame(standard_errors).rename(columns={"standard_error": "standard error"})
        percent = "{:.2%}" if len(frame) <= 50 else "{:.3%}"
        weight = percent if self._fractions else "{:,.2f}"
        formats = {"weight": weight, "standard error": weight, "share": percent, "budget": percent}
        return frame, formats | {name: fixed_format(frame[name]) for name in ("contribution", "marginal")}

    def _facts(self) -> dict[str, str]:
        """The summary, by label."""
        facts = {"Measure": repr(self.measure), "Risk": f"{self.risk:,.6g}" if self._fractions else f"{self.risk:,.2f}"}
        facts["Assets"] = f"{len(self.weights):,}"
        if isinstance(self._market, Scenarios):
            effective = self.effective_scenarios
            resting = "" if effective is None else f"; the risk rests on {effective:,.0f} in effect"
            facts["Scenarios"] = f"{self._market.shape[0]:,}{resting}"
        return facts

    def _binding(self) -> pd.DataFrame | None:
        """The constraints that bind, if any do. Only a subclass has multipliers."""
        multipliers = getattr(self, "multipliers", None)
        if not multipliers:
            return None
        return pd.DataFrame({"multiplier": pd.Series(dict(multipliers))}).rename_axis("binding constraint")

    def _notes(self) -> tuple[str, ...]:
        return ()

    def _plots(self) -> list[str]:
        """The kinds of plot that there is data for."""
        return ["weights", "losses"] if isinstance(self._market, Scenarios) else ["weights"]

    def _figure(self, kind: str, standard_errors: ByAsset | None) -> Figure:
        from rbcp.results.losses import plot_losses
        from rbcp.results.weights import plot_weights

        if kind == "weights":
            return plot_weights(self.to_frame(standard_errors), fractions=self._fractions)
        market = self._market
        assert isinstance(market, Scenarios)
        with single_threaded_blas():
            losses = loss_matrix(market).portfolio(self.weights.to_numpy())
        level = getattr(self.measure, "level", 0.95)
        level = level if level >= 0.25 else 0.95
        shortfall = ExpectedShortfall(level)
        marks = {
            "Mean of the tail (ES)": shortfall.risk(
                losses, None if is_uniform(market.probabilities) else market.probabilities
            )
        }
        # A drawdown builds up over many rows, so it has no place among the losses of single rows.
        if self.measure != shortfall and not Traits(self.measure).path:
            marks[repr(self.measure)] = self.risk
        # Scenarios of profit and loss in money have weights that are fractions, but losses that are not.
        fractions = self._fractions and float(np.abs(losses).mean()) < 1
        return plot_losses(losses, market.probabilities, level, marks, fractions=fractions)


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
        """The Euclidean distance between shares and budgets. It is near zero unless a constraint binds."""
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

    def exposures(self, *, capital: float | None = None, risk: float | None = None) -> pd.Series:
        """The amounts to hold, for a ``capital`` to invest or for a total ``risk`` to carry."""
        if (capital is None) == (risk is None):
            raise InputError("Give exactly one of capital= and risk=.")
        amount = check_number(capital if risk is None else risk, "The capital or risk")
        if amount <= 0:
            raise InputError(f"The capital or risk is {amount:g} but must be positive.")
        if risk is not None and not (self.measure.homogeneous and self.risk > 0):
            raise InputError("No scale gives this portfolio a chosen risk. Give capital= instead.")
        return self._series(self.weights.to_numpy() * (amount if risk is None else amount / self.risk), "exposure")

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

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        steps = f" after {self.iterations:,} iteration{'s' * (self.iterations != 1)}" if self.history else ""
        facts["Status"] = f"{self.status}{steps}"
        facts["Method"] = self.method + (f", solver {self.solver}" if self.solver else "")
        if np.isfinite(self.gap):
            # Stochastic gradients take all their steps, whatever the tolerance.
            aim = "estimated" if self.method.startswith("sgd") else f"tolerance {self.tol:g}"
            facts["Gap"] = f"{self.gap:.1e} ({aim})"
            facts["Bounds"] = f"{self.lower_bound:.10g} to {self.upper_bound:.10g}"
        else:
            facts["Gap"] = "none: this answer is not certified"
        if self.multipliers:
            facts["Distance to budgets"] = f"{self.budget_distance:.4g}"
        return facts

    def _notes(self) -> tuple[str, ...]:
        return self.notes

    def _plots(self) -> list[str]:
        bounded = any(np.isfinite(row.gap) for row in self.history)
        return super()._plots() + ["convergence"] * bounded

    def _figure(self, kind: str, standard_errors: ByAsset | None) -> Figure:
        from rbcp.results.convergence import plot_convergence

        if kind == "convergence":
            return plot_convergence(self.history, self.tol)
        return super()._figure(kind, standard_errors)


def market_of(portfolio: Decomposition) -> Market | None:
    """The market behind a portfolio, if it is at hand."""
    return portfolio._market


def constraints_of(result: Result) -> tuple[Any, ...]:
    return result._constraints


def stated_of(result: Result) -> Stated:
    return result._stated


def summary_of(portfolio: Decomposition, standard_errors: ByAsset | None = None) -> Summary:
    return portfolio._summary(standard_errors)
