"""What a risk measure is."""

from __future__ import annotations

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from rbcp.data.assets import Market
from rbcp.data.checks import check_probabilities
from rbcp.data.scenarios import Scenarios
from rbcp.errors import InputError, warn
from rbcp.risk.densities import Piece
from rbcp.risk.dual_sets import Part
from rbcp.support.arrays import Array, uniform
from rbcp.support.pickling import PickledByName


class RiskMeasure(PickledByName, ABC):
    """A convex risk measure on scenarios. To add one, subclass this and write ``reweight``.

    >>> class MeanOfWorstTwo(RiskMeasure):
    ...     def reweight(self, losses, probabilities):
    ...         weights = np.zeros(len(losses))
    ...         weights[np.argsort(losses)[-2:]] = 0.5
    ...         return weights
    >>> MeanOfWorstTwo().risk([2.0, 8.0, -1.0, 5.0])
    6.5

    Measures add, and scale by positive numbers: ``0.5 * a + 0.5 * b`` is a measure.
    """

    # NumPy's scalars then leave `*` to the measure.
    __array_ufunc__ = None

    @abstractmethod
    def reweight(self, losses: Array, probabilities: Array) -> Array:
        """Scenario weights ``q``: a subgradient of the risk at these portfolio losses.

        The risk is ``q @ losses``, and ``q @ other`` is at most the risk of any ``other`` losses.
        Both arguments have one entry a scenario, and neither may be changed.
        """

    def penalty(self, weights: Array, probabilities: Array) -> float:
        """What to subtract from ``q @ losses``. It is zero unless ``homogeneous`` is false."""
        return 0.0

    @property
    def homogeneous(self) -> bool:
        """Whether twice the losses have twice the risk."""
        return True

    def risk(self, losses: ArrayLike, probabilities: ArrayLike | None = None) -> float:
        """The risk of one portfolio's losses. Scenarios are equally likely unless stated."""
        values = np.asarray(losses, dtype=np.float64)
        if values.ndim != 1 or not values.size or not np.isfinite(values).all():
            raise InputError("The losses must be a vector of finite numbers, one a scenario.")
        count = len(values)
        chances = uniform(count) if probabilities is None else check_probabilities(probabilities, count)
        largest = float(np.abs(values).max())
        # Their squares would leave the range of floats, and the weights of such a measure are the same at any size.
        extreme = self.homogeneous and largest and not 1e-100 < largest < 1e100
        weights, penalty = self._bind_cut(chances)(values / largest if extreme else values)
        return float(weights @ values - penalty)

    def centred(self) -> RiskMeasure:
        """This measure less its mean: the risk of ``loss - mean loss``, in which expected returns play no part."""
        from rbcp.risk.combinations import Centred

        return Centred(self)

    def two_sided(self) -> RiskMeasure:
        """The risk of the losses plus that of the gains, ``risk(loss) + risk(-loss)``: a measure of range."""
        from rbcp.risk.combinations import TwoSided

        return TwoSided(self)

    def __add__(self, other: RiskMeasure) -> RiskMeasure:
        from rbcp.risk.combinations import Sum, terms_of

        if not isinstance(other, RiskMeasure):
            return NotImplemented
        return Sum(terms_of(self) + terms_of(other))

    def __radd__(self, other: int) -> RiskMeasure:
        # The built-in sum starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, factor: float) -> RiskMeasure:
        from rbcp.risk.combinations import Sum, terms_of

        factor = check_number(factor, "The factor of a measure")
        return Sum(tuple((factor * weight, measure) for weight, measure in terms_of(self)))

    __rmul__ = __mul__

    def __sub__(self, other: object) -> NoReturn:
        raise InputError(
            "A difference of measures is not convex, so no answer could be certified. "
            "For a measure less its mean, use its centred() method."
        )

    @property
    def _path(self) -> bool:
        """Whether the rows are the steps of one path, so that their order matters."""
        return False

    def _check(self, market: Market) -> None:
        """Refuse a market on which this measure would mislead."""

    def _bind(self, probabilities: Array) -> Callable[[Array], Array]:
        """``reweight`` for one solve. A measure overrides it to share work between calls."""
        return lambda losses: self.reweight(losses, probabilities)

    def _bind_cut(self, probabilities: Array) -> Callable[[Array], tuple[Array, float]]:
        """``_bind`` with the penalty of the weights, which a sum knows only while it has their parts."""
        reweight = self._bind(probabilities)

        def cut(losses: Array) -> tuple[Array, float]:
            weights = reweight(losses)
            return weights, self.penalty(weights, probabilities)

        return cut

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        """The measure as a sum over sets that it can project onto, for positive probabilities; None if it cannot."""
        return None

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        """The measure as a sum over sets that inequalities bound, for positive probabilities; None if it is not."""
        return None

    def _closed_form(self, market: Market) -> bool:
        """Whether the risk on this market depends on its mean and covariance alone."""
        return not isinstance(market, Scenarios)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Traits:
    """All that the rest of the package asks of a measure beyond its public methods.

    Each is a hook of ``RiskMeasure``, which says what it means. There they are private, as users subclass it.
    """

    def __init__(self, measure: RiskMeasure) -> None:
        self.path = measure._path
        self.check = measure._check
        self.bind_cut = measure._bind_cut
        self.closed_form = measure._closed_form
        # A user's subclass may have changed the measure, and would inherit a set that is no longer its own.
        shipped = type(measure).__module__.startswith("rbcp.")
        self.dual_sets = measure._dual_sets if shipped else lambda probabilities: None
        self.pieces = measure._pieces if shipped else lambda probabilities: None


def check_number(value: Any, what: str) -> float:
    """A finite real parameter."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    return float(value)


def check_level(level: Any) -> float:
    """A confidence level."""
    value = check_number(level, "The level")
    if not 0 < value < 1:
        hint = f" For {value:g}%, write {value / 100:g}." if 1 < value < 100 else ""
        hint = " For the worst loss, use WorstCase." if value == 1 else hint
        raise InputError(f"The level is {value:g} but must lie strictly between 0 and 1.{hint}")
    if value < 0.25:
        warn(
            f"The level is a confidence level: {value:g} means the worst {1 - value:.0%} of scenarios. "
            f"For the worst {100 * value:g}%, write {1 - value:g}."
        )
    return value


def check_positive(value: Any, what: str) -> float:
    """A parameter above zero."""
    number = check_number(value, what)
    if number <= 0:
        raise InputError(f"{what} is {number:g} but must be positive.")
    return number


def check_order(order: Any) -> float:
    """The order of a moment."""
    value = check_number(order, "The order")
    if value < 1:
        raise InputError(f"The order is {value:g}, but a moment is convex only from 1 up.")
    return value
