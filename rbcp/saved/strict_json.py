"""JSON that any parser reads: Python's own writer emits NaN and Infinity, which are not JSON."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def dumps(document: Any) -> str:
    """Exact floats, null for one that is not finite, and an object by label for a Series or the columns of a frame."""
    return json.dumps(_plain(document), indent=2, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping | pd.Series | pd.DataFrame):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
