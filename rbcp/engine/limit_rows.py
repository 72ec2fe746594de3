"""Limits on weights as rows of the master."""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from rbcp.engine.limits import NET_LONG, Limits, LimitsUnmet, Tangent
from rbcp.engine.oracles.base import Coordinates
from rbcp.engine.room import proves_no_room
from rbcp.support.arrays import Array, Indices

if TYPE_CHECKING:
    from rbcp.engine.master.model import Master


class LimitRows:
    """A limit on weights is homogeneous in exposures: ``w[i] <= u`` is ``v[i] <= u * sum(v)``.

    Linear limits enter the master at once; a convex one adds a tangent wherever it is evaluated.
    """

    def __init__(self, limits: Limits, coordinates: Coordinates, master: Master) -> None:
        self.limits, self.coordinates, self.master = limits, coordinates, master
        self._origins: dict[int, tuple[str, float]] = {}  # For each row, its label and what it was divided by.
        self._bounds: dict[int, float] = {}  # For each row, the bound on weights that it was stated with.
        self._tangent_rows: list[list[int]] = [[] for _ in limits.convex]
        self.linear_rows: list[int] = []
        self._typical = float(np.abs(coordinates.factors).mean())
        # Admissible exposures, and the value of each convex limit there, by which tangents are put to the test.
        self._witnesses: deque[tuple[Array, list[float]]] = deque(maxlen=16)
        if not limits:
            return
        positive, by_net = master.variables[master.exposures][0].lb is not None, np.isscalar(limits.normal)
        slopes, wholes = coordinates.slope(limits.matrix), coordinates.slope(limits.cone)
        for label, slope, whole, bound in zip(limits.labels, slopes, wholes, limits.bounds, strict=True):
            if whole.max() > 0 or (not positive and whole.any()):
                # The net exposure keeps a row short, but would bring back what the cone has rounded off.
                short = by_net and (not bound or whole.all())
                row = self._add(label, slope if short else whole, -bound * short, self._size(whole), lasting=True)
                self._bounds[row] = bound
        if by_net and (coordinates.factors.min() < 0 or (not positive and master.exposures.start)):
            # Weights sum to 1 on the chosen sides only where this holds.
            self._add(NET_LONG, np.zeros(len(coordinates.held)), -1.0, self._typical, lasting=True)

    def _size(self, slope: Array) -> float:
        if self.limits.usual is not None:
            return float(np.abs(slope).max()) or 1.0
        return float(np.abs(slope / self.coordinates.factors).max()) * self._typical or 1.0

    def _add(self, label: str, slope: Array, net: float, divisor: float, *, lasting: bool) -> int:
        row = self.master.add_limit(self.master.placed(slope / divisor), net / divisor, lasting=lasting)
        self._origins[row] = label, divisor
        if lasting:
            self.linear_rows.append(row)
        return row

    def divisor(self, row: int) -> float:
        """What a limit was divided by to give this row."""
        return self._origins[row][1]

    @property
    def tangents(self) -> list[int]:
        """The latest row of each convex limit."""
        return [rows[-1] for rows in self._tangent_rows]

    @property
    def live(self) -> Indices:
        """The rows that have not been dropped."""
        return np.intersect1d(self.master.rows.live, list(self._origins))

    def tangents_of(self, number: int) -> list[int]:
        """All rows of that convex limit."""
        return self._tangent_rows[number]

    def convex_multipliers(self, multipliers: Array) -> list[float]:
        """For each convex limit, the sum of its rows' multipliers."""
        return [float(multipliers[rows].sum()) for rows in self._tangent_rows]

    def hessians(self, exposures: Array) -> list[Array | None]:
        """Of each convex limit that knows it, at its latest tangent, as the master's rows scale it."""
        parts = [limit.hessian(exposures) for limit in self.limits.convex]
        return [
            None if part is None else self.coordinates.quadratic(part) / self.divisor(row)
            for part, row in zip(parts, self.tangents, strict=True)
        ]

    def add_tangent(self, number: int, tangent: Array, bound: float | None = None) -> int:
        """Put a valid slope of that convex limit, by exposure, into the master, and return its row."""
        rows, slope = self._tangent_rows[number], self.coordinates.slope(tangent)
        # All tangents of a limit share a divisor, so that their multipliers add up to the limit's.
        divisor = self.divisor(rows[0]) if rows else self._size(slope)
        rows.append(self._add(self.limits.convex[number].label, slope, 0.0, divisor, lasting=False))
        self._bounds[rows[-1]] = self.limits.convex[number].bound if bound is None else bound
        return rows[-1]

    def add_priced(self, number: int, tangent: Array, price: float) -> dict[int, float]:
        """Add a tangent, and give its row the multiplier that stands for this price of the limit as it was stated."""
        row = self.add_tangent(number, tangent)
        return {row: price * self.divisor(row)}

    def used(self, multipliers: Array) -> tuple[Tangent, ...]:
        """The tangents that have a multiplier."""
        tangents = []
        for number, rows in enumerate(self._tangent_rows):
            for row in np.array(rows)[multipliers[rows] > 0].tolist():
                slope = np.zeros(self.coordinates.assets)
                slope[self.coordinates.held] = (
                    self.master.rows.slopes[row, self.master.exposures] / self.coordinates.factors
                )
                tangents.append(Tangent(number, slope * self.divisor(row), self._bounds[row]))
        return tuple(tangents)

    def violation(self, exposures: Array) -> float:
        """How far the weights are outside the limits. Each convex limit leaves its tangent in the master."""
        tangents = [limit.tangent(exposures) for limit in self.limits.convex]
        for number, tangent in enumerate(tangents):
            self.add_tangent(number, tangent)
        violation = self.limits.violation(exposures, tangents)
        if tangents and not violation and not self.limits.cancels(exposures):
            self._witnesses.append((exposures, [float(tangent @ exposures) for tangent in tangents]))
        return violation

    def refuted(self, multipliers: Array) -> list[int]:
        """The tangents with a multiplier that lie above their own limit at an admissible point."""
        if not self._witnesses:
            return []
        exposures, values = map(np.array, zip(*self._witnesses, strict=True))
        points, refuted = self.coordinates.point(exposures), []
        for rows, limit_values in zip(self._tangent_rows, values.T, strict=True):
            used = np.array(rows)[multipliers[rows] > 0]
            slopes = self.master.rows.slopes[used, self.master.exposures] * self.divisor(rows[0])
            above = slopes @ points.T - limit_values > 1e-7 * (np.abs(slopes) @ np.abs(points.T) + np.abs(limit_values))
            refuted += used[above.any(axis=1)].tolist()
        return refuted

    def require_room(self) -> None:
        """Raise if the rows so far prove that no weights hold every asset."""
        rows, factors = self.master.rows, self.coordinates.factors
        live = rows.live[rows.is_cut[rows.live] == 0]
        net = (self.limits.normal * np.ones(self.coordinates.assets))[self.coordinates.held] * np.sign(factors)
        if self.limits and proves_no_room(rows.slopes[live, : len(factors)] / np.abs(factors), net):
            raise LimitsUnmet

    def summed(self, multipliers: Array) -> tuple[Array, float, Array]:
        """The rows at these multipliers, as ``slope @ weights <= bound`` for the assets held, and the terms' sizes."""
        coordinates, rows = self.coordinates, list(self._origins)
        prices = multipliers[rows] * coordinates.unit
        bound = float(prices @ [self._bounds.get(row, 0.0) / self.divisor(row) for row in rows])
        slopes = self.master.rows.slopes[rows, self.master.exposures] / coordinates.factors
        slope, terms = np.zeros((2, coordinates.assets))
        slope[coordinates.held], terms[coordinates.held] = prices @ slopes, prices @ np.abs(slopes)
        return slope + bound * self.limits.normal, bound, terms

    def leeway(self, multipliers: Array) -> Array:
        """For each distance, how far its part of that slope may fall and rise in each asset, and still be valid."""
        leeway = np.zeros((len(self.limits.distances), 2, self.coordinates.assets))
        for place, number in enumerate(self.limits.distances):
            rows = self._tangent_rows[number]
            slope = self.summed(self.master.rows.spread(multipliers[rows], np.array(rows)))[0]
            price = multipliers[rows].sum() * self.coordinates.unit / self.divisor(rows[0])
            leeway[place] = np.maximum([price + slope, price - slope], 0.0)
        return leeway

    def multipliers(self, multipliers: Array, point: Array, tolerance: float) -> dict[str, float]:
        """The multipliers of the limits that bind at ``point``, for the limits as they were stated.

        A solver leaves small multipliers on slack rows too. A row binds if its multiplier, as a part of
        the risk, is larger than its slack, as a part of the portfolio.
        """
        rows, columns = self.master.rows, self.master.exposures
        multipliers = rows.netted(multipliers)
        risk = abs((multipliers * rows.is_cut) @ rows.slopes[:, columns] @ point[columns])
        gross = np.abs(point[columns]).sum()
        binding: dict[str, float] = {}
        for row, (label, divisor) in self._origins.items():
            # Among assets of unequal scales, a row's own terms can be far larger than the portfolio.
            size = max(gross, np.abs(rows.slopes[row]) @ np.abs(point))
            if multipliers[row] * size > risk * max(-rows.slopes[row] @ point / size, tolerance):
                binding[label] = binding.get(label, 0.0) + float(multipliers[row]) * self.coordinates.unit / divisor
        return binding
