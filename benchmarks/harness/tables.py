"""Rows as Markdown."""

import numbers
from typing import Any

import numpy as np
import pandas as pd


def formatted(value: Any) -> str:
    """Three significant digits, but a large number in full."""
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, numbers.Real):
        return str(value)
    if isinstance(value, numbers.Integral) or 999.5 <= abs(value) < 1e13:
        return f"{value:,.0f}"
    return f"{value:.1e}" if 0 < abs(value) < 1e-4 else f"{value:.3g}"


def markdown(table: pd.DataFrame) -> str:
    if table.empty:
        return "None."
    if not pd.api.types.is_integer_dtype(table.index) or table.index.name is not None:
        table = table.reset_index()
    rules = ["---:" if pd.api.types.is_numeric_dtype(kind) else "---" for kind in table.dtypes]
    lines = [[formatted(name) for name in table.columns], rules]
    lines += [[formatted(value) for value in row] for row in table.itertuples(index=False)]
    return "\n".join("| " + " | ".join(" ".join(c.split()).replace("|", r"\|") for c in line) + " |" for line in lines)
