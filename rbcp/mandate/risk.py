"""A cap on the risk of the final weights, under any measure."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbcp.data.assets import Market
from rbcp.data.moments import Moments, law_of
from rbcp.engine.oracles.base import Evaluation, Oracle
from rbcp.engine.oracles.moments import spread_of
from rbcp.engine.pairing import make_oracle
from rbcp.engine.rounding import guiding_scales, price_rounding
from rbcp.errors import InputError
from rbcp.mandate.clause import Clause, Stated
from rbcp.mandate.perspective import Perspective, through_weights
from rbcp.risk.elliptical import coefficients
from rbcp.risk.measure import RiskMeasure, check_number
from rbcp.risk.spelling import parse_measure
from rbcp.support.arrays import EPSILON, Array


@dataclass(frozen=True)
class MaxRisk(Stated):
    """``risk of the weights under measure <= value``, over the period of the data.

    The measure may be the one that is budgeted or any other.

    >>> import rbcp
    >>> market = rbcp.Scenarios(losses=[[1.0, 3.0], [-1.0, -3.0]] * 50)
    >>> cap = MaxRisk(rbcp.WorstCase(), 1.2)
    >>> rbcp.solve(market, rbcp.ExpectedShortfall(0.5), constraints=[cap]).weights.round(4).tolist()
    [0.9, 0.1]
    """

    measure: RiskMeasure
    value: float

    def __post_init__(self) -> None:
        if isinstance(self.measure, str):
            object.__setattr__(self, "measure", parse_measure(self.measure))
        if not isinstance(self.measure, RiskMeasure):
            raise InputError(
                "MaxRisk takes a measure and then a value, such as rbcp.MaxRisk(rbcp.Volatility(), 0.1), "
                f"but its first argument is {self.measure!r}."
            )
        object.__setattr__(self, "value", check_number(self.value, "The maximum risk"))

    def _clauses(self, market: Market) -> list[Clause]:
        limit = RiskLimit(market, self.measure, self.value)
        return [Clause.convex(repr(self.measure), "<=", self.value, limit, len(market.names), rank=2)]


class RiskLimit(Perspective):
    """``risk(weights - benchmark) <= value``, learnt through the cuts of an oracle."""

    def __init__(self, market: Market, measure: RiskMeasure, value: float, benchmark: Array | None = None) -> None:
        self.oracle, self.benchmark = make_oracle(market, measure), benchmark
        # Cash that is given as prices moves by their last digits, and meets a cap of zero all the same.
        self.value = max(value, price_rounding(market)) if value >= 0 else value
        self._market, self._measure = market, measure
        # The variance that is computed for a constant return is the rounding of its mean, and meets a cap of zero.
        self._unresolved = float(np.abs(market.expected_returns).min()) if isinstance(market, Moments) else 0.0
        self._latest: Evaluation | None = None

    def tangent(self, exposures: Array) -> Array:
        if not self.oracle.homogeneous:
            return super().tangent(exposures)
        # A homogeneous risk is its own perspective, and is defined where the exposures sum to zero too.
        active = exposures if self.benchmark is None else exposures - self.benchmark * self.total(exposures)
        self._latest = self.oracle.evaluate(active)
        return self.plane(self._latest.cut.marginal)

    def plane(self, marginal: Array) -> Array:
        """The valid slope for any cut of a homogeneous risk."""
        if self.benchmark is None:
            # The cap may be this very risk, summed in another order.
            return self.slope(marginal, self.value + 16 * EPSILON * (abs(self.value) + self._unresolved))
        # A huge asset in the benchmark can cancel the cap. What rounding leaves of the two must cut nothing off.
        rounding = 16 * EPSILON * (float(np.abs(marginal) @ np.abs(self.benchmark)) + self._unresolved)
        return self.slope(marginal, self.value + float(marginal @ self.benchmark) + rounding)

    def middle(self) -> Array | None:
        return self.benchmark

    def capped(self) -> tuple[Oracle, float]:
        return self.oracle, self.value

    def doubt(self, weights: Array) -> str | None:
        market, active = self._market, weights if self.benchmark is None else weights - self.benchmark
        if not isinstance(market, Moments) or law_of(market).exact_root is not None:
            return None
        own, volatility = float(np.abs(active) @ market.volatilities), spread_of(market, active).volatility
        hidden = math.hypot(volatility, 2 * math.sqrt(EPSILON) * own) - volatility
        most = self.oracle.evaluate(active).risk + coefficients(self._measure, market).c * hidden
        if most - self.value <= 1e-9 * max(abs(self.value), 1.0) + 1e-13 * own:
            return None
        return (
            f"[{self.label}] is met only as far as the covariance can tell: the positions hedge each other so closely "
            f"that its last digits could hide up to {most:.10g}. Pass the scenarios instead of their moments, or drop "
            "an asset that nearly repeats others."
        )

    def scales(self) -> Array:
        return self._scales

    @cached_property
    def _scales(self) -> Array:
        """They can take a pass over the scenarios, and the search for a conflict asks many times."""
        sides = np.ones(len(self._market.names))
        return guiding_scales(self._market, self._measure, sides, suspicious=True) + abs(self.value)

    def hessian(self, exposures: Array) -> Array | None:
        if not self.oracle.homogeneous:
            return super().hessian(exposures)
        inner = self.curvature(exposures)
        if inner is None or self.benchmark is None:
            return inner
        return through_weights(inner, self.benchmark, self.normal)

    def linearise(self, weights: Array) -> tuple[Array, float]:
        self._latest = self.oracle.evaluate(weights if self.benchmark is None else weights - self.benchmark)
        cut = self._latest.cut
        shift = 0.0 if self.benchmark is None else float(cut.marginal @ self.benchmark)
        return cut.marginal, cut.intercept - shift - self.value

    def curvature(self, weights: Array) -> Array | None:
        return None if self._latest is None else self.oracle.hessian(self._latest)
