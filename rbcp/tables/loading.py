"""From the bytes of one file to its grid, and from that to scenarios by assets."""

import pandas as pd

from rbcp.errors import InputError
from rbcp.tables import labelled
from rbcp.tables.codes import prepare_cells
from rbcp.tables.delimited import read_delimited
from rbcp.tables.grid import Grid
from rbcp.tables.headings import name_columns
from rbcp.tables.numpy_files import read_npy, read_npz
from rbcp.tables.options import Options, option
from rbcp.tables.parquet import read_parquet
from rbcp.tables.scenarios import scenario_frame
from rbcp.tables.selection import with_assets
from rbcp.tables.sources import Content
from rbcp.tables.workbook import read_workbook


def load(content: Content, options: Options, notes: list[str]) -> Grid | pd.DataFrame:
    if options.sheet is not None and content.format not in ("workbook", "npz"):
        raise InputError(f"It is not a workbook, so it has no sheets. Leave out {option('sheet')}.")
    if options.table not in (None, 1, "1") and content.format not in ("workbook", "text"):
        raise InputError(f"A file of its format holds one table. Leave out {option('table')}.")
    table: Grid | pd.DataFrame
    if content.format == "parquet":
        table = read_parquet(content.data, notes)
    elif content.format in ("npy", "npz"):
        table = (read_npy if content.format == "npy" else read_npz)(content, options, notes)
    else:
        table = (read_workbook if content.format == "workbook" else read_delimited)(content.data, options, notes)
    if isinstance(table, Grid):
        prepare_cells(table, options)
        name_columns(table, options)
        table.settle_decimal(options)
    return table


def frame_of(table: Grid | pd.DataFrame, options: Options, stem: str) -> pd.DataFrame:
    if not isinstance(table, Grid):
        return with_assets(table.T if options.transpose else table, options)
    if options.transpose:
        return with_assets(labelled.transposed_frame(table, options), options)
    return scenario_frame(table, options, stem)
