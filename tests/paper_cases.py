"""The papers' worked examples. Tests compare with ``recomputed``, which corrects the misprints."""

import json
from pathlib import Path

import numpy as np
import pytest

CASES = {case["id"]: case for case in json.loads(Path(__file__).with_suffix(".json").read_text())}


def cases(*kinds, where=lambda case: True):
    """Parametrise a test over the cases of these kinds."""
    chosen = [case for case in CASES.values() if case["kind"] in kinds and where(case)]
    assert chosen
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case["id"])


def covariance_of(inputs):
    if "covariance" in inputs:
        return np.array(inputs["covariance"])
    return np.outer(inputs["volatilities"], inputs["volatilities"]) * np.array(inputs["correlation"])


def mean_returns_of(inputs):
    if "mean_losses" in inputs:
        return -np.array(inputs["mean_losses"])
    return np.array(inputs["mean_returns"]) if "mean_returns" in inputs else None
