"""Numbers that are not what they seem: codes for a missing value, and percentages."""

from typing import TypeVar

import numpy as np
import pandas as pd

from rbcp.data import checks
from rbcp.data.assets import listed
from rbcp.errors import InputError
from rbcp.tables.cells import NUMBERS, sort_of
from rbcp.tables.gaps import row_names
from rbcp.tables.grid import Grid
from rbcp.tables.options import Options, option

Table = TypeVar("Table", pd.DataFrame, pd.Series)


def prepare_cells(grid: Grid, options: Options) -> None:
    """Empty the cells that ``missing`` names, and keep ``percent`` from dividing a cell with a % sign twice."""
    grid.declared = options.missing or ()
    marks = {code.casefold() for code in grid.declared if isinstance(code, str)}
    for column in grid.columns if marks or options.percent else ():
        # C is CRSP's code among returns, and Citigroup among tickers.
        if column.codes is not None and any(sort_of(cell) in NUMBERS for cell in column.values):
            column.rewrite(
                lambda text: "" if text.casefold() in marks else _unsigned(text) if options.percent else text
            )


def _unsigned(text: str) -> str:
    return text.replace("%", "").strip() if "%" in text and sort_of(text) in NUMBERS else text


def without_codes(frame: Table, options: Options) -> Table:
    """NaN in place of the numbers that ``missing`` names."""
    codes = [code for code in options.missing or () if isinstance(code, float)]
    return frame.mask(checks.is_among(frame.to_numpy(), codes)) if codes else frame


def refuse_codes(frame: pd.DataFrame, options: Options) -> None:
    """A likely code that was not declared."""
    values, declared = frame.to_numpy(), list(options.missing or ())
    if options.trusts_numbers or not (codes := checks.missing_codes(values)):
        return
    found = checks.is_among(values, codes)
    row, column = np.argwhere(found)[0]
    raise InputError(
        f"The value {values[row, column]:g} of {listed([frame.columns[column]])} at {row_names(frame.index[[row]])} is "
        f"far below all others, and is a usual code for a missing value. Make it a gap with "
        f"{option('missing', declared + codes)}. If it is a true value, give {option('missing', [*declared, 'none'])}."
    )


def note_percent(frame: pd.DataFrame, options: Options, notes: list[str]) -> None:
    """Returns that seem to be in percent, or are said to be and seem not. Losses may be in any unit."""
    if options.percent and frame.shape[1] > 1 and len(frame) > 20 and not (np.abs(frame.to_numpy()) > 0.25).any():
        notes.append(
            "No number is beyond 0.25%, which is little for percentages. If they are fractions already, as a "
            f"worksheet's are that shows them with a % sign, leave out {option('percent', True)}."
        )
    if options.kind == "returns" and not options.percent and checks.looks_like_percent(frame.to_numpy(), frame.index):
        notes.append(
            "The returns are too large for fractions, where 0.01 is 1%, and were read as written. "
            f"If they are in percent, give {option('percent', True)}."
        )
        frame.attrs["screened"] = True
