"""Scenario weights of bounded Kaniadakis entropy, which play the part that an exponential tilt has in EVaR.

With ``n`` scenarios and ``u = q / (n p)``, the weights ``q`` sum to 1 and keep ``q @ ln(u) <= ln(1 / (n tail))``, where
``ln(u) = sinh(kappa log u) / kappa``. Those that make ``q @ losses`` largest have ``sinh(kappa log u + atanh kappa)``,
called their score here, affine in the loss. So two numbers are sought: its slope, and its value at one loss.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rbcp.risk.dual_sets import DualSet, Face, weighted_root
from rbcp.support.arrays import Array

_TOLERANCE = 2e-14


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
        if not abs(residual) > _TOLERANCE or high - low <= 4e-16 * max(abs(point), 1.0):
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
        self._log_masses, self._log_count = np.log(len(probabilities) * probabilities), math.log(len(probabilities))
        self._shift = math.atanh(kappa)
        # Entropies are times kappa.
        self._edge = -kappa * (self._log_count + math.log(tail))
        # About three times the change of score that multiplies an ordinary weight by e.
        self.size = 3 * kappa * math.cosh(self._shift - kappa * self._log_count)
        self._anchor, self._log_ratio, self._log_rate = 0, self._edge / kappa, 1.0

    def project(self, target: Array) -> Face:
        lean = self.furthest(target)
        if lean is None or lean.rate >= 1:
            lean = self._lean(target, 1.0)
        # Without a floor, a scenario that was far from the worst could never come back.
        centre = np.maximum(lean.scores, self._score(-30 - self._log_count))
        held: list[Array | float] = [1.0, centre] if lean.rate < 1 else [1.0]
        return Face(lean.weights, centre, partial(weighted_root, lean.rate * lean.slopes, held))

    def furthest(self, losses: Array) -> Lean | None:
        """The member with the largest ``q @ losses``; None if the worst losses can take all the weight."""
        self._anchor = int(losses.argmax())
        worst = losses[self._anchor]
        if self.probabilities[losses == worst].sum() >= self.tail * (1 - 1e-14):
            return None
        drops, unit = losses - worst, self.size / float(np.ptp(losses))
        inside = self.probabilities
        found: list[Lean] = []

        def trial(log_rate: float) -> tuple[float, float]:
            nonlocal inside
            if found and abs(log_rate - self._log_rate) < 1:
                self._follow(found[0], log_rate - self._log_rate)
            lean = self._lean(losses, unit * math.exp(log_rate))
            self._log_rate, found[:] = log_rate, [lean]
            entropy = self._entropy(lean.weights)
            if entropy < math.sinh(self._edge):
                inside = lean.weights
                if -float(inside @ drops) <= 1e-17 * abs(worst):  # With kappa near 1 the edge is out of reach.
                    return 0.0, 1.0
            spread = lean.scores - lean.slopes @ lean.scores / lean.slopes.sum()
            slope = math.sqrt(1 - self.kappa**2) / math.hypot(1, entropy) * float(lean.slopes @ spread**2)
            # It aims just inside the edge.
            return (math.asinh(entropy) - self._edge) / self.kappa + 2 * _TOLERANCE, slope / self.kappa

        _newton(trial, self._log_rate, -150.0, 150.0)
        weights = found[0].weights
        # The entropy is convex, so this much of a member undoes any excess, and the cut is valid.
        if (excess := (entropy := self._entropy(weights)) - math.sinh(self._edge)) > 0:
            weights += excess / (entropy - self._entropy(inside)) * (inside - weights)
        return found[0]

    def _follow(self, lean: Lean, step: float) -> None:
        """Move the anchor's score so that, to first order, the weights keep their sum as the log of the rate moves."""
        score = float(lean.scores[self._anchor])
        score -= math.expm1(step) * (float(lean.slopes @ lean.scores / lean.slopes.sum()) - score)
        self._log_ratio = (math.asinh(score) - self._shift) / self.kappa

    def _score(self, log_ratio: float) -> float:
        return math.sinh(self.kappa * log_ratio + self._shift)

    def _entropy(self, weights: Array) -> float:
        return float(weights @ np.sinh(self.kappa * (np.log(np.maximum(weights, 1e-280)) - self._log_masses)))

    def _lean(self, losses: Array, rate: float) -> Lean:
        """The weights of sum 1 at this rate."""
        for _ in range(4):
            lean = self._search(losses - losses[self._anchor], rate)
            # Scores are counted from the anchor's. If that is large, those near zero have lost their digits.
            nearest = int(np.abs(lean.scores).argmin())
            if abs(lean.scores[self._anchor]) <= 30 * (1 + abs(lean.scores[nearest])):
                break
            self._anchor, self._log_ratio = nearest, (math.asinh(lean.scores[nearest]) - self._shift) / self.kappa
        return lean

    def _search(self, rises: Array, rate: float) -> Lean:
        """For losses less the anchor's. The unknown is the anchor's ``log u``."""
        kappa = self.kappa
        found: list[Lean] = []

        def trial(log_ratio: float) -> tuple[float, float]:
            scores = rate * rises + (score := self._score(log_ratio))
            logarithms = self._log_masses + (np.arcsinh(scores) - self._shift) / kappa
            weights = np.exp(logarithms - (largest := float(logarithms.max())))
            weights /= (total := float(weights.sum()))
            slopes = weights / (kappa * np.sqrt(1 + scores * scores))
            self._log_ratio, found[:] = log_ratio, [Lean(weights, scores, slopes, rate)]
            return largest + math.log(total), kappa * math.hypot(1, score) * float(slopes.sum())

        # The worst loss has at least its probability, and the anchor at most all the weight.
        low = (math.asinh(self._score(-self._log_count) - rate * float(rises.max())) - self._shift) / kappa
        high = -float(self._log_masses[self._anchor])
        _newton(trial, min(max(self._log_ratio, low), high), low, high)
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
