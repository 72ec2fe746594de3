"""Calling a user's Pyomo rule, and collecting all that it states. What cannot be honoured is refused."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any

import pandas as pd
import pyomo.core as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.base.var import IndexedVar
from pyomo.core.expr.numvalue import is_numeric_data
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.core.kernel.base import ICategorizedObject

from rbcp.data.assets import listed
from rbcp.errors import InputError

_LONGEST_LABEL = 70
# Constraints are read, and the others state nothing by themselves.
_UNDERSTOOD = (pyo.Constraint, pyo.Block, pyo.Var, pyo.Param, pyo.Expression, pyo.Set, pyo.RangeSet, pyo.SetOf)


class _Weights(IndexedVar):  # type: ignore[misc]
    """Runs over the market's assets, yet has a weight fixed at 0 for an absent one that is asked for by name."""

    zeros: Mapping[Hashable, Any] = {}

    def __getitem__(self, name: Any) -> Any:
        return self.zeros[name] if isinstance(name, Hashable) and name in self.zeros else super().__getitem__(name)


def text_of(expression: Any) -> str:
    text = f"({', '.join(map(str, expression))})" if isinstance(expression, tuple) else str(expression)
    return text if len(text) <= _LONGEST_LABEL else text[:_LONGEST_LABEL] + "..."


def call_rule(
    rule: Callable[[Any], Any], names: pd.Index, absent: Iterable[Hashable] = ()
) -> tuple[Any, list[tuple[Any, Any]]]:
    """A fresh model of the weights ``w``, and the relations that the rule returns or attaches, each with any name."""
    model = pyo.ConcreteModel()
    model.w = weights = _Weights(pyo.Set(initialize=names.tolist(), dimen=None))
    if missing := [name for name in absent if name not in names]:
        model.absent = pyo.Var(pyo.Set(initialize=missing, dimen=None))
        model.absent.fix(0.0)
        weights.zeros = {name: model.absent[name] for name in missing}
    own = set(vars(weights))
    try:
        stated = rule(weights)
        returned = [] if stated is None or stated is model else list(_flattened(None, stated))
    except KeyError as exc:
        raise InputError(f"The Pyomo rule failed with KeyError: {exc}. The assets are {listed(names)}.") from exc
    except PyomoException as exc:
        raise InputError(
            f"The Pyomo rule failed: {str(exc).splitlines()[0]} For two sides, write two relations or "
            "(lower, body, upper); max, min and if cannot act on variables, and arrays of them are compared one by one."
        ) from exc
    _require_plain(model, list(weights.values()))
    seen = {id(relation) for _, relation in returned}
    rows = model.component_data_objects(pyo.Constraint, active=True)
    attached = [(row.name, row.expr) for row in rows if id(row.expr) not in seen]
    _require_no_strays(model, own, {id(relation) for _, relation in returned + attached})
    if stated is None and not attached:
        raise _no_relation(None)
    return model, returned + attached


def _require_plain(model: Any, weights: list[Any]) -> None:
    if not all(variable.is_continuous() for variable in weights):
        raise InputError(
            "The Pyomo rule gave a weight an integer or binary domain, which is not convex, so no gap could be "
            "certified. Leave the weights continuous, and round the positions afterwards."
        )
    if any(variable.fixed or variable.bounds != (None, None) for variable in weights):
        raise InputError(
            "The Pyomo rule fixed or bounded a weight variable. Return a relation such as w['SPY'] <= 0.2."
        )
    for component in model.component_objects(active=True):
        if component.ctype not in _UNDERSTOOD:
            raise InputError(
                f"The Pyomo rule attached the {component.ctype.__name__} {component.name!r} to the model, which "
                "cannot be honoured. Remove it: a rule can state only relations and constraints on the weights."
            )


def _require_no_strays(model: Any, own: set[str], read: set[int]) -> None:
    """Pyomo takes any attribute, and passes over one that is no component. ``own`` are those that ``w`` came with."""
    if strays := [name for name in vars(model.w) if name not in own and not name.startswith("_")]:
        raise InputError(
            f"The Pyomo rule set w.{strays[0]}, which states nothing. Return a relation such as w['SPY'] <= 0.2."
        )
    for block in model.block_data_objects(active=True):
        for name, value in vars(block).items():
            if not (name.startswith("_") or isinstance(value, pyo.Component)) and _states_more(value, read):
                raise InputError(
                    f"The Pyomo rule stored a relation in the attribute {name!r}, which is no component of the model "
                    "and so would have no effect. Return the relation, or attach it as a pyomo.environ.Constraint."
                )


def _states_more(value: Any, read: set[int]) -> bool:
    if isinstance(value, RelationalExpression):
        return id(value) not in read
    if isinstance(value, ICategorizedObject):  # Of pyomo.kernel.
        return True
    if getattr(value, "ctype", None) is pyo.Constraint:
        return value.parent_block() is None and not value.parent_component().is_constructed()
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
    return any(_states_more(part, read) for part in parts)


def _flattened(name: Any, stated: Any) -> Iterator[tuple[Any, Any]]:
    """Relations, Pyomo's tuples among them, from any nesting of lists, mappings and constraints."""
    if stated is pyo.Constraint.Skip or stated is pyo.Constraint.Feasible:
        return
    if stated is pyo.Constraint.Infeasible or isinstance(stated, RelationalExpression) or _is_bounded(stated):
        yield name, stated
    elif getattr(stated, "ctype", None) is pyo.Constraint:
        stated.parent_component().construct()
        for row in stated.values() if stated.is_indexed() else [stated]:
            if row.active:
                yield (row.name if name is None and row.parent_block() is not None else name), row.expr
    elif isinstance(stated, Mapping | pd.Series):
        for key, part in stated.items():
            yield from _flattened(key if name is None else f"{name}[{key}]", part)
    elif isinstance(stated, Iterable) and not isinstance(stated, str | pyo.Component):
        for part in stated:
            yield from _flattened(name, part)
    else:
        raise _no_relation(stated)


def _is_bounded(stated: Any) -> bool:
    """Whether this is Pyomo's ``(lower, body, upper)`` or ``(body, value)``, and not a tuple of relations."""
    return isinstance(stated, tuple) and len(stated) in (2, 3) and all(map(_is_side, stated))


def _is_side(part: Any) -> bool:
    if hasattr(part, "is_numeric_type"):
        return bool(part.is_numeric_type())
    return part is None or (not isinstance(part, bool | type) and is_numeric_data(part))


def _no_relation(stated: Any) -> InputError:
    return InputError(
        "A Pyomo rule must return relations on the weights, such as w['SPY'] + w['QQQ'] <= 0.4, "
        f"but it gave {text_of(stated)}. For no constraint, return Constraint.Skip."
    )
