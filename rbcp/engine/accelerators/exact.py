"""The exact solves, which find all ties together: the proximal method, and where that gives out the central path."""

from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.data.stores.local import ArrayStore, ColumnStore
from rbcp.engine.accelerators.central.solve import CentralPath
from rbcp.engine.accelerators.proximal.solve import Proximal
from rbcp.engine.log_budget import LogBudget
from rbcp.risk.measure import Traits
from rbcp.support.arrays import Array

# The central path keeps a few copies of the losses, and each step takes their Gram matrix. Only drawdowns, which cuts
# are slowest to learn, are worth that on more entries.
_MOST_ENTRIES = 1 << 24


class Exact:
    """Each has one turn. ``brisk`` tells whether the next is the proximal method, whose steps read only the ties."""

    def __init__(self, programme: LogBudget, proximal: type[Proximal], central: type[CentralPath]) -> None:
        market, traits = programme.problem.market, Traits(programme.problem.measure)
        self._proximal: Proximal | None = None
        self._central: CentralPath | None = None
        scenarios = market if isinstance(market, Scenarios) and not traits.closed_form(market) else None
        if scenarios is None or _in_memory(scenarios):
            self._proximal = proximal.of(programme)
            if scenarios is None or traits.path or scenarios.shape[0] * scenarios.shape[1] <= _MOST_ENTRIES:
                self._central = central.of(programme)

    def __bool__(self) -> bool:
        return self.brisk or self._central is not None

    @property
    def brisk(self) -> bool:
        return self._proximal is not None

    def solve(self, point: Array) -> Array | None:
        """The first that either finds from this point."""
        proximal, self._proximal = self._proximal, None
        if proximal is not None and (found := proximal.solve(point, patient=self._central is None)) is not None:
            return found
        central, self._central = self._central, None
        return None if central is None else central.solve(point)


def _in_memory(market: Scenarios) -> bool:
    """An exact solve reads the scenarios dozens of times, so it needs this."""
    matrix = loss_matrix(market)
    return matrix.sample.whole or isinstance(matrix.store, ArrayStore | ColumnStore)
