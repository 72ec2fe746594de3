"""The options of ``read_table``, and how a message spells them."""

import codecs
import datetime
import difflib
import numbers
import re
import shlex
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rbcp.data.spellings import DATE_ORDERS
from rbcp.errors import InputError

SCENARIO_KINDS = ("returns", "losses", "prices")
BY_ASSET_KINDS = ("budgets", "weights", "mean")
KINDS = (*SCENARIO_KINDS, "covariance", *BY_ASSET_KINDS, "probabilities")
GAPS = ("refuse", "drop-rows", "drop-assets", "carry-forward", "carry-inside", "keep")
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def option(name: str, value: object = ...) -> str:
    """An option as both Python and the command line take it.

    >>> print(option("date_format", "day-first"), "|", option("sheet"))
    date_format="day-first" (--date-format day-first) | sheet= (--sheet)
    >>> print(option("missing", ["C", -99.0]))
    missing=['C', -99] (--missing C,-99)
    """
    flag = "--" + name.replace("_", "-")
    if value is ...:
        return f"{name}= ({flag})"
    if value is True:
        return f"{name}=True ({flag})"
    if isinstance(value, list):
        items = [f"{item:g}" if isinstance(item, float) else str(item) for item in value]
        spelt = [text if isinstance(item, float) else repr(item) for item, text in zip(value, items, strict=True)]
        cells = ['"' + text.replace('"', '""') + '"' if re.search('[,"]', text) else text for text in items]
        return f"{name}=[{', '.join(spelt)}] ({flag} {shlex.quote(','.join(cells))})"
    if isinstance(value, str):
        written = f'"{value}"' if value.isprintable() else repr(value)
        return f"{name}={written} ({flag} {shlex.quote(written[1:-1])})"
    return f"{name}={value} ({flag} {value})"


@dataclass(kw_only=True)
class Options:
    """The arguments of ``read_table``, checked."""

    kind: str | None = None
    sheet: str | int | None = None
    columns: Sequence[Hashable] | None = None
    exclude: Sequence[Hashable] | None = None
    since: Any = None
    until: Any = None
    field: str | None = None
    transpose: bool = False
    gaps: str = "refuse"
    log_returns: bool = False
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    header: int | None = None
    index: str | int | None = None
    missing: Any = None
    percent: bool = False
    table: str | int | None = None

    def __post_init__(self) -> None:
        # The reader adds the assets that these options leave out.
        self.removed: list[Hashable] = []
        _check_choice("kind", self.kind, (*KINDS, None))
        _check_choice("gaps", self.gaps, GAPS)
        _check_choice("decimal", self.decimal, (".", ",", None))
        if "%" not in str(self.date_format):
            _check_choice("date_format", self.date_format, (*DATE_ORDERS, None), ", or a pattern such as '%d/%m/%Y'")
        self.columns, self.exclude = _names(self.columns), _names(self.exclude)
        self.since, self.until = _moment("since", self.since), _moment("until", self.until)
        self.missing = _codes(self.missing)
        self._check_layout()
        self._check_kind()

    def _check_layout(self) -> None:
        if self.delimiter is not None:
            self.delimiter = _DELIMITERS.get(self.delimiter, self.delimiter)
            if not re.fullmatch(r"[\t !#-/:-@\[-`{-~]", str(self.delimiter)):
                raise InputError(f"The delimiter {self.delimiter!r} must be one punctuation mark, 'tab' or 'space'.")
        if self.header is not None and not (type(self.header) is int and self.header >= 0):
            raise InputError(f"header is {self.header!r} but must be the line of the names, from 1, or 0 for none.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError, ValueError) as exc:
                raise InputError(f"Unknown encoding {self.encoding!r}. Name one such as cp1252 or cp932.") from exc

    def _check_kind(self) -> None:
        if self.gaps.startswith("carry") and self.kind not in ("prices", None):
            raise InputError(
                f"Only prices can be carried forward: {self.kind} would be counted twice. "
                f"Use {option('gaps', 'drop-rows')} or {option('gaps', 'drop-assets')}."
            )
        if self.log_returns and self.kind not in ("returns", "losses", None):
            raise InputError(
                f"{option('log_returns', True)} says that a file holds log returns, but this one holds {self.kind}. "
                "Leave it out: a portfolio's return is a weighted sum of simple returns only."
            )
        if self.percent not in (True, False):
            raise InputError(f"percent is {self.percent!r} but must be True or False.")
        if self.percent and self.kind in ("prices", "covariance"):
            way_out = "Prices may be in any unit" if self.kind == "prices" else "Divide a covariance of them by 10,000"
            raise InputError(f"{option('percent', True)} is for returns in percent. Leave it out. {way_out}.")
        if not self.scenarios and (self.gaps != "refuse" or self.since is not None or self.until is not None):
            raise InputError(f"gaps, since and until are for returns, losses and prices, not for {self.kind}.")

    @property
    def scenarios(self) -> bool:
        """Whether the table is one of scenarios by assets."""
        return self.kind is None or self.kind in SCENARIO_KINDS

    @property
    def trusts_numbers(self) -> bool:
        """Whether the caller has said that there are no codes for a missing value, or no others."""
        return self.missing is not None and (not self.missing or "none" in self.missing)

    @property
    def named_rows(self) -> bool:
        """Whether a row of the file is an asset."""
        return self.transpose if self.scenarios else self.kind != "probabilities"


def _check_choice(name: str, value: object, choices: tuple[str | None, ...], also: str = "") -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        named = [choice for choice in choices if choice]
        close = difflib.get_close_matches(str(value), named, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"{name} is {value!r} but must be one of {', '.join(map(repr, named))}{also}.{hint}")


def _names(names: Any) -> list[Hashable] | None:
    if names is None:
        return None
    return [names] if isinstance(names, str | int) else list(names)


def _codes(codes: Any) -> list[str | float] | None:
    """Each code as a number if it is one, since -99 and -99.0 are the same code."""
    if codes is None:
        return None
    found: list[str | float] = []
    for code in codes if isinstance(codes, Iterable) and not isinstance(codes, str) else [codes]:
        if isinstance(code, bool) or not isinstance(code, str | numbers.Real):
            raise InputError(f'missing has {code!r}, but must list numbers or text, as in [-99.99, "C"].')
        try:
            found.append(float(code))
        except (ValueError, OverflowError):
            text = str(code).strip()
            plain = re.fullmatch(r"(-?\d+(?:[.,]\d+)?) ?(%?)", text)
            found.append(float(plain[1].replace(",", ".") + "e-2" * len(plain[2])) if plain else text)
    return found


def _moment(name: str, value: Any) -> pd.Timestamp | None:
    """The first moment of a year, month or day for ``since``, and the last for ``until``."""
    if value is None:
        return None
    if isinstance(value, datetime.datetime):
        value = value.date() if value.time() == datetime.time() else value.replace(tzinfo=None)
    problem = f"{name} is {value!r} but must be a date written year first: 2020, 2020-03 or 2020-03-31."
    if not re.fullmatch(r"\d{4}(-\d\d?(-\d\d?([T ][\d:.]+)?)?)?", str(value)):
        raise InputError(problem)
    try:
        period = pd.Period(str(value))
        return period.start_time if name == "since" else period.end_time
    except (ValueError, OverflowError) as exc:
        raise InputError(problem) from exc
