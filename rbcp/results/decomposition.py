"""A portfolio that can show itself: as text, in a notebook, in plots and as a page."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd

from rbcp.data.assets import ByAsset, by_asset
from rbcp.data.period import Period, period_of
from rbcp.data.scenarios import Scenarios, stresses_of
from rbcp.errors import InputError
from rbcp.results import evaluation, wording
from rbcp.results.portfolio import Portfolio
from rbcp.results.sections import MOST_ROWS, Section, as_html, as_page, as_text
from rbcp.results.text import fixed_format
from rbcp.results.trades import Trades, trades_section
from rbcp.risk.measure import Traits
from rbcp.support.arrays import Array
from rbcp.support.atomic_write import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NEEDS = {
    "groups": "needs groups=",
    "factors": "needs loadings=",
    "losses": "needs the scenarios behind it, which this result does not have",
    "convergence": "needs the iterations of a solve that had bounds, which this result does not have",
}


@dataclass(frozen=True)
class Views:
    """What a caller adds to the display of a portfolio. ``columns`` are by asset, and ``tail`` is a count."""

    standard_errors: ByAsset | None = None
    groups: Any = None
    loadings: Any = None
    trades: Trades | None = None
    tail: int | None = None
    columns: Mapping[str, Any] = field(default_factory=dict)
    facts: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decomposition(Portfolio):
    """Where the risk of a portfolio sits. Each Series is by asset, in column order."""

    _TITLE: ClassVar[str] = "Risk decomposition"

    def to_frame(self, standard_errors: ByAsset | None = None) -> pd.DataFrame:
        """One row an asset: weight, standard_error (if given), share, budget (of a solve), contribution, marginal."""
        columns = {"weight": self.weights.to_numpy()}
        if standard_errors is not None:
            columns["standard_error"] = by_asset(standard_errors, self.weights.index, "standard errors")
        columns |= self._share_columns()
        columns |= {"contribution": self.contributions.to_numpy(), "marginal": self.marginal.to_numpy()}
        index = self.weights.index
        return pd.DataFrame(columns, index=index.rename("asset") if index.nlevels == 1 else index)

    def to_text(self, standard_errors: ByAsset | None = None, *, groups: Any = None, loadings: Any = None) -> str:
        """What ``print`` shows, but with every asset however many there are, and by any groups or factors given."""
        return as_text(self._brief(Views(standard_errors, groups, loadings)))

    def plot(
        self,
        kind: Literal["weights", "groups", "factors", "losses", "convergence"] = "weights",
        path: PathLike | None = None,
        *,
        standard_errors: ByAsset | None = None,
        groups: Any = None,
        loadings: Any = None,
    ) -> Figure:
        """A matplotlib figure, saved too if a ``path`` ending in .png, .svg or .pdf is given.

        ``"weights"`` has the weights beside the risk shares and budgets, and ``"groups"`` and ``"factors"`` the
        same by ``groups`` and by ``loadings``, by default those that were budgeted. ``"losses"`` has the
        distribution of the portfolio's loss with its VaR and tail, and ``"convergence"`` the bounds of a solve closing.
        """
        from rbcp.results.figures import save_figure

        if kind not in wording.CAPTIONS:
            raise InputError(f"There is no plot {kind!r}. Choose from {', '.join(map(repr, wording.CAPTIONS))}.")
        plots = self._plots(Views(standard_errors, groups, loadings))
        if kind not in plots:
            raise InputError(f"The plot {kind!r} {_NEEDS[kind]}. Choose from {', '.join(map(repr, plots))}.")
        figure: Figure = plots[kind]()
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
        groups: Any = None,
        loadings: Any = None,
        trades: Trades | None = None,
    ) -> str:
        """One self-contained HTML page with the mandate, the tables and the plots, written to ``path`` if given.

        ``facts`` are lines of your own for the summary, such as the source of the data. ``groups``, ``loadings``
        and ``trades``, which is what ``trades()`` gave, each add a section.
        """
        if trades is not None and not isinstance(trades, Trades):
            raise InputError("trades= takes the trade list as trades() returned it.")
        return self._page(Views(standard_errors, groups, loadings, trades, facts=facts or {}), title, path)

    def __repr__(self) -> str:
        return as_text(self._brief(Views()), MOST_ROWS)

    def _repr_html_(self) -> str:
        return as_html(self._brief(Views()))

    def _brief(self, views: Views) -> list[Section]:
        """What a terminal or a notebook shows."""
        sections = [
            self._weights(views),
            *self._splits(views).values(),
            Section(facts=self._summary(views)),
        ]
        sections += [self._binding(), *self._trades(views)]
        return [*sections, *([self._tail(views.tail)] if views.tail else []), Section(notes=self._notes())]

    def _page(self, views: Views, title: str | None, path: PathLike | None) -> str:
        plots = self._plots(views)

        def drawn(kind: str, section: Section) -> Section:
            return replace(section, figure=plots.get(kind), caption=wording.CAPTIONS[kind])

        sections = [Section(facts=self._summary(views), notes=self._notes()), *self._mandate()]
        sections += [self._binding(), *self._stress_losses(), drawn("weights", self._weights(views))]
        sections += [*(drawn(*split) for split in self._splits(views).items()), *self._trades(views)]
        if "losses" in plots:
            sections += [drawn("losses", Section("Losses")), self._tail(views.tail or 10)]
        sections += [drawn("convergence", section) for section in self._certificate()]
        return as_page(title or self._TITLE, sections, path)

    def _plots(self, views: Views) -> dict[str, Any]:
        """A function that draws each kind of plot that there is data for."""
        from rbcp.results.weights import plot_weights

        tables = {"weights": self.to_frame(views.standard_errors)}
        tables |= {kind: split.table for kind, split in self._splits(views).items() if split.table is not None}
        plots: dict[str, Any] = {
            kind: partial(plot_weights, table, fractions=self._fractions) for kind, table in tables.items()
        }
        if isinstance(self._market, Scenarios):
            plots["losses"] = partial(self._plot_losses, self._market)
        return plots

    def _plot_losses(self, market: Scenarios) -> Figure:
        from rbcp.results.losses import plot_portfolio

        losses = evaluation.losses_of(market, self.weights.to_numpy())
        # Scenarios of profit and loss in money have weights that are fractions, but losses that are not.
        fractions = self._fractions and float(np.abs(losses).mean()) < 1
        return plot_portfolio(market, losses, self._weigh(market, losses), self.measure, self.risk, fractions=fractions)

    def _weights(self, views: Views) -> Section:
        frame = self.to_frame(views.standard_errors).rename(columns={"standard_error": "standard error"})
        if "budget" in frame and frame["budget"].isna().all():
            frame = frame.drop(columns="budget")
        return Section("Weights", frame.assign(**views.columns), self._formats(frame) | {"exposure": "{:,.2f}"})

    def _formats(self, frame: pd.DataFrame) -> dict[str, str]:
        percent = "{:.2%}" if len(frame) <= 50 else "{:.3%}"
        sizes = ("weight", "standard error", "lower", "upper")
        formats = dict.fromkeys(sizes, percent if self._fractions else "{:,.2f}") | {
            "share": percent,
            "budget": percent,
        }
        return formats | {
            name: fixed_format(frame[name]) for name in ("exposure", "contribution", "marginal") if name in frame
        }

    def _splits(self, views: Views) -> dict[str, Section]:
        """The risk by group and by factor, by the kind of their plot."""
        tables = {
            "groups": None if views.groups is None else self.by_group(views.groups),
            "factors": None if views.loadings is None else self.by_factor(views.loadings),
        }
        return {
            kind: Section(kind.capitalize(), table, self._formats(table))
            for kind, table in tables.items()
            if table is not None
        }

    def _trades(self, views: Views) -> list[Section]:
        return [] if views.trades is None else [trades_section(views.trades)]

    def _tail(self, count: int) -> Section:
        formats = {"loss": self._units().format, "weight": "{:.4g}", "share": "{:.2%}"}
        return Section("The scenarios that carry the risk", self.tail(count), formats, explanation=wording.TAIL)

    def _stress_losses(self) -> list[Section]:
        if (stresses := self._stresses()) is None:
            return []
        return [wording.stress_section(*stresses, self.weights.to_numpy(), self._units())]

    def _summary(self, views: Views) -> dict[str, object]:
        facts = self._facts()
        gross = float(self.weights.abs().sum())
        if "Leverage" in views.facts or (views.trades is not None and abs(views.trades.leverage - gross) > 1e-4):
            facts["Risk"] += ", before leverage"
        return {**facts, **views.facts}

    def _facts(self) -> dict[str, str]:
        """The summary, by label."""
        units, market = self._units(), self._market
        span = "the whole path" if Traits(self.measure).path else units.period
        facts = {"Measure": repr(self.measure), "Risk": f"{units.amount(self.risk)}, over {span}"}
        if evaluation.in_memory(market) and self.value_at_risk not in (None, self.risk):
            chance = 100 * (1 - getattr(self.measure, "level"))  # noqa: B009
            facts["Value-at-risk"] = f"{units.amount(self.value_at_risk or 0.0)}, where the worst {chance:.6g}% begin"
        facts["Assets"] = f"{len(self.weights):,}"
        if isinstance(market, Scenarios):
            stresses = len((self._stresses() or [()])[0])
            facts["Scenarios"] = wording.scenarios_fact(market.shape[0], stresses, self.effective_scenarios)
        return facts

    def _binding(self) -> Section:
        """The constraints that bind, if any do. Only a subclass has multipliers."""
        if not (multipliers := getattr(self, "multipliers", None)):
            return Section()
        table = pd.DataFrame({"multiplier": pd.Series(dict(multipliers))}).rename_axis("binding constraint")
        return Section(table=table, explanation=wording.MULTIPLIERS)

    def _units(self) -> wording.Units:
        return wording.Units("capital" if self._fractions else None, self._period(), self.risk)

    def _period(self) -> Period:
        return period_of(self._market)

    def _stresses(self) -> tuple[pd.DataFrame, pd.Series] | None:
        """The returns in each stress, and its probability."""
        stresses = stresses_of(self._market)
        return None if stresses is None else stresses[1:]

    def _share_columns(self) -> dict[str, Array]:
        return {"share": self.shares.to_numpy()}

    def _notes(self) -> tuple[str, ...]:
        return ()

    def _mandate(self) -> list[Section]:
        return []

    def _certificate(self) -> list[Section]:
        return []


class Display:
    """A portfolio with views, for the commands."""

    def __init__(self, portfolio: Decomposition, views: Views) -> None:
        self.sections = partial(portfolio._brief, views)
        self.page = partial(portfolio._page, views)
