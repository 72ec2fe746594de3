"""The master's linear rows as arrays, read from the Pyomo model."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from rbcp.support.arrays import Array, Indices


class Rows:
    """``slopes @ x + constants <= risk`` for a cut, and ``<= 0`` for a limit.

    A row keeps its number for good. ``live`` lists the rows that have not been dropped.
    """

    def __init__(self, variables: Sequence[Any], risk: Any, net: Any, net_slope: Array) -> None:
        self.width = len(variables)
        self._columns = {id(variable): column for column, variable in enumerate([*variables, risk, net])}
        self._net_slope = net_slope
        self._table = np.empty((16, self.width + 2))  # The slope, the coefficient of the risk, the constant.
        self._limits: dict[Hashable, int] = {}  # By the hash of their row, or by their entry in ``bounds``.
        self.equalities: list[tuple[int, int]] = []
        # The limits on one variable and the net exposure: by row, the column and the two coefficients.
        self.bounds: dict[int, tuple[int, float, float]] = {}
        self.constraints: list[Any] = []
        self.live: Indices = np.empty(0, dtype=np.intp)

    def read(self, constraint: Any) -> int:
        """Append the row of a Pyomo constraint ``sum of terms <= number``, and return its number."""
        number = len(self.constraints)
        if number == len(self._table):
            filled, self._table = self._table, np.empty((4 * number, self.width + 2))  # Untouched rows take no memory.
            self._table[:number] = filled
        body, upper = constraint.expr.args
        coefficients, variables = zip(*[term.args for term in body.args], strict=True)
        row = self._table[number]
        row[:] = 0.0
        columns = [self._columns[id(variable)] for variable in variables]
        row[columns] = coefficients
        if len(columns) == 2 and columns[1] == self.width + 1:
            self.bounds[number] = columns[0], coefficients[0], coefficients[1]
        if row[-1]:  # The net exposure only keeps rows short: its definition takes its place.
            row[: len(self._net_slope)] += row[-1] * self._net_slope
        row[-1] = -upper
        if number in self.bounds:
            column, own, shared = self.bounds[number]
            self._note_limit(number, (column, own, shared), (column, -own, -shared))
        elif not row[-2]:
            self._note_limit(number, hash((row + 0.0).tobytes()), hash((0.0 - row).tobytes()))
        self.constraints.append(constraint)
        self.live = np.concatenate([self.live, [number]])
        return number

    def _note_limit(self, number: int, key: Hashable, opposite_key: Hashable) -> None:
        self._limits[key] = number
        if (opposite := self._limits.get(opposite_key, number)) != number:
            self.equalities.append((opposite, number))

    def drop(self, numbers: Indices) -> None:
        for number in numbers:
            self.constraints[number].deactivate()
        self.live = np.setdiff1d(self.live, numbers, assume_unique=True)

    def __len__(self) -> int:
        return len(self.constraints)

    @property
    def slopes(self) -> Array:
        return self._table[: len(self), :-2]

    @property
    def is_cut(self) -> Array:
        """1 for a cut and 0 for a limit."""
        return -self._table[: len(self), -2]

    @property
    def constants(self) -> Array:
        return self._table[: len(self), -1]

    def padded(self, multipliers: Array) -> Array:
        """Multipliers of earlier rows, with zeros for the rows added since."""
        return np.concatenate([multipliers, np.zeros(len(self) - len(multipliers))])

    def netted(self, multipliers: Array) -> Array:
        """Padded multipliers, less what the two sides of an equality have in common, which can be huge."""
        multipliers = np.maximum(self.padded(multipliers), 0.0)
        for first, second in self.equalities:
            multipliers[[first, second]] -= min(multipliers[first], multipliers[second])
        return multipliers

    def spread(self, multipliers: Array, numbers: Indices) -> Array:
        """Multipliers of the rows ``numbers``, with zeros for all others."""
        spread = np.zeros(len(self))
        spread[numbers] = multipliers
        return spread

    def by_number(self, multipliers: dict[int, float]) -> Array:
        """The same, for multipliers by the number of their row."""
        return self.spread(np.array([*multipliers.values()]), np.array([*multipliers], np.intp))
