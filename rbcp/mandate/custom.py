"""Constraints that a user writes in Pyomo."""

import copy
import inspect
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Self

from rbcp.data.assets import Market
from rbcp.errors import InputError
from rbcp.mandate.clause import Clause, Stated
from rbcp.support.threads import PYOMO_LOCK


@dataclass(frozen=True)
class PyomoConstraints(Stated):
    """Relations of your own on the final weights.

    ``rule(w)`` gets a Pyomo variable indexed by asset name. It returns one relation, a list of them,
    or a mapping from names to relations. ``(lower, body, upper)`` and ``Constraint.Skip`` mean what they
    do in Pyomo, and constraints that it attaches to ``w.model()`` count too. Linear ones keep the fast path.
    A nonlinear one must be provably convex, or the gap would certify nothing: sums and constant multiples of
    convex quadratics, their ``sqrt`` where it is a norm, ``abs``, ``exp``, ``log`` and powers. Any other is refused.

    >>> import rbcp
    >>> market = rbcp.Scenarios(losses=[[1.0, 3.0], [-1.0, -3.0]] * 50, names=["bonds", "stocks"])
    >>> spread = PyomoConstraints(lambda w: {"concentration": sum(w[name] ** 2 for name in w) <= 0.52})
    >>> rbcp.solve(market, rbcp.ExpectedShortfall(0.5), constraints=[spread]).weights.round(4).tolist()
    [0.6, 0.4]
    """

    rule: Callable[[Any], Any]
    absent: tuple[Hashable, ...] = field(default=(), init=False, repr=False)

    def __post_init__(self) -> None:
        if not callable(self.rule):
            raise InputError(
                "PyomoConstraints takes a function of the weights, such as "
                f"lambda w: w['SPY'] <= 2 * w['TLT'], not {self.rule!r}."
            )

    def without(self, absent: Iterable[Hashable]) -> Self:
        """The same rule for a market that lacks these assets. It may still name them, and their weights are 0."""
        vars(self).setdefault("_counts", {})
        narrowed = copy.copy(self)
        object.__setattr__(narrowed, "absent", tuple(dict.fromkeys([*self.absent, *absent])))
        return narrowed

    def _clauses(self, market: Market) -> list[Clause]:
        from rbcp.mandate.expressions import read_rule

        with PYOMO_LOCK:
            clauses = read_rule(self.rule, market.names, self.absent)
        self._require_repeatable(len(market.names), len(clauses))
        return clauses

    def _require_repeatable(self, assets: int, count: int) -> None:
        """The rule is called for every solve, and an iterator from outside it is used up by the first."""
        counts = vars(self).setdefault("_counts", {})  # By the number of assets. Copies share it.
        earlier = max((most for size, most in counts.items() if size <= assets or not count), default=0)
        counts[assets] = max(count, counts.get(assets, 0))
        if count < earlier and inspect.isfunction(self.rule):
            captured = inspect.getclosurevars(self.rule)
            for name, value in {**captured.globals, **captured.nonlocals}.items():
                if isinstance(value, Iterator):
                    raise InputError(
                        f"The Pyomo rule states less than it did before, and it reads the iterator {name!r}, which can "
                        f"be read only once. Make it a list first: {name} = list({name})."
                    )
