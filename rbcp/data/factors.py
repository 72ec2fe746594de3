"""The loadings of assets on factors."""

from typing import Any

import numpy as np
import pandas as pd

from rbcp.data.assets import listed, positions
from rbcp.data.frames import refuse_file_name, to_pandas
from rbcp.data.groups import present
from rbcp.errors import InputError


def loadings_table(loadings: Any) -> pd.DataFrame:
    """The loadings as numbers, with a name of its own for each factor."""
    refuse_file_name(loadings, "loadings")
    try:
        table = pd.DataFrame(to_pandas(loadings)).astype(np.float64)
    except (TypeError, ValueError) as exc:
        raise InputError(f"The loadings must be a table of numbers, with an asset on each row: {exc}") from exc
    if table.empty or not table.columns.is_unique:
        raise InputError("The loadings need one column for each factor, and a name of its own for each column.")
    return table


def loadings_of(loadings: Any, names: pd.Index) -> pd.DataFrame:
    """A row for each of ``names``, in order, and a column a factor. Rows of other assets are ignored.

    ``loadings`` is a table with an asset on each row, a mapping from factors to numbers by asset, or an array.

    >>> loadings_of({"growth": {"b": 0.5, "a": 1.0, "c": 2.0}}, pd.Index(["a", "b"]))["growth"].tolist()
    [1.0, 0.5]
    """
    table = loadings_table(loadings)
    if isinstance(table.index, pd.RangeIndex) and names.inferred_type != "integer" and len(table) == len(names):
        table.index = names
    if not table.index.equals(names):
        known = present(table.index, names)
        if not known and present(table.columns, names):
            raise InputError("The loadings have the assets in their columns. Transpose them, as in loadings.T.")
        columns = positions(known, names, "loadings")
        if len(columns) < len(names):
            raise InputError(
                f"The loadings leave out {listed(names.delete(columns))}. Give every asset a row, if need be of zeros."
            )
        table = table[table.index.isin(known)].iloc[np.argsort(columns)].set_axis(names)
    if (bad := ~np.isfinite(table.to_numpy())).any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"The loading of {listed(names[[row]])} on {listed(table.columns[[column]])} is missing. Write 0 for none."
        )
    return table
