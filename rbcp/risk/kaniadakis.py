"""Scenario weights of bounded Kaniadakis entropy, which play the part that an exponential tilt has in EVaR.

With ``n`` scenarios and ``u = q / (n p)``, the weights ``q`` sum to 1 and keep ``q @ ln(u) <= ln(1 / (n tail))``, where
``ln(u) = sinh(kappa log u) / kappa``. Those that make ``q @ losses`` largest have ``sinh(kappa log u + atanh kappa)``,
called their score here, affine in the loss. So two numbers are sought: its slope, and its value at the worst loss.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rbcp.risk.dual_sets import DualSet, Face, weighted_root
from rbcp.support.arrays import Array


class Lean(NamedTuple):
    """Weights whose ``scores`` rise with the loss at ``rate``, and the ``slopes`` of the weights by their scores."""

    weights: Array
    scores: Array
    slopes: Array
    rate: float


def _newton(trial: Callable[[float], tuple[float, float]], point: float, low: float, high: float) -> None:
    """Try points until a rising residual is zero. ``trial`` gives it and its slope, and keeps what it found."""
    reach = 2.0
    for _ in range(200):
        residual, slope = trial(point)
        low, high = (point, high) if residual < 0 else (low, point)
        if not abs(residual) > 1e-14 or high - low <= 4e-16 * max(abs(point), 1e-3):
            return
        step = -residual / slope if abs(residual) < reach * slope else -math.copysign(reach, residual)
        reach *= 2 if abs(step) == reach else 1
        if abs(step) <= 4e-16 * abs(point):
            return
        point = point + step if low < point + step < high else (low + high) / 2


class EntropyBall(DualSet):
    """The weights that are allowed, for scenarios of positive probability. A search starts where the last ended.

    Nearness is by the entropy's own divergence, so a centre is a vector of scores.
    """

    def __init__(self, probabilities: Array, tail: float, kappa: float) -> None:
        super().__init__(probabilities)
        self.tail, self.kappa = tail, kappa
        self._masses = len(probabilities) * probabilities
        self._shift = math.atanh(kappa)
        # Divergences are times kappa. The least is that of the probabilities themselves.
        self._least = -math.sinh(kappa * math.log(len(probabilities)))
        self._edge = -kappa * math.log(len(probabilities) * tail)
        self._top, self._log_rate = self._shift + self._edge, 0.0
        # About three times what moves an ordinary weight by a factor of e.
        self.size = 3 * kappa * math.cosh(self._shift - kappa * math.log(len(probabilities)))

    def project(self, target: Array) -> Face:
        lean = self.furthest(target, 1.0)
        assert lean is not None
        # Without a floor, a scenario that was far from the worst could never come back.
        centre = np.maximum(lean.scores, math.sinh(self._shift - self.kappa * (30 + math.log(len(target)))))
        held: list[Array | float] = [1.0, centre] if lean.rate < 1 else [1.0]
        return Face(lean.weights, centre, partial(weighted_root, lean.rate * lean.slopes, held))

    def _divergence(self, weights: Array) -> float:
        powers = np.maximum(weights / self._masses, 1e-300) ** self.kappa
        return float(weights @ (powers - 1 / powers)) / 2

    def _lean(self, drops: Array, rate: float) -> Lean:
        """The weights of sum 1 at this rate, for losses less the worst."""
        kappa = self.kappa
        found: list[Lean] = []

        def trial(top: float) -> tuple[float, float]:
            scores = rate * drops + math.sinh(top)
            weights = self._masses * np.exp((np.arcsinh(scores) - self._shift) / kappa)
            total = float(weights.sum())
            weights /= total
            slopes = weights / (kappa * np.sqrt(1 + scores * scores))
            self._top, found[:] = top, [Lean(weights, scores, slopes, rate)]
            return math.log(total), math.cosh(top) * float(slopes.sum())

        # The worst loss has at least its probability, and at most all the weight.
        low, high = (self._shift - kappa * math.log(mass) for mass in (len(drops), self._masses[drops == 0].sum()))
        _newton(trial, min(max(self._top, low), high), low, high)
        return found[0]

    def furthest(self, losses: Array, largest_rate: float = math.inf) -> Lean | None:
        """The member with the largest ``q @ losses``, or that at ``largest_rate`` if it comes first.

        None if there is no limit on the rate and the worst losses can take all the weight.
        """
        drops = losses - losses.max()
        at_worst = self.probabilities[drops == 0].sum() >= self.tail * (1 - 1e-14)
        if largest_rate < math.inf:
            lean = self._lean(drops, largest_rate)
            if at_worst or self._divergence(lean.weights) <= math.sinh(self._edge):
                return lean
        elif at_worst:
            return None
        depth = -float(self.probabilities @ drops)
        found: list[Lean] = []

        def trial(log_rate: float) -> tuple[float, float]:
            lean = self._lean(drops, math.exp(log_rate) / depth)
            self._log_rate, found[:] = log_rate, [lean]
            divergence = self._divergence(lean.weights)
            spread = lean.rate * (drops - lean.slopes @ drops / lean.slopes.sum())
            slope = math.sqrt((1 - self.kappa**2) / (1 + divergence**2)) * float(lean.slopes @ spread**2)
            return math.asinh(divergence) - self._edge, slope

        _newton(trial, self._log_rate, -100.0, 100.0)
        weights = found[0].weights
        # The divergence is convex, so this much of the probabilities undoes any excess, and the cut is valid.
        divergence = self._divergence(weights)
        if (excess := divergence - math.sinh(self._edge)) > 0:
            weights += excess / (divergence - self._least) * (self.probabilities - weights)
        return found[0]


def date_divergence(tail: float, kappa: float, density: Array) -> tuple[Array, Array, Array]:
    """The entropy of each date's density less its tangent at 1, in units of the room that there is; and two slopes."""
    even = len(density) ** -kappa
    rising = even * density**kappa
    room = 2 * math.sinh(-kappa * math.log(len(density) * tail)) - (even - 1 / even)
    tangent = (1 + kappa) * even - (1 - kappa) / even
    value = density * (rising - 1 / rising) - (even - 1 / even) - tangent * (density - 1)
    slope = (1 + kappa) * rising - (1 - kappa) / rising - tangent
    return value / room, slope / room, kappa * ((1 + kappa) * rising + (1 - kappa) / rising) / (density * room)
