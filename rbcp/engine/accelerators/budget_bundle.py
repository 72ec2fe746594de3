"""The bundle step under the log-budget constraint, for any homogeneous measure."""

import math
from functools import partial

import numpy as np

from rbcp.engine.accelerators.bfgs import update_metric
from rbcp.engine.accelerators.bundle import Bundle, Centre
from rbcp.engine.accelerators.start import scaled_covariance
from rbcp.engine.accelerators.trades import Trades, within_caps
from rbcp.engine.limits import CANCELLED
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.loop import Trial
from rbcp.engine.master.barrier import solve_barrier
from rbcp.engine.master.quadratic import Root
from rbcp.engine.master.stepper import Stepper
from rbcp.support.arrays import Array, Indices


class BudgetBundle(Bundle):
    """The step gains the most log-budget that the cuts allow at the centre's risk, and is at the centre's scale.

    That is the scale at which the centre's slope times its point is 1. The metric is the oracle's Hessian where
    it has one, which ``exact`` tells, and otherwise starts from the covariance and learns by the BFGS update.
    A convex limit that knows its Hessian adds that at its latest price, which moves too fast for the update.
    """

    def __init__(self, programme: LogBudget) -> None:
        super().__init__(programme, 1.0)
        self.programme = programme
        self._metric: Array | None = None
        self._bends: dict[int, Array] = {}  # Those Hessians, by the place of their price.
        self._stepper = Trades.of(programme)
        self.exact = False

    def _candidate(self, trial: Trial, rows: list[int]) -> Centre | None:
        scale = float(self.rows.slopes[trial.row] @ trial.point)
        if not (scale > 0 and math.isfinite(trial.value + trial.violation)):
            return None
        return Centre(trial, scale, trial.point / scale, rows, trial.violation)

    def _learn(self, old: Centre, new: Centre) -> None:
        if self._metric is not None and not self.exact:
            update_metric(self._metric, new.point - old.point, self._change(old, new))

    def _change(self, old: Centre, new: Centre) -> Array:
        """How the slopes moved, but for those of limits that know their Hessians or are met exactly."""
        return self._slope_change(old, new, [*self._bends, *self._stepper.places])

    def _moved(self, old: Centre | None, new: Centre) -> None:
        bends = self.limits.hessians(new.trial.evaluation.exposures)
        self._bends = {place: bend * new.scale for place, bend in enumerate(bends, 1) if bend is not None}
        # The limits have no prices until a step has been taken.
        hessian = self.programme.hessian(new.trial.evaluation, self._prices[1:] * (self._metric is not None), bends)
        self.exact = hessian is not None
        if hessian is not None:
            self._metric = hessian * new.scale

    def _priced(self) -> list[tuple[float, Array]]:
        """The limits' own Hessians that have a price, which takes a step."""
        places = [place for place in self._bends if len(self.multipliers) and self._prices[place] > 0]
        return [(self._prices[place], self._bends[place]) for place in places]

    def _curvature(self) -> Array | Root:
        return sum((price * bend for price, bend in self._priced()), self.metric)

    @property
    def metric(self) -> Array:
        if self._metric is None:
            assert self.centre is not None
            covariance = scaled_covariance(self.programme)
            # That of half the squared volatility, at the scale where the volatility is 1.
            self._metric = covariance / max(float(self.centre.point @ covariance @ self.centre.point), 1e-12)
        return self._metric

    def _solve(self, centre: Centre, live: Indices) -> tuple[Array, Array] | None:
        return within_caps(self.programme, self._stepper, partial(self._step, centre, live, self._curvature()))

    def _step(
        self, centre: Centre, live: Indices, curvature: Array | Root, stepper: Stepper
    ) -> tuple[Array, Array] | None:
        level, live = centre.trial.value / (self.programme.coordinates.unit * centre.scale), stepper.others(live)
        solved = solve_barrier(
            self.programme.budgets,
            centre.point,
            self.rows.slopes[live],
            level * self.rows.is_cut[live],
            np.flatnonzero(self.rows.padded(self.multipliers)[live]),
            hessian=curvature,
            centre=centre.point,
            accuracy=0.05,
            stepper=stepper,
        )
        if solved is None:
            return None
        return solved.point, stepper.with_tangents(self.rows.spread(solved.multipliers, live[solved.active]))

    def _proposal(self, centre: Centre, found: Array, needed: float) -> Array:
        if self.limits.limits:
            # A violation is in weights, which are large where the sides nearly cancel.
            exposures = centre.trial.evaluation.exposures
            needed *= centre.point.sum() * max(self.limits.limits.total(exposures) / np.abs(exposures).sum(), CANCELLED)
            if centre.violation:  # Whatever the units of the rows, the step that mends it must be worth what it costs.
                cost = -float(self.programme.budgets @ np.log(found / centre.point))
                needed = max(needed, 2 * cost / centre.violation)
            self._penalty = max(needed, (self._penalty + needed) / 2)
        return found

    def _failed(self) -> None:
        self._metric, self.exact = None, False
        self.programme.require_room()
