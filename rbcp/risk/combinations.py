"""Measures made of others: positive sums, a measure less its mean, and a measure of both tails."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from rbcp.data.assets import Market
from rbcp.errors import InputError
from rbcp.risk.densities import Piece
from rbcp.risk.dual_sets import Core, DualSet, Face, Part, merged
from rbcp.risk.entropic import Entropic, centred_cut
from rbcp.risk.measure import RiskMeasure, Traits, check_positive
from rbcp.support.arrays import Array

Terms = tuple[tuple[float, RiskMeasure], ...]
_Summand = TypeVar("_Summand", Part, Piece)


def terms_of(measure: RiskMeasure) -> Terms:
    """Any measure as factors and measures that are not sums."""
    return measure.terms if isinstance(measure, Sum) else ((1.0, measure),)


class Combination(RiskMeasure):
    """A measure whose ``_bind_cut`` joins the weights and penalties of others."""

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        return self._bind(probabilities)(losses)

    def penalty(self, weights: Array, probabilities: Array) -> float:
        if not self.homogeneous:
            raise InputError(f"The joint weights of {self!r} do not fix its penalty. Ask each part for its own.")
        return 0.0

    def _bind(self, probabilities: Array) -> Callable[[Array], Array]:
        cut = self._bind_cut(probabilities)
        return lambda losses: cut(losses)[0]


@dataclass(frozen=True, repr=False)
class Sum(Combination):
    """What ``0.5 * a + 0.5 * b`` makes. The factors are positive and need not sum to 1.

    >>> from rbcp import ExpectedShortfall, WorstCase
    >>> (0.5 * ExpectedShortfall(0.5) + 0.5 * WorstCase()).risk([2.0, 8.0, -1.0, 5.0])
    7.25
    """

    terms: Terms

    def __post_init__(self) -> None:
        for factor, measure in self.terms:
            check_positive(factor, f"The factor of {measure!r}")

    @property
    def homogeneous(self) -> bool:
        return all(measure.homogeneous for _, measure in self.terms)

    def centred(self) -> RiskMeasure:
        return Sum(tuple((factor, measure.centred()) for factor, measure in self.terms))

    def two_sided(self) -> RiskMeasure:
        return Sum(tuple((factor, measure.two_sided()) for factor, measure in self.terms))

    @property
    def _path(self) -> bool:
        return any(Traits(measure).path for _, measure in self.terms)

    def _check(self, market: Market) -> None:
        for _, measure in self.terms:
            Traits(measure).check(market)

    def _bind_cut(self, probabilities: Array) -> Callable[[Array], tuple[Array, float]]:
        parts = [(factor, Traits(measure).bind_cut(probabilities)) for factor, measure in self.terms]

        def cut(losses: Array) -> tuple[Array, float]:
            total, penalties = np.zeros(len(losses)), 0.0
            for factor, part in parts:
                weights, penalty = part(losses)
                total += factor * weights
                penalties += factor * penalty
            return total, penalties

        return cut

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        parts = self._gathered(lambda traits: traits.dual_sets(probabilities))
        return None if parts is None else merged(parts)

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        return self._gathered(lambda traits: traits.pieces(probabilities))

    def _gathered(self, parts_of: Callable[[Traits], list[_Summand] | None]) -> list[_Summand] | None:
        """The parts of all terms, each times its term's factor; None if a term has none."""
        parts: list[_Summand] = []
        for factor, measure in self.terms:
            if (own := parts_of(Traits(measure))) is None:
                return None
            parts += [part._replace(factor=factor * part.factor) for part in own]
        return parts

    def __repr__(self) -> str:
        return " + ".join(f"{factor!r} * {measure!r}" for factor, measure in self.terms)


@dataclass(frozen=True, repr=False)
class Derived(Combination):
    """A measure of other losses than the portfolio's own, which asks the same of a market."""

    measure: RiskMeasure

    @property
    def homogeneous(self) -> bool:
        return self.measure.homogeneous

    @property
    def _path(self) -> bool:
        return Traits(self.measure).path

    def _check(self, market: Market) -> None:
        Traits(self.measure).check(market)


@dataclass(frozen=True, repr=False)
class TwoSided(Derived):
    """What ``measure.two_sided()`` makes: the measure of the losses plus that of the gains.

    >>> from rbcp import WorstCase
    >>> WorstCase().two_sided().risk([2.0, 8.0, -1.0, 5.0])
    9.0
    """

    def _bind_cut(self, probabilities: Array) -> Callable[[Array], tuple[Array, float]]:
        of_losses, of_gains = (Traits(self.measure).bind_cut(probabilities) for _ in range(2))

        def cut(losses: Array) -> tuple[Array, float]:
            (upper, first), (lower, second) = of_losses(losses), of_gains(-losses)
            return upper - lower, first + second

        return cut

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        of_losses, of_gains = (Traits(self.measure).dual_sets(probabilities) for _ in range(2))
        if of_losses is None or of_gains is None:
            return None
        return merged([*of_losses, *(part._replace(dual_set=_reflected(part.dual_set)) for part in of_gains)])

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        pieces = Traits(self.measure).pieces(probabilities)
        return None if pieces is None else pieces + [piece._replace(factor=-piece.factor) for piece in pieces]

    def __repr__(self) -> str:
        return f"{self.measure!r}.two_sided()"


class _Reflection(DualSet):
    """The negatives of another set's members."""

    def __init__(self, original: DualSet) -> None:
        super().__init__(original.probabilities)
        self.original, self.size = original, original.size

    def project(self, target: Array) -> Face:
        face = self.original.project(-target)
        return Face(-face.weights, -face.centre, face.root)


def _reflected(original: DualSet) -> DualSet:
    """A distortion of the gains is one of the losses too, and can then share a sort with others."""
    # A projection counts from the best of its ties, whose density can be huge here if its probability is tiny.
    if not isinstance(original, Core) or original.probabilities.min() < 1e-4 / len(original.probabilities):
        return _Reflection(original)
    return Core(original.probabilities, lambda above, below: -original.increments(below, above)[::-1])


@dataclass(frozen=True, repr=False)
class Centred(Derived):
    """What ``measure.centred()`` makes: the measure of ``loss - mean loss``.

    >>> from rbcp import WorstCase
    >>> WorstCase().centred().risk([2.0, 8.0, -1.0, 5.0])
    4.5
    """

    def centred(self) -> RiskMeasure:
        return self

    def _bind_cut(self, probabilities: Array) -> Callable[[Array], tuple[Array, float]]:
        if type(self.measure) is Entropic:
            return partial(centred_cut, self.measure, probabilities)
        inner = Traits(self.measure).bind_cut(probabilities)

        def cut(losses: Array) -> tuple[Array, float]:
            weights, penalty = inner(losses - probabilities @ losses)
            return weights - weights.sum() * probabilities, penalty

        return cut

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        parts = Traits(self.measure).dual_sets(probabilities)
        return None if parts is None else [part._replace(centred=True) for part in parts]

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        pieces = Traits(self.measure).pieces(probabilities)
        return None if pieces is None else [piece._replace(centred=True) for piece in pieces]

    def __repr__(self) -> str:
        return f"{self.measure!r}.centred()"


def is_centred_entropic(measure: RiskMeasure) -> bool:
    return all(type(term) is Centred and type(term.measure) is Entropic for _, term in terms_of(measure))


def entropic_within(measure: RiskMeasure) -> Entropic | None:
    """The entropic measure that this one is, or centres."""
    inner = measure.measure if type(measure) is Centred else measure
    return inner if type(inner) is Entropic else None
