"""The programme with forms by the proximal method, which finds all the kinks and all the assets that drop out."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rbcp.data.moments import scales_of
from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.engine.accelerators.proximal.newton import Iterate, LogBarrier, Term, iterates
from rbcp.engine.accelerators.proximal.solve import Proximal
from rbcp.engine.forms.frame import HEDGED, Frame, frame_at
from rbcp.engine.forms.programme import OnForms
from rbcp.engine.problem import NEGLIGIBLE_RISK, REACH_OF_FORMS
from rbcp.engine.rounding import guiding_scales
from rbcp.support.arrays import EPSILON, Array

# The part of itself by which the start may yet move, and how stiff the sides are at first beside the ridge.
_UNREST, _FIRST_STIFFNESS = 0.3, 0.3
_MOST_STARTS = 12
# These steps, and one for every four assets, cost about as much as the central path.
_BRISK = 60
# The budget that keeps an asset off zero.
_TRACE = 1e-11


class _Bent(Curvature):
    """The barrier's own rows are no part of what the terms add."""

    own: Array

    def bent(self, point: Array) -> Array:
        return super().bent(point) - (self.own @ point) @ self.own


class _Framed(_Bent):
    """With a ridge that is round in a frame. The equations are solved there, where they keep their digits."""

    basis: Array
    ridge: float

    def solve(self, right: Array) -> Array:
        basis = self.basis
        inside = Curvature(np.full(len(basis), self.ridge))
        inside.added = [rows @ basis for rows in self.added] + [np.sqrt(self.diagonal)[:, None] * basis]
        inside.removed = [row @ basis for row in self.removed]
        inside.dense = None if self.dense is None else basis.T @ self.dense @ basis
        return basis @ inside.solve(right @ basis)


class _FormsBarrier(LogBarrier):
    """``cost @ point - budgets @ log(matrix @ point)``.

    It is flat in most directions, so a ridge stands in for its curvature there, and fades while steps go through.
    """

    def __init__(
        self, matrix: Array, budgets: Array, point: Array, cost: Array, ridge: Array, frame: Frame | None
    ) -> None:
        super().__init__(budgets, matrix @ point)
        self._matrix, self._linear, self._ridge, self._fading = matrix, cost, ridge, 1.0
        self._frame = frame
        self._single = np.count_nonzero(matrix, axis=1) == 1

    def slope(self, point: Array) -> Array:
        return self._linear + super().slope(self._matrix @ point) @ self._matrix

    def curvature(self, point: Array, factor: float) -> Curvature:
        rates, single = super().curvature(self._matrix @ point, factor).diagonal, self._single
        diagonal = rates[single] @ self._matrix[single] ** 2
        if self._frame is None:
            curvature = _Bent(diagonal + self._fading * self._ridge)
        else:
            # The terms read the diagonal, so it has a trace of the ridge.
            curvature = framed = _Framed(diagonal + 1e-3 * self._fading * self._ridge)
            framed.basis, framed.ridge = self._frame.basis, self._fading
        curvature.own = self._matrix[~single] * np.sqrt(rates[~single])[:, None]
        curvature.add_rows(curvature.own.copy())
        return curvature

    def reach(self, point: Array, step: Array) -> float:
        return super().reach(self._matrix @ point, self._matrix @ step)

    def move(self, point: Array, step: Array, length: float) -> None:
        super().move(self._matrix @ point, self._matrix @ step, length)
        change = 0.1 if length == 1 else 1 / max(length, 0.25) if length < 0.7 else 1.0
        self._fading = min(max(self._fading * change, 1e-6), 1e4)


class _Sides(Term):
    """Each variable is at least zero."""

    def __init__(self, units: Array) -> None:
        self._units = units
        self.multipliers = self._centre = np.zeros(len(units))

    def image(self, point: Array) -> Array:
        return -point

    def pull(self, image: Array, stiffness: float) -> Array:
        self._rates = stiffness * self._units
        self.multipliers = np.maximum(self._centre + self._rates * image, 0.0)
        return self.multipliers

    def slope(self) -> Array:
        return -self.multipliers

    def bend(self, curvature: Curvature, factor: float = 1.0) -> None:
        curvature.diagonal = curvature.diagonal + factor * self._rates * (self.multipliers > 0)

    def moved(self) -> float:
        return float((self.multipliers - self._centre) ** 2 @ (1 / self._rates))

    def recentre(self) -> None:
        self._centre = self.multipliers


class FormsProximal(Proximal):
    """Minimises ``risk - budgets @ log(forms)`` within the limits and the sides."""

    programme: OnForms

    @cached_property
    def _lucky(self) -> NDArray[np.bool_]:
        """The assets with a huge gain that the measure does not see. A step past zero would make it a huge loss."""
        programme, market = self.programme, self.programme.problem.market
        seen = guiding_scales(market, programme.problem.measure, programme.problem.sides)
        return (scales_of(market) > seen)[programme.coordinates.held] & (not programme.master.free)

    def solve(self, point: Array, *, patient: bool) -> Array | None:
        master, self._steps = self.programme.master, math.inf if patient else _BRISK + len(point) / 4
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            point = point[master.exposures]
            start = self._scaled(np.where(self._lucky, np.maximum(point, 1e-6 * np.abs(point).max()), point))
            # At a risk of 1 the positions grow as they find a hedge, and each term's units must grow with them.
            for _ in range(_MOST_STARTS):
                if start is None or not (gross := float(np.abs(start.point).sum())) < 1 / NEGLIGIBLE_RISK:
                    break
                largest = max(30 * gross, HEDGED)
                if (found := self._follow(start.point, start.image, largest, self._patience(patient))) is None:
                    break
                if np.abs(found).sum() < largest:
                    return master.placed(found)
                start = self._scaled(found)
        return None

    def _follow(self, point: Array, image: Array, largest: float, patience: float) -> Array | None:
        """The solution, or the first iterate near its sides whose positions exceed ``largest`` in total."""
        programme, master, size = self.programme, self.programme.master, len(point)
        gross = float(np.abs(point).sum())
        frame = frame_at(programme, master.matrix, point, 1.0) if gross > HEDGED else None
        compliance = np.full(size, gross**2 / size)
        # The units are not to rest on one huge gain.
        self.risk.begin(np.maximum(image, -100 * max(image.max(), 1.0)), point, _UNREST)
        for linear in self.linear:
            linear.begin(compliance)
        for cap in self.caps:
            cap.begin(np.maximum(np.abs(point), gross / size), compliance)
        # A form of one asset keeps it on its side.
        sides = [] if master.free or master.apart == size else [_Sides(_FIRST_STIFFNESS / compliance)]
        terms = [self.risk, *self.linear, *self.caps, *sides]
        matrix = np.vstack([master.matrix, np.eye(size)[self._lucky]])
        budgets = np.append(master.budgets, np.full(self._lucky.sum(), _TRACE))
        barrier = _FormsBarrier(matrix, budgets, point, programme.shift, 1 / compliance, frame)
        images = [image, *(term.image(point) for term in terms[1:])]
        enough = max(0.5 * programme.tol, EPSILON * gross, 1e-14)
        found, closest = None, math.inf
        for _ in range(2):
            least, idle = math.inf, 0
            for iterate in iterates(terms, barrier, point, images):
                point, images, prices = iterate.point, iterate.images, master.budgets / (master.matrix @ iterate.point)
                self._steps -= 1
                if not (grown := np.abs(point).sum()) < 1e6 * largest or self._steps < 0:
                    return None
                # Growth on the wrong sides is no hedge to follow. The sides stiffen, and pull it back.
                if grown >= largest and (master.free or point.sum() > 0.8 * grown):
                    return point
                gap = self._forms_gap(iterate, prices, sides, frame)
                idle, least = (0, gap) if gap < 0.7 * least else (idle + 1, least)
                if gap <= enough or idle > (25 if least < 1e-5 else patience):
                    break
            if not least < 1e-3:
                break
            self._hand_over(dict(enumerate(prices.tolist())))
            sided = np.maximum(point, 0.0) * (sides[0].multipliers <= 0) if sides else point
            if gap < closest and (master.matrix @ sided).min() > 0:
                found, closest = sided, gap
            if gap <= enough:
                break
            # The duals carry the rounding of the losses times the stiffness. From this close, a soft round sheds that.
            for term in terms:
                term.recentre()
        return found

    def _forms_gap(self, iterate: Iterate, prices: Array, sides: list[_Sides], frame: Frame | None) -> float:
        """About what the iterate proves. Here the error of the multipliers counts in full, not by its square."""
        programme, master, point = self.programme, self.programme.master, iterate.point
        held_off = sides[0].multipliers if sides else np.zeros(len(point))
        left = iterate.slope + held_off + programme.shift - prices @ master.matrix
        missed = float(np.abs(left).max() if master.free else max(-left.min(), 0.0))
        gap = missed * float(np.abs(point).sum()) * (1.0 if master.apart else REACH_OF_FORMS * master.caution)
        if frame is not None:
            # What is left then costs only its size in the frame, once cuts from nearby have cancelled it.
            left -= held_off + _TRACE / np.where(self._lucky, point, np.inf)
            gap = min(gap, 10 * float(np.linalg.norm(left @ frame.basis)))
            # A trace on the wrong side is set to zero in the end, which breaks the hedge by that much.
            gap += float(np.abs(point) @ (held_off > 0))
        gap += 2 * float(np.abs(point) @ held_off)
        if gap > 1e-6:
            return gap
        risk = self.risk.value(iterate.images[0]) + float(programme.shift @ point)
        gap += abs(risk + 2 * self._gains(iterate) - 1)
        point = np.where(held_off > 0, 0.0, point)
        return gap if gap > programme.tol or self._admissible(iterate._replace(point=point)) else 2 * programme.tol
