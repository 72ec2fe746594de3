"""The parts of a constraint that can be blamed, and relaxed, one at a time."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, cast

import numpy as np

from rbcp.data.assets import Market
from rbcp.engine.limits import Constraint, ConvexLimit, Limits
from rbcp.support.arrays import Array

Relation: TypeAlias = Literal["<=", ">="]


def statement(subject: str, relation: Relation, value: float, digits: int = 10) -> str:
    """A label such as ``weight of SPY <= 0.2``."""
    return f"{subject} {relation} {value + 0.0:.{digits}g}"


def direction(relation: Relation) -> float:
    """The factor that turns this relation into ``<=``."""
    return 1.0 if relation == "<=" else -1.0


@dataclass(frozen=True)
class Clause:
    """One or more limits that share a ``value``, in whose units their excess is measured.

    Of the clauses in a conflict, the one of the highest ``rank`` is taken to be the one that gives way.
    """

    subject: str
    relation: Relation
    value: float
    limits: Limits
    rank: int = 0

    @classmethod
    def linear(cls, subject: str, relation: Relation, value: float, row: Array, rank: int = 0) -> "Clause":
        """``row @ weights`` against ``value``."""
        factor = direction(relation)
        limits = Limits([statement(subject, relation, value)], factor * row[None], np.array([factor * value]))
        return cls(subject, relation, value, limits, rank)

    @classmethod
    def convex(
        cls, subject: str, relation: Relation, value: float, limit: ConvexLimit, assets: int, rank: int = 0
    ) -> "Clause":
        """A clause of one convex limit, which takes the clause's label."""
        limit.label = statement(subject, relation, value)
        return cls(subject, relation, value, Limits([], np.empty((0, assets)), np.empty(0), [limit]), rank)

    @property
    def label(self) -> str:
        return statement(self.subject, self.relation, self.value)

    def label_at(self, value: float, digits: int) -> str:
        return statement(self.subject, self.relation, value, digits)

    def relaxed(self, excess: float) -> float:
        """The value at which weights with this excess would just meet the clause."""
        value = self.value + direction(self.relation) * excess
        # Where the two cancel, what is left is rounding.
        return 0.0 if abs(value) <= 1e-12 * abs(self.value) else value


class Stated(Constraint):
    """A constraint made of clauses."""

    @abstractmethod
    def _clauses(self, market: Market) -> list[Clause]: ...

    def _limits(self, market: Market) -> Limits:
        return Limits.join([clause.limits for clause in self._clauses(market)], len(market.names))


def clauses_of(constraints: Sequence[Constraint], market: Market) -> list[Clause]:
    """The clauses of all these constraints, in order."""
    return [clause for constraint in constraints for clause in cast(Stated, constraint)._clauses(market)]
