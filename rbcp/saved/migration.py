"""From each earlier format of saved results to the next."""

from typing import Any

FORMAT = 2


def migrated(document: dict[str, Any]) -> dict[str, Any]:
    """A document of any format up to the present one, in the present one."""
    for step in _STEPS[document["format"] - 1 :]:
        document = step(document)
    return document


def _from_1(document: dict[str, Any]) -> dict[str, Any]:
    """Format 1 knew only budgets by asset, on weights that sum to 1, and did not record the period or the VaR."""
    settings = document["settings"] | {"budgets": None, "proportional": False, "normalise": "net"}
    unknown: dict[str, Any] = {"kappa": None, "certifies": None, "value_at_risk": None, "stresses": []}
    return document | unknown | {"format": 2, "settings": settings, "period": {"rows_a_year": None, "horizon": 1.0}}


_STEPS = (_from_1,)
