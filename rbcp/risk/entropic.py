"""The entropic measure, which is convex but not homogeneous."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rbcp.risk.densities import Densities, Piece, entropy
from rbcp.risk.measure import RiskMeasure, check_positive
from rbcp.support.arrays import Array

_UNLIKELY = 1e-200


@dataclass(frozen=True)
class Entropic(RiskMeasure):
    """``log(E[exp(gamma * loss)]) / gamma``, for a risk aversion ``gamma`` in units of one over the loss.

    It is not homogeneous: contributions do not sum to the risk, and the weights depend on the size of
    the portfolio. The budgets are met by the exposures whose budget-weighted geometric mean is 1.

    >>> round(Entropic(1.0).risk(range(1, 11)), 12)
    8.156044651433
    """

    gamma: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", check_positive(self.gamma, "The risk aversion gamma"))

    @property
    def homogeneous(self) -> bool:
        return False

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        worst = losses.max(where=probabilities > 0, initial=-np.inf)
        weights = np.exp(np.clip(self.gamma * (losses - worst), -700.0, 0.0))
        weights *= probabilities
        if (total := weights.sum()) < _UNLIKELY:  # The floor on the exponents would outweigh the worst loss.
            from scipy.special import softmax

            with np.errstate(divide="ignore"):
                return np.asarray(softmax(np.minimum(self.gamma * (losses - worst), 0.0) + np.log(probabilities)))
        weights /= total
        return weights

    def penalty(self, weights: Array, probabilities: Array) -> float:
        if (_UNLIKELY * weights > probabilities).any():  # Their ratio could overflow.
            from scipy.special import xlogy

            return float(np.sum(xlogy(weights, weights) - xlogy(weights, probabilities))) / self.gamma
        change = np.divide(weights - probabilities, probabilities, out=np.zeros(len(weights)), where=probabilities > 0)
        if np.abs(change).max() < 1e-15:  # That is only the rounding of the probabilities' sum.
            return 0.0
        return _divergence(np.maximum(change, -1.0, out=change), probabilities) / self.gamma

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        return [Piece(Densities(whole=True, penalty=partial(entropy, self.gamma)))]


def centred_cut(measure: Entropic, probabilities: Array, losses: Array) -> tuple[Array, float]:
    """The weights less the probabilities, and the penalty. For small losses, a subtraction would leave few digits."""
    losses = losses - probabilities @ losses
    exponents = np.where(probabilities > 0, measure.gamma * losses, 0.0)
    if exponents.max() > 1:
        weights = measure.reweight(losses, probabilities)
        return weights - weights.sum() * probabilities, measure.penalty(weights, probabilities)
    growth = np.expm1(exponents)
    mean = probabilities @ growth
    change = np.maximum((growth - mean) / (1 + mean), -1.0)
    return probabilities * change, _divergence(change, probabilities) / measure.gamma


def _divergence(change: Array, probabilities: Array) -> float:
    """Kullback and Leibler's, of ``probabilities * (1 + change)``, as terms that are each small when it is."""
    from scipy.special import xlog1py

    if np.abs(change).max() < 1e-3:
        return float(probabilities @ (change**2 * np.polyval([1 / 30, -1 / 20, 1 / 12, -1 / 6, 1 / 2], change)))
    return float(probabilities @ (xlog1py(1 + change, change) - change))
