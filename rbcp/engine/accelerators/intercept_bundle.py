"""The bundle step for a measure that is not homogeneous, with or without forms."""

import math
from functools import cached_property, partial

import numpy as np

from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.engine.accelerators.bfgs import update_root
from rbcp.engine.accelerators.bundle import Bundle, Centre
from rbcp.engine.accelerators.outside import Outside
from rbcp.engine.accelerators.start import scaled_covariance
from rbcp.engine.accelerators.trades import Trades, within_caps
from rbcp.engine.intercepts import WithIntercepts
from rbcp.engine.loop import Trial
from rbcp.engine.master.intercepts import FURTHEST, Step, solve_with_intercepts
from rbcp.risk.combinations import entropic_within
from rbcp.support.arrays import EPSILON, Array, Indices
from rbcp.support.linalg import factor_of_rows, keeps_digits, square_root

# After this many steps, a Hessian is worth its cost.
_MOST_ESTIMATED = 15


class InterceptBundle(Bundle):
    """The step has the least risk that the cuts allow under the log-budget constraint, plus a quadratic term.

    Its metric starts from a multiple of the covariance and learns by the BFGS update. It is kept as a square root,
    as the risk of a close hedge is quadratic in what is left of it, and would be lost to rounding in the square.
    """

    def __init__(self, programme: WithIntercepts) -> None:
        super().__init__(programme, 0.0)
        self.programme, self._columns = programme, programme.master.exposures
        self._root: Array | None = None
        self._multiple = 0.0  # Of the covariance, that the metric started from.
        self._last: Step | None = None
        self._bends: dict[int, Array] = {}  # Roots of the limits' own Hessians, by the place of their price.
        self._turns, self._stretch, self._length = 0, 1.0, math.inf
        self._outside, self._stepper = Outside(programme), Trades.of(programme)

    def __call__(self, trial: Trial) -> Array | None:
        self._turns += 1
        proposal = super().__call__(trial)
        inside = self._outside(trial, self.centre)
        return proposal if inside is None else inside

    @cached_property
    def _covariance_root(self) -> Array:
        market, coordinates = self.programme.problem.market, self.programme.coordinates
        assert isinstance(market, Scenarios)
        covariance = scaled_covariance(self.programme)
        if keeps_digits(covariance):
            return np.linalg.cholesky(covariance).T.astype(np.float64)
        values, chances, _ = loss_matrix(market).sample
        scaled = coordinates.slope(values - chances @ values) * (np.sqrt(chances) / coordinates.unit)[:, None]
        # As in the covariance, a gain that the measure does not see must not count in full.
        scaled /= np.maximum(np.linalg.norm(scaled, axis=0) / 1e3, 1.0)
        return factor_of_rows(np.vstack([scaled, 1e-12 * np.eye(len(covariance))])).T

    def _exact_root(self, centre: Centre) -> Array | None:
        """That of the entropic measure's Hessian, which rare scenarios can take far from the covariance."""
        problem, coordinates = self.programme.problem, self.programme.coordinates
        assert isinstance(problem.market, Scenarios)
        matrix, measure = loss_matrix(problem.market), entropic_within(problem.measure)
        if measure is None or not matrix.sample.whole:
            return None
        values, chances, _ = matrix.sample
        tilted = measure.reweight(matrix.portfolio(centre.trial.evaluation.exposures), chances)
        rows = coordinates.slope(values - tilted @ values) * np.sqrt(tilted * measure.gamma / coordinates.unit)[:, None]
        return factor_of_rows(np.vstack([rows, math.sqrt(1e-4 * self._curvature(centre)) * self._covariance_root])).T

    def _candidate(self, trial: Trial, rows: list[int]) -> Centre | None:
        if not math.isfinite(trial.value + trial.violation):
            return None
        # The scale is free to grow, so the excess is that of the exposures and not of the weights.
        excess = self.rows.slopes[[*rows[1:], *self.limits.linear_rows]] @ trial.point
        violation = max(float(excess.max(initial=0.0)), 1e-100) if trial.violation else 0.0
        return Centre(trial, 1.0, trial.point[self._columns], rows, violation)

    def _size(self, centre: Centre) -> float:
        """That of the risk. The slope can vanish along the point, and then the intercept shows it."""
        row = centre.trial.row
        return max(float(self.rows.slopes[row] @ centre.trial.point), -float(self.rows.constants[row]), 1e-100)

    def _curvature(self, centre: Centre) -> float:
        """The multiple of the covariance that a quadratic risk with this slope and intercept has as its Hessian."""
        variance = float(np.sum((self._covariance_root @ centre.point) ** 2))
        return max(self._size(centre), -2 * self.rows.constants[centre.trial.row]) / max(variance, 1e-100)

    def _rise(self, old: Trial, new: Trial) -> float:
        return self.programme.differences.rise(old, new)

    def _allowance(self) -> float:
        # The last steps gain less than the rounding of the point costs, but still tighten the bound.
        assert self.centre is not None
        trial = self.centre.trial
        return 16 * EPSILON * float(np.abs(self.rows.slopes[trial.row]) @ np.abs(trial.point))

    def _learn(self, old: Centre, new: Centre) -> None:
        if self._root is not None and np.abs(new.point - old.point).sum() > 1e-12 * np.abs(old.point).sum():
            change = self._slope_change(old, new, [*self._bends, *self._stepper.places])
            update_root(self._root, new.point - old.point, change[self._columns])

    def _moved(self, old: Centre | None, new: Centre) -> None:
        bends = self.limits.hessians(new.trial.evaluation.exposures)
        self._bends = {place: square_root(bend) for place, bend in enumerate(bends, 1) if bend is not None}
        if self._turns > _MOST_ESTIMATED and (exact := self._exact_root(new)) is not None:
            self._root = exact
            return
        # The update would take a step for every direction to follow a change in the whole scale.
        if not 0.1 * self._multiple < self._curvature(new) < 10 * self._multiple:
            self._root = None

    def _solve(self, centre: Centre, live: Indices) -> tuple[Array, Array] | None:
        if self._root is None:
            self._multiple = self._curvature(centre)
            self._root = math.sqrt(self._multiple) * self._covariance_root
        programme, last = self.programme, self._last
        size = self._size(centre)
        # A step that went astray must not leave its price behind. At the solution that is at least the risk.
        lowest = 1e-6 * centre.trial.value / programme.coordinates.unit
        price, active = (size, live[:0]) if last is None else (min(max(last.price, lowest), 10 * size), last.active)
        # The limits have no prices until a step has been taken.
        bent = [math.sqrt(max(self._prices[place], 0.0)) * bend for place, bend in self._bends.items() if last]
        root = np.vstack([self._root, *bent]) / math.sqrt(self._stretch)
        solve = partial(solve_with_intercepts, programme.master, programme.anchor(centre.trial), price, active, root)
        self._last = within_caps(programme, self._stepper, solve)
        if self._last is None:
            return None
        image = root @ (self._last.point[self._columns] - centre.point)
        self._stretch_steps(centre, self._last.price, float(image @ image))
        return self._last.point, self._last.multipliers

    def _stretch_steps(self, centre: Centre, price: float, length: float) -> None:
        """Lengthen the steps once they gain nothing, given the last one's squared ``length`` in the metric.

        The bound needs slopes that cancel to more digits than any one of them has. Cuts from all around the centre
        can be mixed to that, and cost next to nothing while they are this near.
        """
        size, doubt = self._size(centre), self.programme.doubt(centre.trial)
        near = 0.1 * self.programme.tol * price + self._allowance() / 16 + 100 * doubt**2 * size
        if self._stretch > 1 or length > 0.25 * self._length:
            most = min(100 * self._stretch, 1e-3 * size / near)
            self._stretch = max(min(self._stretch * near / max(length, 1e-300), most), 1.0)
        self._length = length

    def _proposal(self, centre: Centre, found: Array, needed: float) -> Array:
        needed -= 2 * self.multipliers[: self._columns.start].sum()
        self._penalty = max(needed, (self._penalty + needed) / 2)
        # Where the covariance is flat, nothing holds a step back.
        step = found - centre.trial.point
        growth = np.abs(step[self._columns]).sum() / np.abs(centre.point).sum()
        return found if growth < 100 * FURTHEST else centre.trial.point + step * (FURTHEST / growth)

    def _failed(self) -> None:
        self._root, self._stretch = None, 1.0
        self.programme.require_room()
