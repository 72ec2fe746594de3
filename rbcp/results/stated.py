"""What a solve was asked for, beside its measure and constraints."""

from typing import Any, NamedTuple


class Stated(NamedTuple):
    """The arguments of ``solve`` that the weights and the budgets by asset do not show.

    ``budgets`` is a ``GroupBudgets`` or a ``FactorBudgets``, or None for budgets by asset. ``signs`` is "free", or
    None where each asset keeps the side that its weight shows.
    """

    budgets: Any = None
    signs: str | None = None
    proportional: bool = False
    normalise: str = "net"
