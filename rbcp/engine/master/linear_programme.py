"""The master's rows in a HiGHS linear programme that persists as they come and go."""

import highspy
import numpy as np
from scipy.sparse import csr_array

from rbcp.engine.master.highs import new_highs
from rbcp.engine.master.model import Master
from rbcp.engine.master.solvers.base import Answer
from rbcp.support.arrays import Array
from rbcp.support.deadline import seconds_left

# HiGHS accepts no tolerance below 1e-10, which is too near the default gap, so rows and costs are magnified.
_MAGNIFIED = 1e3
# Rows that all but meet in a point can need the looser one, which is still within what weights may exceed them by.
_TIGHT, _LOOSE = 1e-9, 1e-7


class LinearProgramme:
    """Minimise the risk over the master's live rows, and over any rows that the owner adds.

    The columns are the master's variables, the risk, and ``extra`` free ones. Without ``intercepts``, cuts
    pass through the origin, which gives their behaviour at a large scale.
    """

    def __init__(self, master: Master, *, extra: int = 0, intercepts: bool = True) -> None:
        self.master, self._intercepts = master, intercepts
        self.risk_column = master.rows.width
        self.columns = self.risk_column + 1 + extra
        self.highs = new_highs(_TIGHT)
        self.highs.addVars(self.columns, np.full(self.columns, -np.inf), np.full(self.columns, np.inf))
        self._lower = np.full(master.rows.width, -np.inf)
        self._follow_bounds()
        self.highs.changeColCost(self.risk_column, _MAGNIFIED)
        self._read = 0
        # For each row of the LP: the master's row, or -1 for an owner's lasting row, or -2 for a passing one.
        self._origins = np.empty(0, dtype=np.intp)
        self._idle = np.empty(0, dtype=np.intp)
        self.values: Array = np.empty(0)

    def add_rows(self, matrix: Array | csr_array, lower: Array | float, upper: Array | float, *, lasting: bool) -> None:
        """``lower <= matrix @ columns <= upper``. A row that is not ``lasting`` is dropped when long idle."""
        self._add(csr_array(matrix), lower, upper, np.full(matrix.shape[0], -1 if lasting else -2))

    def _add(self, matrix: csr_array, lower: Array | float, upper: Array | float, origins: np.ndarray) -> None:
        count = len(origins)
        magnified = np.full(count, _MAGNIFIED)
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        status = self.highs.addRows(
            count, magnified * lower, magnified * upper, matrix.nnz, starts, columns, _MAGNIFIED * matrix.data
        )
        if status != highspy.HighsStatus.kError:  # It refuses coefficients above 1e15.
            self._origins = np.concatenate([self._origins, origins])
            self._idle = np.concatenate([self._idle, np.zeros(count, dtype=np.intp)])

    def _follow_bounds(self) -> None:
        """Only those that have changed are passed on, as the owner may have set others."""
        lower = np.array([-np.inf if variable.lb is None else variable.lb for variable in self.master.variables], float)
        changed, self._lower = np.flatnonzero(lower != self._lower).astype(np.int32), lower
        self.highs.changeColsBounds(len(changed), changed, lower[changed], np.full(len(changed), np.inf))

    def _follow_master(self) -> None:
        rows = self.master.rows
        dropped = (self._origins >= 0) & ~np.isin(self._origins, rows.live)
        stale = dropped | ((self._origins == -2) & (self._idle > 24))
        # A dropped row does no harm until it binds.
        if stale.sum() > len(stale) // 8 or (dropped & (self._idle == 0)).any():
            self.highs.deleteRows(int(stale.sum()), np.flatnonzero(stale).astype(np.int32))
            self._origins, self._idle = self._origins[~stale], self._idle[~stale]
        new = rows.live[rows.live >= self._read]
        if rows.constants[new][rows.is_cut[new] == 0].any():  # A new box comes with such a row.
            self._follow_bounds()
        if len(new):
            upper = -rows.constants[new] * (1.0 if self._intercepts else 1 - rows.is_cut[new])
            self._add(csr_array(np.column_stack([rows.slopes[new], -rows.is_cut[new]])), -np.inf, upper, new)
        self._read = len(rows)

    def solve(self) -> Answer | None:
        """The optimum, with all columns left in ``values``; None if HiGHS reports anything else."""
        self._follow_master()
        for tolerance in (_TIGHT, _TIGHT, _LOOSE):
            self.highs.setOptionValue("primal_feasibility_tolerance", tolerance)
            self.highs.run()
            if self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                break
            if seconds_left() <= 0:
                return None
            self.highs.clearSolver()  # An ill-conditioned basis can fail where a fresh start does not.
        else:
            return None
        solution = self.highs.getSolution()
        self.values, duals = np.array(solution.col_value), -np.array(solution.row_dual)
        self._idle = np.where(duals == 0, self._idle + 1, 0)
        ours = self._origins >= 0
        return Answer(self.values[: self.risk_column], self.master.rows.spread(duals[ours], self._origins[ours]))
