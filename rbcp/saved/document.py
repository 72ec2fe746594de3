"""The JSON form of a result. Keys may be added within a format; none is removed or changes its meaning."""

import json
import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbcp import __version__
from rbcp.data.assets import by_asset
from rbcp.data.period import Period, period_of
from rbcp.data.scenarios import Scenarios, stresses_of
from rbcp.engine.problem import check_signs
from rbcp.errors import InputError
from rbcp.results.result import Decomposition, Result, constraints_of, market_of, stated_of
from rbcp.results.stated import Stated, sides_of
from rbcp.results.text import spelt
from rbcp.risk.spelling import parse_measure, spell_measure
from rbcp.saved import mandate, strict_json
from rbcp.saved.digest import digest
from rbcp.saved.migration import FORMAT, migrated
from rbcp.solving.stating import check_stated
from rbcp.support.atomic_write import atomic_write
from rbcp.support.progress import Iteration, Status

# A result of 100,000 assets is about a tenth of this.
_LARGEST = 256 << 20
# A quantile gathers a number for each scenario, which a cluster's client may have no room for.
_MOST_GATHERED = 1 << 24


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SavedResult(Result):
    """A result read from a file, with the ``version`` of rbcp that wrote it and the ``digest`` of its data."""

    version: str
    digest: str | None
    _document: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def value_at_risk(self) -> float | None:
        """As it was saved."""
        return _optional(document_of(self)["value_at_risk"])

    def _period(self) -> Period:
        return _period(document_of(self))

    def _stresses(self) -> tuple[pd.DataFrame, pd.Series] | None:
        return saved_stresses(document_of(self), self.weights.index)


def document_of(result: SavedResult) -> dict[str, Any]:
    """What was read, in the present format. A pickle may hold an earlier one."""
    return migrated(dict(result._document))


def saved_stresses(document: Mapping[str, Any], names: pd.Index) -> tuple[pd.DataFrame, pd.Series] | None:
    """The returns in each stress, and its probability."""
    if not (stresses := document["stresses"]):
        return None
    labels = pd.Index([str(stress["name"]) for stress in stresses], name="stress")
    returns = [by_asset(stress["returns"], names, "stresses", default=0.0) for stress in stresses]
    return pd.DataFrame(returns, labels, names), pd.Series([float(each["probability"]) for each in stresses], labels)


def value_at_risk_of(result: Decomposition) -> float | None:
    market = market_of(result)
    return None if isinstance(market, Scenarios) and market.shape[0] > _MOST_GATHERED else result.value_at_risk


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result as JSON, whole or not at all, with its settings and a digest of its data.

    The digest takes one pass over the data. A measure or constraint defined by Python code has no JSON
    form, and is refused.
    """
    if not isinstance(result, Result):
        raise InputError(f"Only a result of rbcp.solve can be saved, not {type(result).__name__}.")
    text = strict_json.dumps(document_of(result) if isinstance(result, SavedResult) else to_document(result))
    with atomic_write(path, text=True) as file:
        file.write(text)


def to_document(result: Result) -> dict[str, Any]:
    names, asked, market = result.weights.index, stated_of(result), market_of(result)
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
        "value_at_risk": value_at_risk_of(result),
        "gap": result.gap,
        "lower_bound": result.lower_bound,
        "upper_bound": result.upper_bound,
        "kappa": result.kappa,
        "certifies": result.certifies,
        "iterations": result.iterations,
        "effective_scenarios": result.effective_scenarios,
        "multipliers": result.multipliers,
        "notes": result.notes,
        # The keys of an object have no order and no type.
        "assets": [name if isinstance(name, numbers.Integral) else str(name) for name in names],
        "settings": {
            "measure": spell_measure(result.measure),
            "budgets": None if asked.budgets is None else mandate.encode(asked.budgets, names),
            "signs": asked.signs or pd.Series(-1, index=names[sides_of(asked, result.weights) < 0]),
            "proportional": asked.proportional,
            "normalise": asked.normalise,
            "constraints": [mandate.encode(constraint, names) for constraint in constraints_of(result)],
            "method": result.method,
            "solver": result.solver,
            "tol": result.tol,
        },
        "period": period_of(market)._asdict(),
        "stresses": _stresses(market),
        "digest": None if market is None else digest(market),
        "history": [iteration._asdict() for iteration in result.history],
    }


def _stresses(market: object) -> list[dict[str, Any]]:
    """An array, as the digest depends on their order."""
    if (stresses := stresses_of(market)) is None:
        return []
    rows = zip(stresses.returns.iterrows(), stresses.probabilities, strict=True)
    return [{"name": spelt(name), "probability": chance, "returns": row[row != 0]} for (name, row), chance in rows]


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
    if not 1 <= document["format"] <= FORMAT:
        raise InputError(
            f"{title} has format {document['format']}, from rbcp {document.get('version')}, but rbcp {__version__} "
            f"reads formats 1 to {FORMAT}. Upgrade rbcp."
        )
    try:
        return _from_document(migrated(document))
    except KeyError as exc:
        raise InputError(f"{title} is damaged: the entry {exc} is missing or unknown. Solve again.") from exc
    except (TypeError, ValueError, AttributeError, OverflowError) as exc:
        raise InputError(f"{title} is damaged ({exc}). Solve again.") from exc


def _from_document(document: Mapping[str, Any]) -> SavedResult:
    names, settings = pd.Index(document["assets"]), document["settings"]
    if names.empty or not names.is_unique:
        raise ValueError("its assets are missing or repeated")
    # These two follow from the rest, and ``verify`` compares them.
    stated(document, "shares", names)
    stated(document, "contributions", names)
    # These are read again when they are shown, which would be too late to call them damaged.
    saved_stresses(document, names)
    _period(document)
    _optional(document["value_at_risk"])
    return SavedResult(
        weights=stated(document, "weights", names).rename("weight"),
        marginal=stated(document, "marginal", names).rename("marginal"),
        budgets=stated(document, "budgets", names).rename("budget"),
        risk=_float(document["risk"]),
        measure=parse_measure(settings["measure"]),
        effective_scenarios=_optional(document["effective_scenarios"]),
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
        kappa=_optional(document["kappa"]),
        certifies=None if document["certifies"] is None else str(document["certifies"]),
        _stated=_stated(settings, names),
        _constraints=tuple(mandate.decode(each, mandate.CONSTRAINTS) for each in settings["constraints"]),
        _document=document,
    )


def _stated(settings: Mapping[str, Any], names: pd.Index) -> Stated:
    budgets = None if settings["budgets"] is None else mandate.decode(settings["budgets"], mandate.BUDGETS)
    signs = settings["signs"] if settings["signs"] == "free" else dict(settings["signs"])
    shorts = () if signs == "free" else np.flatnonzero(check_signs(signs, names) < 0).tolist()
    return check_stated(budgets, signs, settings["proportional"], settings["normalise"])._replace(shorts=tuple(shorts))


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


def _optional(value: Any) -> float | None:
    return None if value is None else float(value)


def _period(document: Mapping[str, Any]) -> Period:
    return Period(_optional(document["period"]["rows_a_year"]), float(document["period"]["horizon"]))
