"""The bundle step of the fully invested programme."""

import numpy as np
from scipy.linalg import block_diag

from rbcp.engine.accelerators.bfgs import update_metric
from rbcp.engine.accelerators.bundle import Bundle, Centre
from rbcp.engine.invested.cutting_planes import HUGE, InvestedMaster
from rbcp.engine.invested.lifting import MOST_TRADES, Lifted, linear_excess
from rbcp.engine.invested.objectives import Excess
from rbcp.engine.limits import Limits, LimitsUnmet
from rbcp.engine.loop import Trial
from rbcp.engine.master.quadratic import Metric, minimise_quadratic
from rbcp.engine.oracles.base import Cut
from rbcp.engine.room import NO_ROOM
from rbcp.support.arrays import Array, Indices

_RIDGE, _ROUNDING = 1e-9, 1e-14
# A curvature above this is taken for a kink. Cuts model that, and in the metric it would only shorten every step.
_KINK = 100.0
_TIMID = 0.01
_NEAR, _TRACE, _LEAN = 1e-7, 2e-10, 1e-13
_MOST_OVERSHOT = 4
# The purchases have no curvature of their own, and the step needs some.
_PURCHASES = 1e-6


class Steps(Bundle):
    """The step minimises the cuts plus a quadratic term, within the rows and the domain.

    That term has the Hessians of the objective and of the convex limits, each at its price, and a BFGS estimate
    for those that have none. Caps on turnover are lifted rows, as limits and as the objective.
    """

    def __init__(self, master: InvestedMaster) -> None:
        super().__init__(master, 1e-3)
        self.master, self.programme = master, master.programme
        self._prices[1:] = 0.0
        self._hessians: list[Array | None] = []  # Behind each of the centre's rows, where known.
        self._estimate: Array | None = None
        self._margin, self._overshot = 0.0, 0
        self._nearest: Trial | None = None
        # The bound allows all the capital in a huge asset, which magnifies any rounding that makes it look cheap.
        # So a trace more of it is held than is best.
        self._lean = -_LEAN * (master.factors < HUGE) * (np.sign(master.lower) + np.sign(master.upper))
        self._tangents: list[int] = []  # Of the latest trial.
        self._active: Indices = np.empty(0, dtype=np.intp)
        limits, self._lifted = self.programme.limits, None
        self._aimed = oracle.distances if isinstance(oracle := self.programme.oracle, Excess) else []
        if 0 < self.rows.width * (len(limits.distances) + len(self._aimed)) <= MOST_TRADES:
            self._lifted = Lifted(Limits([], limits.matrix[:0], limits.bounds[:0], [*limits.convex, *self._aimed]))

    def __call__(self, trial: Trial) -> Array | None:
        proposal, centre = super().__call__(trial), self.centre
        if (between := self._between(trial)) is not None:
            return between
        if proposal is not None and not trial.violation and np.abs(proposal - trial.point).max() < _ROUNDING:
            return None  # The same cuts would come again, so the master's point has the turn.
        self._overshot = self._overshot + 1 if trial.violation and centre and centre.trial is not trial else 0
        if self._overshot < _MOST_OVERSHOT or centre is None or centre.violation or trial.value >= centre.trial.value:
            return proposal
        # Deep inside a limit, as at a benchmark, its curvature shortens no step. By convexity this point is inside.
        room = -self.rows.slopes[centre.rows[1:]] @ centre.point
        excess = self.rows.slopes[self._tangents] @ trial.point
        part = float((np.maximum(room, 0.0)[excess > 0] / (np.abs(room) + excess)[excess > 0]).min(initial=1.0))
        return centre.point + part * (trial.point - centre.point) if 1e-12 < part < 1 else proposal

    def _between(self, trial: Trial) -> Array | None:
        """Steps can keep missing the limits by a trace. Some point on the way to another trial may meet them.

        That is the best admissible one, if this would halve the gap. Until there is one it is the nearest miss, as
        steps can miss each of two limits in turn.
        """
        if not 0 < trial.violation <= _NEAR:
            return None
        if (best := self.master.best) is not None:
            if not 2 * trial.value < best.value + self.master.bound * self.programme.unit:
                return None
            points = (trial.point + part * (best.point - trial.point) for part in 10.0 ** np.arange(-10, -1))
        else:
            nearest, self._nearest = self._nearest, min(self._nearest or trial, trial, key=lambda each: each.violation)
            if nearest is None:
                return None
            parts = (0.003, 0.02, 0.1, 0.5, 0.9, 0.98)
            points = (nearest.point + part * (trial.point - nearest.point) for part in parts)
        return next((at for at in points if not self.programme.limits.violation(at * self.master.factors)), None)

    def _candidate(self, trial: Trial, rows: list[int]) -> Centre:
        self._tangents = rows[1:]
        if 0 < trial.violation < _TRACE:
            # That much is a step's own error, so the next ones aim further inside the convex limits.
            self._margin = 2 * float((self.rows.slopes[rows[1:]] @ trial.point).max(initial=1e-14))
        elif not trial.violation:
            self._margin *= 0.5  # At a high price, the margin would be the gap.
        excess = max(float((self.rows.slopes[self.rows.is_cut == 0] @ trial.point).max(initial=0.0)), 0.0)
        return Centre(trial, 1.0, trial.point, rows, excess)

    def _unknown(self) -> Array:
        return self._prices * [hessian is None for hessian in self._hessians]

    def _learn(self, old: Centre, new: Centre) -> None:
        if (unknown := self._unknown()).any():
            change, step = unknown @ (self.rows.slopes[new.rows] - self.rows.slopes[old.rows]), new.point - old.point
            if change @ change <= _KINK * (step @ change):
                update_metric(self._learnt(), step, change)

    def _allowance(self) -> float:
        # Newton's last steps gain less than the rounding of the objective and the limits, but still tighten the bound.
        return 0.0 if self._unknown().any() else 1e-14 * (1 + self._penalty)

    def _moved(self, old: Centre | None, new: Centre) -> None:
        parts = [self.programme.oracle.hessian(new.trial.evaluation)]
        parts += [limit.hessian(new.trial.evaluation.exposures) for limit in self.programme.limits.convex]
        if self._lifted:
            for place in [1 + number for number in self.programme.limits.distances] + [0] * bool(self._aimed):
                parts[place] = np.zeros((self.rows.width,) * 2)
        divisors = [self.programme.unit, *map(self.limits.divisor, new.rows[1:])]
        self._hessians = [
            None if part is None else self.limits.coordinates.quadratic(part) / size
            for part, size in zip(parts, divisors, strict=True)
        ]

    def _learnt(self) -> Array:
        if self._estimate is None:
            with np.errstate(over="ignore", invalid="ignore"):
                covariance = self.limits.coordinates.quadratic(self.programme.oracle.covariance())
            # A variance that rests on a huge gain, which the measure does not see, says nothing.
            wild = ~(covariance.diagonal() <= 1e8 * np.nanquantile(covariance.diagonal(), 0.5, method="lower"))
            covariance[wild] = covariance[:, wild] = 0.0
            typical = float(covariance.diagonal().mean())
            identity = np.eye(len(covariance))
            self._estimate = covariance / typical + 1e-3 * identity if typical > 0 else identity
        return self._estimate

    def _pivot(self, point: Array) -> tuple[int, Array]:
        factors = self.master.factors
        pivot = int(np.abs(point * factors).argmax())
        return pivot, factors / factors[pivot]

    def _solve(self, centre: Centre, live: Indices) -> tuple[Array, Array] | None:
        table, domain, point, size = self.rows, self.programme.domain, centre.point, self.rows.width
        hessian = np.zeros((size, size))
        # A step that the rows force on a stiff metric raises the price that made it stiff, but not the bound's price.
        sober = np.array([0.0, *self.limits.convex_multipliers(table.padded(self.master.multipliers))])
        self._prices = np.where(sober > 0, np.minimum(self._prices, 4 * sober), np.minimum(self._prices, 1e50))
        priced = [(price, part) for price, part in zip(self._prices, self._hessians, strict=True) if price]
        for price, part in priced:
            if part is not None:
                hessian += price * part
        if any(part is None for _, part in priced):
            hessian += self._learnt()
        level, known = centre.trial.value / self.programme.unit, self._hessians[0] is not None
        # Near a perfect hedge, what is left to gain lies along curvatures as small as itself.
        ridge = min(_RIDGE, max(abs(level - self.master.bound), _ROUNDING)) if known else _RIDGE
        hessian[np.diag_indices(size)] += ridge + _ROUNDING * hessian.diagonal()

        if self._lifted:
            tangents = [row for number in self.programme.limits.distances for row in self.limits.tangents_of(number)]
            live = np.setdiff1d(live[table.is_cut[live] == 0] if self._aimed else live, tangents)
        # The ends of the domain come first, so that a row keeps its place while cuts are added.
        down, up = np.minimum(point - self.master.lower, 1e6), np.minimum(self.master.upper - point, 1e6)
        if domain.open:
            down, up = np.where(point > 0, 0.9 * down, down), np.where(point < 0, 0.9 * up, up)
        slack = level * table.is_cut[live] - table.constants[live] - table.slopes[live] @ point
        slack -= self._margin * (table.is_cut[live] == 0) * ~np.isin(live, self.limits.linear_rows)
        slopes = np.vstack([-np.eye(size), np.eye(size), table.slopes[live]])
        numbers = np.concatenate([np.arange(2 * size), 2 * size + live])

        # The largest weight takes up the change in the others, and its column holds the change in the objective.
        pivot, ratios = self._pivot(point)
        slopes -= slopes[:, [pivot]] * ratios
        slopes[2 * size :, pivot] = -table.is_cut[live]
        hessian -= hessian[:, [pivot]] * ratios
        hessian -= hessian[[pivot]] * ratios[:, None]
        hessian[pivot, pivot] = 0.1 / max(0.01 * level, 1.0)  # Limits can force a risk far above the unit.
        slack = np.concatenate([down, up, slack])
        if self._lifted:
            rows, room = self._trading(self._lifted, point, centre.trial.value)
            hessian = block_diag(hessian, _PURCHASES * np.eye(self._lifted.purchases))
            slopes = np.vstack([np.pad(slopes, ((0, 0), (0, self._lifted.purchases))), rows])
            slack, numbers = np.append(slack, room), np.append(numbers, -1 - np.arange(len(rows)))
        guess = np.flatnonzero(np.isin(numbers, self._active))
        gradient = np.pad(self._lean, (0, len(hessian) - size))
        gradient[pivot] = 1.0
        found = minimise_quadratic(Metric(hessian), gradient, slopes, slack, guess, 1e-14)
        if found is None:
            self._margin = 0.0
            return None

        self._active = numbers[found.active]
        ours = self._active >= 2 * size
        priced_rows = dict(zip((self._active[ours] - 2 * size).tolist(), found.multipliers[ours], strict=True))
        if self._lifted:
            every = np.zeros(len(slack))
            every[found.active] = found.multipliers
            priced_rows |= self._lowered(self._lifted, every[numbers < 0])
        return found.step[:size], table.by_number(priced_rows)

    def _lowered(self, lifted: Lifted, multipliers: Array) -> dict[int, float]:
        """The multipliers of the rows that the master gains from those of the lifted ones."""
        prices, tangents = lifted.lowered(multipliers)
        priced: dict[int, float] = {}
        for number, tangent in tangents.items():
            if number < len(self.programme.limits.convex):
                priced |= self.limits.add_priced(number, tangent, prices[number])
            else:
                priced[self.master.add_cut(Cut(tangent))] = prices[number] * self.programme.unit
        return priced

    def _failed(self) -> None:
        """The caps may leave no room within the rows so far, which their tangents would be slow to show."""
        if self._lifted and self.master.best is None:
            rows = self.rows.slopes[self.limits.live] / self.master.factors
            known = Limits([], rows, np.zeros(len(rows)), list(self.programme.limits.distances.values()))
            if (linear_excess(self.programme.domain, known) or 0.0) > NO_ROOM:
                raise LimitsUnmet

    def _trading(self, lifted: Lifted, point: Array, value: float) -> tuple[Array, Array]:
        """The rows of the distances, and then the purchases' floors, on the step and the change in the purchases."""
        size, factors, (pivot, ratios) = len(point), self.master.factors, self._pivot(point)
        here = lifted.placed(point * factors)
        rows = np.vstack([lifted.matrix, -np.eye(lifted.purchases, len(here), size)])
        room = np.pad(lifted.bounds, (0, lifted.purchases)) - rows @ here
        rows[:, :size] *= factors
        rows[:, :size] -= rows[:, [pivot]] * ratios
        aimed = lifted.caps[len(lifted.caps) - len(self._aimed) :]
        rows[aimed, pivot], room[aimed] = -self.programme.unit, room[aimed] + value
        return rows, room

    def _proposal(self, centre: Centre, found: Array, needed: float) -> Array | None:
        sober = 8 * float(self.rows.padded(self.master.multipliers) @ (1 - self.rows.is_cut)) or np.inf
        self._penalty = max(min(max(needed, 0.97 * self._penalty), sober), 1e-3)
        step, point, level = found, centre.point, centre.trial.value / self.programme.unit
        pivot, ratios = self._pivot(point)
        # The bound closes only once cuts surround the optimum, which steps this timid would never bring about.
        if self._estimate is not None and abs(step[pivot]) < _TIMID * (level - self.master.bound):
            self._estimate *= 0.5
        step[pivot] -= step @ ratios
        return point + step if np.abs(step).max() > 1e-16 else None
