"""The JSON form of a result. Keys may be added within a format; none is removed or changes its meaning."""

import json
import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbcp import __version__
from rbcp.errors import InputError
from rbcp.results.result import Result, constraints_of, market_of
from rbcp.risk.spelling import parse_measure, spell_measure
from rbcp.saved import constraints, strict_json
from rbcp.saved.digest import digest
from rbcp.support.atomic_write import atomic_write
from rbcp.support.progress import Iteration, Status

FORMAT = 1
# A result of 100,000 assets is about a tenth of this.
_LARGEST = 256 << 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SavedResult(Result):
    """A result read from a file, with the ``version`` of rbcp that wrote it and the ``digest`` of its data."""

    version: str
    digest: str | None
    _document: Mapping[str, Any] = field(default_factory=dict)


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result as JSON, whole or not at all, with its settings and a digest of its data.

    The digest takes one pass over the data. A measure or constraint defined by Python code has no JSON
    form, and is refused.
    """
    if not isinstance(result, Result):
        raise InputError(f"Only a result of rbcp.solve can be saved, not {type(result).__name__}.")
    text = strict_json.dumps(result._document if isinstance(result, SavedResult) else to_document(result))
    with atomic_write(path, text=True) as file:
        file.write(text)


def to_document(result: Result) -> dict[str, Any]:
    names = result.weights.index
    if len(set(map(str, names))) < len(names):
        raise InputError("Two assets have names that are the same as text, so JSON cannot tell them apart. Rename one.")
    return {
        "format": FORMAT,
        "version": __version__,
        "status": str(result.status),
        "weights": result.weights,
        "shares": result.shares,
        "budgets": result.budgets,
        "contributions": result.contributions,
        "marginal": result.marginal,
        "risk": result.risk,
        "gap": result.gap,
        "lower_bound": result.lower_bound,
        "upper_bound": result.upper_bound,
        "iterations": result.iterations,
        "effective_scenarios": result.effective_scenarios,
        "multipliers": result.multipliers,
        "notes": result.notes,
        # The keys of an object have no order and no type.
        "assets": [name if isinstance(name, numbers.Integral) else str(name) for name in names],
        "settings": {
            "measure": spell_measure(result.measure),
            "signs": pd.Series(-1, index=names[result.weights.to_numpy() < 0]),
            "constraints": [constraints.encode(constraint, names) for constraint in constraints_of(result)],
            "method": result.method,
            "solver": result.solver,
            "tol": result.tol,
        },
        "digest": None if (market := market_of(result)) is None else digest(market),
        "history": [iteration._asdict() for iteration in result.history],
    }


def load_result(path: str | os.PathLike[str]) -> SavedResult:
    """Read what ``save_result`` or ``rbcp solve`` wrote. Nothing is rechecked: ``verify`` does that."""
    title = repr(os.fspath(path))
    try:
        if Path(path).stat().st_size > _LARGEST:
            raise InputError(f"{title} is over {_LARGEST >> 20} MB: too large for a saved result.")
        data = Path(path).read_bytes()
    except OSError as exc:
        raise InputError(f"Cannot read {title}: {exc.strerror}.") from exc
    return parse_result(data, title)


def parse_result(data: bytes, title: str) -> SavedResult:
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as exc:
        raise InputError(f"{title} is not a saved result: it is not JSON ({exc}).") from exc
    if not isinstance(document, dict) or type(document.get("format")) is not int:
        raise InputError(f"{title} is not a saved result: it has no format number. Write one with --output FILE.json.")
    if document["format"] != FORMAT:
        raise InputError(
            f"{title} has format {document['format']}, from rbcp {document.get('version')}, but rbcp {__version__} "
            f"reads format {FORMAT}. Upgrade rbcp."
        )
    try:
        return _from_document(document)
    except KeyError as exc:
        raise InputError(f"{title} is damaged: the entry {exc} is missing or unknown. Solve again.") from exc
    except (TypeError, ValueError, AttributeError, OverflowError) as exc:
        raise InputError(f"{title} is damaged ({exc}). Solve again.") from exc


def _from_document(document: Mapping[str, Any]) -> SavedResult:
    names, settings = pd.Index(document["assets"]), document["settings"]
    if names.empty or not names.is_unique:
        raise ValueError("its assets are missing or repeated")
    effective = document["effective_scenarios"]
    # These two follow from the rest, and ``verify`` compares them.
    stated(document, "shares", names)
    stated(document, "contributions", names)
    return SavedResult(
        weights=stated(document, "weights", names).rename("weight"),
        marginal=stated(document, "marginal", names).rename("marginal"),
        budgets=stated(document, "budgets", names).rename("budget"),
        risk=_float(document["risk"]),
        measure=parse_measure(settings["measure"]),
        effective_scenarios=None if effective is None else float(effective),
        status=Status(document["status"]),
        gap=_float(document["gap"]),
        lower_bound=_float(document["lower_bound"]),
        upper_bound=_float(document["upper_bound"]),
        history=tuple(_iteration(row) for row in document["history"]),
        method=str(settings["method"]),
        solver=settings["solver"],
        tol=float(settings["tol"]),
        multipliers={label: _float(value) for label, value in document["multipliers"].items()},
        notes=tuple(map(str, document["notes"])),
        version=str(document["version"]),
        digest=document["digest"],
        _constraints=tuple(map(constraints.decode, settings["constraints"])),
        _document={**document, "settings": {**settings, "signs": dict(settings["signs"])}},
    )


def stated(document: Mapping[str, Any], key: str, names: pd.Index) -> pd.Series:
    """The numbers by asset that a document has under ``key``."""
    values = document[key]
    if len(values) != len(names):
        raise ValueError(f"it has {len(values)} {key} for {len(names)} assets")
    return pd.Series(np.array([_float(values[str(name)]) for name in names]), index=names)


def _iteration(row: Mapping[str, Any]) -> Iteration:
    lower, upper, gap = (_float(row[key]) for key in ("lower_bound", "upper_bound", "gap"))
    return Iteration(int(row["iteration"]), lower, upper, gap, int(row["cuts"]), float(row["seconds"]))


def _float(value: Any) -> float:
    return math.nan if value is None else float(value)
