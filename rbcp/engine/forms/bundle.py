"""The start and the bundle step of the programme with forms, for any measure."""

import math
from functools import partial

import numpy as np

from rbcp.engine.accelerators.bfgs import update_metric
from rbcp.engine.accelerators.bundle import Bundle, Centre
from rbcp.engine.accelerators.outside import Outside
from rbcp.engine.accelerators.start import scaled_covariance
from rbcp.engine.accelerators.trades import Trades, within_caps
from rbcp.engine.forms.frame import Frame
from rbcp.engine.forms.leftover import cancel_leftover
from rbcp.engine.forms.newton import solve_forms
from rbcp.engine.forms.programme import OnForms
from rbcp.engine.loop import Trial
from rbcp.support.arrays import Array, Indices

_NONE: Indices = np.empty(0, dtype=np.intp)


def starting_point(programme: OnForms, exposures: Array | None, admissible: Array) -> Array:
    """The caller's start if its forms are positive, or else the volatility portfolio within the linear limits."""
    master, coordinates = programme.master, programme.coordinates
    if exposures is not None:
        given = coordinates.point(exposures)
        given = given if master.free else np.abs(given)
        if (master.matrix @ given).min() > 0:
            return master.placed(given)
    point = coordinates.point(admissible)
    point /= np.exp(master.budgets @ np.log(master.matrix @ point))
    covariance = _covariance(programme)
    step = solve_forms(master, point, float(point @ covariance @ point), _NONE, covariance)
    # A step that gave out may have left the sides.
    moved = point if step is None else step.exposures if master.free else np.maximum(step.exposures, 0.0)
    return master.placed(moved if (master.matrix @ moved).min() > 0 else point)


def _covariance(programme: OnForms) -> Array:
    covariance = scaled_covariance(programme)
    covariance.flat[:: len(covariance) + 1] += 1e-4
    return covariance


class FormsBundle(Bundle):
    """The step has the least risk that the cuts allow under the log-budget constraint, plus a quadratic term.

    That term has the Hessians of the risk and of the convex limits where they are known, and a BFGS estimate of the
    rest. Under a close hedge it is kept in a frame.
    """

    def __init__(self, programme: OnForms) -> None:
        super().__init__(programme, 1.0)
        self.programme, self._columns = programme, programme.master.exposures
        self._metric: Array | None = None
        self._frame: Frame | None = None
        self._curved: dict[int, Array] = {}  # The limits' own Hessians, by the place of their price.
        self._exact, self._active = False, _NONE
        self._waited, self._patience = 0, 3
        self._gain = 0.0  # What the latest step promised.
        self._outside, self._stepper = Outside(programme, grace=16), Trades.of(programme)
        programme.guided = True

    def __call__(self, trial: Trial) -> Array | None:
        programme, proposal = self.programme, super().__call__(trial)
        if self.centre and proposal is not None and not programme.guided and programme.present_gap > programme.tol:
            # Without a hedge, a few more steps mostly leave little enough, and cost less.
            self._waited += 1 if self._frame is None else 3
            if self._waited >= self._patience:
                self._waited, self._patience = 0, 3 * self._patience
                cancel_leftover(programme, self.centre.trial, self.multipliers)
                # Short steps across kinks can stiffen the estimate until no step is left.
                self._metric = self._metric if self._exact else None
        inside = self._outside(trial, self.centre)
        return proposal if inside is None else inside

    def _candidate(self, trial: Trial, rows: list[int]) -> Centre | None:
        known = math.isfinite(trial.value + trial.violation)
        return Centre(trial, 1.0, trial.point[self._columns], rows, trial.violation) if known else None

    def _risk(self, centre: Centre) -> float:
        return self.programme.risk_of(centre.trial)

    def _learn(self, old: Centre, new: Centre) -> None:
        if self._metric is not None and not self._exact:
            change = self._slope_change(old, new, [*self._curved, *self._stepper.places])
            step, change = new.point - old.point, change[self._columns]
            if self._frame is not None:
                step, change = self._frame.inverse @ step, change @ self._frame.basis
            update_metric(self._metric, step, change)

    def _moved(self, old: Centre | None, new: Centre) -> None:
        prices = self._prices[1:] * (self._metric is not None)
        risk, before = self._risk(new), self._frame
        self._frame = frame = self.programme.reframe(new.point, risk)
        if frame is not before:
            self._metric = None
        # A Hessian has the square of the hedge ratio for its condition.
        known = frame is None or np.abs(new.point).sum() < 1e7 * risk
        parts = self.limits.hessians(new.trial.evaluation.exposures) if known else []
        self._curved = {place: self._in_frame(part) for place, part in enumerate(parts, 1) if part is not None}
        hessian = self.programme.hessian(new.trial.evaluation, prices, parts) if known else None
        self._exact = hessian is not None
        if hessian is not None:
            self._metric = self._in_frame(hessian)

    def _in_frame(self, hessian: Array) -> Array:
        if self._frame is None:
            return hessian
        values, vectors = np.linalg.eigh(self._frame.basis.T @ hessian @ self._frame.basis)
        return (vectors * np.abs(values)) @ vectors.T

    def _allowance(self) -> float:
        # The last steps gain less than rounding does, or a trace beyond a limit, but still tighten the bound.
        if self.centre is None:
            return 0.0
        if self.programme.guided:
            return 1e-14 * self._exact * self._risk(self.centre)
        return 0.5 * self.programme.resolution(self.centre.trial) * self._risk(self.centre) + 2 * max(-self._gain, 0.0)

    def _solve(self, centre: Centre, live: Indices) -> tuple[Array, Array] | None:
        risk, point = self._risk(centre), centre.point
        if self._metric is None and self._frame is not None:
            self._metric = np.eye(len(point)) * (risk / np.sum((self._frame.inverse @ point) ** 2))
        if self._metric is None:
            covariance = _covariance(self.programme)
            self._metric = covariance * (risk / float(point @ covariance @ point))
        priced = [self._prices[place] * part for place, part in self._curved.items() if len(self.multipliers)]
        metric = sum(priced, self._metric)
        solve = partial(
            solve_forms, self.programme.master, point, risk, self._active, metric, centred=True, frame=self._frame
        )
        if (step := within_caps(self.programme, self._stepper, solve)) is None:
            return None
        self._active = step.active
        return step.exposures, step.multipliers

    def _proposal(self, centre: Centre, found: Array, needed: float) -> Array:
        programme, rows = self.programme, self.rows
        proposal, cuts = programme.master.placed(found), rows.live[rows.is_cut[rows.live] > 0]
        promised = float((rows.slopes[cuts] @ proposal + rows.constants[cuts]).max())
        gain = centre.trial.value / programme.coordinates.unit - promised
        if self.limits.limits:
            needed = (needed - 2 * self.multipliers[: programme.master.size].sum()) * np.abs(centre.point).sum()
            # Whatever the units of the rows, the step that mends a violation must be worth what it costs.
            needed = max(needed, -2 * gain / centre.violation) if centre.violation else needed
            self._penalty = max(needed, (self._penalty + needed) / 2)
        if (programme.master.matrix @ found < 1e-10 * programme.master.matrix @ centre.point).any():
            # A form with a tiny budget costs little even at its rounding, from where no step would bring it back.
            proposal = programme.master.placed(found + 0.01 * (centre.point - found))
        self._gain = gain
        programme.guided = gain > programme.resolution(centre.trial) * self._risk(centre) or bool(centre.violation)
        return proposal

    def _failed(self) -> None:
        self._metric, self._exact, self._active, self._gain = None, False, _NONE, 0.0
        self.programme.guided = False
