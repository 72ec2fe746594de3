"""Limits on weights as rows of the master."""

import numpy as np

from rbcp.engine.limits import Limits
from rbcp.engine.master.model import Master
from rbcp.engine.oracles.base import Coordinates
from rbcp.engine.problem import CANCELLED
from rbcp.support.arrays import Array

# Weights are promised to meet their constraints to 1e-9.
_FEASIBLE = 2e-10


class LimitRows:
    """A limit on weights is homogeneous in exposures: ``w[i] <= u`` is ``v[i] <= u * sum(v)``.

    Linear limits enter the master at once; a convex one adds a tangent wherever it is evaluated.
    """

    def __init__(self, limits: Limits, coordinates: Coordinates, master: Master) -> None:
        self.limits, self.coordinates, self.master = limits, coordinates, master
        self._origins: dict[int, tuple[str, float]] = {}  # For each row, its label and what it was divided by.
        self._tangent_rows: list[list[int]] = [[] for _ in limits.convex]
        self.linear_rows: list[int] = []
        self._typical = float(np.abs(coordinates.factors).mean())
        self._sizes = np.abs(limits.matrix).max(axis=1, initial=0.0)
        if not limits:
            return
        positive = master.variables[0].lb is not None
        slopes = coordinates.slope(limits.matrix)
        for label, slope, bound in zip(limits.labels, slopes, limits.bounds, strict=True):
            whole = slope - bound * coordinates.factors
            if whole.max() > 0 or (not positive and whole.any()):
                self._add(label, slope, -bound, self._size(whole), lasting=True)
        if coordinates.factors.min() < 0:
            label = "net exposure > 0"  # Weights sum to 1 on the chosen sides only where this holds.
            self._add(label, np.zeros(master.size), -1.0, self._typical, lasting=True)

    def _size(self, slope: Array) -> float:
        return float(np.abs(slope / self.coordinates.factors).max()) * self._typical or 1.0

    def _add(self, label: str, slope: Array, net: float, divisor: float, *, lasting: bool) -> int:
        row = self.master.add_limit(slope / divisor, net / divisor, lasting=lasting)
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

    def convex_multipliers(self, multipliers: Array) -> list[float]:
        """For each convex limit, the sum of its rows' multipliers."""
        return [float(multipliers[rows].sum()) for rows in self._tangent_rows]

    def violation(self, exposures: Array) -> float:
        """How far the weights are outside the limits, in units of weight; 0 if they meet them."""
        if not self.limits:
            return 0.0
        excess, sizes = self.limits.matrix @ exposures - self.limits.bounds * exposures.sum(), self._sizes
        for limit, tangent_rows in zip(self.limits.convex, self._tangent_rows, strict=True):
            tangent = limit.tangent(exposures)
            slope = self.coordinates.slope(tangent)
            # All tangents of a limit share a divisor, so that their multipliers add up to the limit's.
            divisor = self.divisor(tangent_rows[0]) if tangent_rows else self._size(slope)
            tangent_rows.append(self._add(limit.label, slope, 0.0, divisor, lasting=False))
            excess, sizes = np.append(excess, tangent @ exposures), np.append(sizes, np.abs(tangent).max())
        net, gross = exposures.sum(), np.abs(exposures).sum()
        # Where the sides cancel the weights are boundless. The loop may still converge there, to be refused.
        excess, sizes, net = np.append(excess, -net), np.append(sizes, 1.0), max(net, CANCELLED * gross)
        broken = excess > net * (_FEASIBLE * np.minimum(sizes, 1.0) + 1e-13 * sizes)
        return float((excess[broken] / (net * np.maximum(sizes[broken], 1e-300))).max(initial=0.0))

    def multipliers(self, multipliers: Array, point: Array, tolerance: float) -> dict[str, float]:
        """The multipliers of the limits that bind at ``point``, for the limits as they were stated.

        A solver leaves small multipliers on slack rows too. A row binds if its multiplier, as a part of
        the risk, is larger than its slack, as a part of the portfolio.
        """
        rows, size = self.master.rows, self.master.size
        multipliers = rows.netted(multipliers)
        risk = abs((multipliers * rows.is_cut) @ rows.slopes[:, :size] @ point[:size])
        gross = np.abs(point[:size]).sum()
        binding: dict[str, float] = {}
        for row, (label, divisor) in self._origins.items():
            if multipliers[row] * gross > risk * max(-rows.slopes[row] @ point / gross, tolerance):
                binding[label] = binding.get(label, 0.0) + float(multipliers[row]) * self.coordinates.unit / divisor
        return binding
