"""What an oracle is: a measure joined to a market, giving values and cuts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rbcp.errors import InputError
from rbcp.support.arrays import Array, Indices


@dataclass(frozen=True)
class Coordinates:
    """Positive variables, one a held asset, in which all assets move by about ``unit``.

    The exposure to asset ``held[i]`` is ``factors[i] * point[i]``; a short side has a negative factor.
    """

    assets: int
    held: Indices
    factors: Array
    unit: float

    @classmethod
    def scaled(cls, scales: Array, budgets: Array, signs: Array) -> Coordinates:
        """Coordinates that keep the budget-weighted geometric mean of the exposures."""
        held = np.flatnonzero(budgets)
        scales = scales[held]
        moving = scales > 0
        if not moving.all():
            scales = np.where(moving, scales, np.median(scales[moving]) if moving.any() else 1.0)
        unit = float(np.exp(budgets[held] @ np.log(scales)))
        return cls(len(budgets), held, signs[held] * unit / scales, unit)

    @classmethod
    def identity(cls, assets: int) -> Coordinates:
        """The exposures themselves, of any sign."""
        return cls(assets, np.arange(assets), np.ones(assets), 1.0)

    def point(self, exposures: Array) -> Array:
        """The master's variables for these exposures, or for each row of them."""
        return exposures[..., self.held] / self.factors

    def exposures(self, point: Array) -> Array:
        exposures = np.zeros(self.assets)
        exposures[self.held] = self.factors * point
        return exposures

    def slope(self, gradient: Array) -> Array:
        """A gradient by exposure, or a matrix with such rows, in these coordinates."""
        return (gradient if len(self.held) == self.assets else gradient[..., self.held]) * self.factors

    def total(self, normal: Array | float) -> Array:
        """The slope of ``sum(normal * exposures)``, by which they are divided for weights."""
        return self.slope(normal * np.ones(self.assets))

    def quadratic(self, matrix: Array) -> Array:
        """A Hessian or covariance by exposure, in these coordinates."""
        return self.slope(self.slope(matrix).T)


@dataclass(frozen=True, slots=True)
class Cut:
    """``risk(exposures) >= marginal @ exposures + intercept + auxiliary * t`` for all exposures.

    ``t`` is the auxiliary variable of the Rockafellar-Uryasev form, whose cuts bound its objective.
    ``scenario_weights`` makes the ``q`` behind the cut again, as keeping it would take N numbers.
    """

    marginal: Array
    intercept: float = 0.0
    auxiliary: float = 0.0
    scenario_weights: Callable[[], Array] | None = None


@dataclass(frozen=True, slots=True)
class Evaluation:
    """The risk of some exposures, and a cut there.

    ``worst_share`` is the worst scenario's part of the risk, from a measure that can lean on it alone.
    """

    exposures: Array
    risk: float
    cut: Cut
    effective_scenarios: float | None = None
    worst_share: float = 0.0


class Oracle(ABC):
    """One solve's view of a market under a measure, by exposure to every asset of the market."""

    homogeneous = True

    @abstractmethod
    def evaluate(self, exposures: Array) -> Evaluation:
        """The exact risk, and a cut that is tight there."""

    @abstractmethod
    def covariance(self) -> Array:
        """An estimate of the assets' covariance. It guides a solve and certifies nothing."""

    def hessian(self, evaluation: Evaluation) -> Array | None:
        """The Hessian of the risk at the latest evaluation, if a good estimate is at hand."""
        return None


def not_convex() -> InputError:
    """The error for an oracle that is caught with a cut above its own risk."""
    return InputError(
        "The measure is not convex on these scenarios: the weights that it gave for one portfolio overstate "
        "the risk of another, so no answer can be certified. Check that reweight returns a subgradient."
    )
