"""What an optimised portfolio returns, and the steps that all of them share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import ClassVar

import pandas as pd

from rbcp.data.assets import Market
from rbcp.engine.invested.programme import Domain, Minimum
from rbcp.engine.invested.search import Search
from rbcp.engine.invested.solving import Stalled
from rbcp.engine.limits import Constraint, Limits, LimitsUnmet
from rbcp.errors import NotConvergedError, warn
from rbcp.mandate.clause import Clause, clauses_of
from rbcp.mandate.conflict import explain_conflict
from rbcp.results.result import Decomposition
from rbcp.risk.measure import RiskMeasure
from rbcp.solving.decomposition import decompose
from rbcp.solving.stating import check_constraints
from rbcp.support.threads import single_threaded_blas


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(Decomposition):
    """An optimised portfolio whose weights sum to 1, and its certificate.

    No admissible portfolio has an objective that is better by more than the relative ``gap``. ``multipliers`` has
    the constraints that bind, each with what the objective would gain if its bound were looser by 1.
    """

    gap: float
    iterations: int
    multipliers: Mapping[str, float] = field(default_factory=dict)

    _TITLE: ClassVar[str] = "Optimised portfolio"

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"Gap": f"{self.gap:.1e}, the most by which this can miss the optimum"}


def optimum_of(market: Market, measure: RiskMeasure, minimum: Minimum, limits: Limits) -> Optimum:
    """From a minimum whose value and marginal are those of ``measure``."""
    for note in limits.doubts(minimum.weights):
        warn(note)
    return Optimum(
        weights=pd.Series(minimum.weights, index=market.names, name="weight"),
        marginal=pd.Series(minimum.marginal, index=market.names, name="marginal"),
        risk=minimum.value,
        measure=measure,
        effective_scenarios=minimum.effective_scenarios,
        gap=minimum.gap,
        iterations=minimum.iterations,
        multipliers=minimum.multipliers,
        _market=market,
    )


@contextmanager
def within(
    market: Market,
    constraints: Sequence[Constraint],
    domain: Domain,
    own: Sequence[Clause] = (),
    measure: RiskMeasure | str = "volatility",
) -> Iterator[Limits]:
    """The limits of the caller's constraints and then of the portfolio's ``own``. If none can be met, it says why."""
    with single_threaded_blas():
        clauses = [*clauses_of(check_constraints(constraints), market), *own]
        limits = Limits.join([clause.limits for clause in clauses], len(market.names))
        try:
            yield limits
        except LimitsUnmet:
            raise explain_conflict(clauses, domain) from None
        except Stalled as error:
            if Search(domain).possible(limits) is False:
                raise explain_conflict(clauses, domain) from None
            best = None if error.best is None else decompose(market, error.best.weights, measure)
            raise NotConvergedError(str(error), best) from None
