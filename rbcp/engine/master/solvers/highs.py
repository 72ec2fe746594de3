"""The master as a persistent linear programme in HiGHS."""

import numpy as np
from scipy.sparse import csr_array

from rbcp.engine.master.linear_programme import LinearProgramme
from rbcp.engine.master.model import Master
from rbcp.engine.master.solvers.base import Answer
from rbcp.engine.master.solvers.tangents import TangentSolver
from rbcp.support.arrays import Array, Indices


class HighsSolver(TangentSolver):
    """Keeps its basis from one solve to the next, and drops idle cuts and tangents."""

    def __init__(self, master: Master) -> None:
        super().__init__(master)
        self._programme = LinearProgramme(master, extra=master.size)
        self._first = self._programme.risk_column + 1
        self._programme.add_rows(np.append(np.zeros(self._first), master.budgets)[None], 0.0, np.inf, lasting=True)

    def add_tangents(self, assets: Indices, points: Array) -> None:
        count = len(assets)
        values = np.column_stack([-1 / points, np.ones(count)]).ravel()
        columns = np.column_stack([assets, self._first + assets]).ravel()
        matrix = csr_array((values, columns, 2 * np.arange(count + 1)), shape=(count, self._programme.columns))
        self._programme.add_rows(matrix, -np.inf, np.log(points) - 1, lasting=False)

    def solve_linear(self) -> tuple[Answer, Array] | None:
        answer = self._programme.solve()
        return None if answer is None else (answer, self._programme.values[self._first :])
