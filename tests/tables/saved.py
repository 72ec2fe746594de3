"""A small market, and ways to save and read it."""

import warnings

import numpy as np
import pandas as pd

import rbcp

NAMES = ["SPY", "NA", "Société Générale"]
DATES = pd.bdate_range("2021-01-04", periods=260)
RETURNS = pd.DataFrame(np.random.default_rng(7).normal(0, 0.01, (260, 3)).round(6), index=DATES, columns=NAMES)
PRICES = (np.array([950.0, 1010.0, 20.0]) * (1 + RETURNS).cumprod()).round(2)


def written(frame, *, delimiter=",", number=repr, date="%Y-%m-%d", corner="Date"):
    """The text of a file, made without pandas or rbcp. With ``date=None`` it has no dates."""

    def line(label, cells):
        cells = list(cells) if date is None else [label, *cells]
        return delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in cells) + "\n"

    def spelt(day):
        return date(day) if callable(date) else day.strftime(date or "")

    rows = (line(spelt(day), map(number, row)) for day, row in zip(frame.index, frame.to_numpy().tolist(), strict=True))
    return line(corner, frame.columns) + "".join(rows)


def read_noting(source, kind=None, **options):
    """The table, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = rbcp.read_table(source, kind, **options)
    assert all(warning.category is rbcp.DataWarning for warning in caught), [str(w.message) for w in caught]
    return table, "\n".join(str(warning.message) for warning in caught)


def assert_same(frame, expected, *, dates=True, names=True):
    np.testing.assert_array_equal(frame.to_numpy(), expected.to_numpy())
    if names:
        assert list(frame.columns) == list(expected.columns)
    if dates:
        assert list(frame.index) == list(expected.index)
