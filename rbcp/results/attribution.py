"""A portfolio's risk by group and by factor."""

from typing import Any

import numpy as np
import pandas as pd

from rbcp.data.assets import listed
from rbcp.data.factors import loadings_of
from rbcp.data.groups import Members, columns_of, present
from rbcp.errors import InputError, warn
from rbcp.tables.groups import members_from

UNGROUPED, RESIDUAL = "ungrouped", "residual"


def sum_by_group(table: pd.DataFrame, members: Members) -> pd.DataFrame:
    """The rows of a table by asset, added up. Assets in no group have a row too, so that no total changes."""
    names, values = table.index, table.to_numpy()
    columns = {group: found for group, found in columns_of(members, names).items() if found}
    if not columns:
        turned = " To name a group's one asset, put it in a list." * bool(present(members, names))
        raise InputError(f"The groups name none of the assets, which are {listed(names)}.{turned}")
    if rest := sorted(set(range(len(names))).difference(*columns.values())):
        columns[UNGROUPED] = columns.get(UNGROUPED, []) + rest
    index = pd.Index(list(columns), name="group", tupleize_cols=False)
    return pd.DataFrame([values[found].sum(axis=0) for found in columns.values()], index, table.columns)


def by_group(weights: pd.Series, marginal: pd.Series, groups: Any) -> pd.DataFrame:
    table = pd.DataFrame({"weight": weights, "contribution": weights.to_numpy() * marginal.to_numpy()})
    return _with_shares(sum_by_group(table, members_from(groups)))


def by_factor(weights: pd.Series, marginal: pd.Series, loadings: Any) -> pd.DataFrame:
    table = loadings_of(loadings, weights.index)
    rest = RESIDUAL if RESIDUAL not in table.columns else "unexplained"
    matrix = table.to_numpy()
    sizes = np.linalg.norm(matrix, axis=0)
    sizes[sizes == 0] = 1.0
    slopes, _, rank, _ = np.linalg.lstsq(matrix / sizes, marginal.to_numpy(), rcond=1e-10)
    # One asset's marginal risk can be so large that its rounding swamps another factor's slope.
    slopes += np.linalg.lstsq(matrix / sizes, marginal.to_numpy() - (matrix / sizes) @ slopes, rcond=1e-10)[0]
    if rank < np.count_nonzero(matrix.any(axis=0)):
        warn("The loadings on one factor are a combination of those on others, so the split between them is arbitrary.")
    exposures = weights.to_numpy() @ matrix
    contributions = exposures * slopes / sizes
    total = float(weights.to_numpy() @ marginal.to_numpy())
    residual = total - contributions.sum()
    columns = {"exposure": np.append(exposures, np.nan), "contribution": np.append(contributions, residual)}
    parts = pd.DataFrame(columns, pd.Index([*table.columns, rest], name="factor", tupleize_cols=False))
    # The factors' contributions can cancel so nearly that their own sum has lost the total.
    return parts.assign(share=parts["contribution"] / (total or np.nan))


def _with_shares(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(share=table["contribution"] / (table["contribution"].sum() or np.nan))
