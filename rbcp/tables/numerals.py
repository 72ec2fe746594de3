"""Numbers as people write them: 1,234.5 and 1.234,5, $12, 3%, (4.5)."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from rbcp.errors import InputError
from rbcp.tables.options import option

_NOT_AVAILABLE = "na|n/a|n.a.|n.a|nan|-nan|nat|null|none|nd|<na>|.|..|-|--|\u2013|\u2014"
_SHEET_ERRORS = "#n/a|#n/a n/a|#na|#nv|#div/0!|#value!|#ref!|#num!|#name?|#null!"
_BLOOMBERG = "#n/a field not applicable|#n/a invalid security|#n/a history|#n/a requesting data..."
MISSING = frozenset(f"{_NOT_AVAILABLE}|{_SHEET_ERRORS}|{_BLOOMBERG}".split("|"))

_ASCII = str.maketrans(
    {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
    | dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f", " ")
    | {"\u2019": "'", "\uffe5": "¥"}
)
_CURRENCY = (
    r"(?:[A-Z]{0,2}[$£¥]|[€₹₩₽₺₪฿₫円元]|kr\.?|zł|Kč|Fr\.|"
    r"USD|EUR|GB[PXp]|CHF|JPY|CN[YH]|HKD|CAD|AUD|NZD|SGD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|INR|KRW|ZAR|TRY)"
)
_NUMERAL = re.compile(
    rf"(?P<before>[-+( ]*(?:{_CURRENCY}[-+( ]*)?)(?P<digits>[.,]?\d(?:[\d.,' ]*[\d.,])?)"
    rf"(?:[eE](?P<exponent>[-+]?\d{{1,4}}))?(?P<after>[-)% ]*(?:{_CURRENCY}[-)% ]*)?)",
    re.ASCII,
)
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_SIGNS = re.compile(r"[^-+()]")


def _digits(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of three; or of two and then three, as in India.
    grouped = rf"[1-9]\d{{0,2}}([{thousands}' ])(?:(?:\d{{3}}\1)*|(?:\d\d\1)+)\d{{3}}"
    return re.compile(rf"(?:\d*|{grouped})(?:[{decimal}]\d*)?")


_DIGITS = {".": _digits(".", ","), ",": _digits(",", ".")}
_BARE = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


class Numeral(NamedTuple):
    """A number before its decimal mark is known."""

    digits: str
    exponent: int
    negative: bool

    def value(self, decimal: str) -> float | None:
        """None if the digits make no sense with this decimal mark."""
        if not _DIGITS[decimal].fullmatch(self.digits):
            return None
        # A percentage goes into the exponent, as dividing by 100 would round a second time.
        return float(f"{'-' * self.negative}{self.digits.translate(_BARE[decimal])}e{self.exponent}")


def numeral(text: str) -> Numeral | None:
    """
    >>> numeral("($1,234.50)").value("."), numeral("1,1 %").value(","), numeral("about 3")
    (-1234.5, 0.011, None)
    """
    match = _NUMERAL.fullmatch(text if text.isascii() else text.translate(_ASCII)) if len(text) < 400 else None
    if match is None:
        return None
    before, digits, exponent, after = match.groups()
    signs = before if not after and len(before) < 2 and before in "-+" else _SIGNS.sub("", before + after)
    if signs not in ("", "+", "-", "()") or after.count("%") > 1:
        return None
    return Numeral(digits, int(exponent or 0) - 2 * ("%" in after), signs in ("-", "()"))


def number(text: str, decimal: str) -> float | None:
    """The value of a cell: NaN if it is empty or marked as missing, None if it is something else."""
    if (parsed := numeral(text)) is not None:
        return parsed.value(decimal)
    if not text or text.lower() in MISSING:
        return float("nan")
    return float(text) if _INFINITY.fullmatch(text) else None


def evident_decimal(texts: Iterable[str]) -> str | None:
    """The decimal mark of most of the first numbers that allow only one."""
    votes = {".": 0, ",": 0}
    for text in texts:
        if not text.isdecimal() and (parsed := numeral(text)):
            valid = [mark for mark in votes if parsed.value(mark) is not None]
            if len(valid) == 1:
                votes[valid[0]] += 1
                if votes[valid[0]] > 100:
                    break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def assumed_decimal(texts: Iterable[str], delimiter: str | None, notes: list[str]) -> str:
    """The decimal mark where no number shows it, because each is whole or is like 1,234 or 1.234."""
    doubtful: dict[str, str] = {}
    hundreds = False
    for text in texts:
        if parsed := numeral(text):
            hundreds |= len(parsed.digits) == 3
            for mark in ".,":
                if mark in parsed.digits and parsed.value(mark) is not None:
                    doubtful.setdefault(mark, text)
    if delimiter == ",":
        if "," in doubtful:
            notes.append(
                f"The comma in {doubtful[',']!r} was read as a thousands separator. "
                f"If it is a decimal comma, give {option('decimal', ',')}."
            )
    # 987 beside 1.023 suggests thousands, and so does the semicolon of a locale that writes them so.
    elif "," in doubtful or (doubtful and (delimiter == ";" or hundreds)):
        raise InputError(
            f"The mark in {doubtful.get(',') or doubtful['.']!r} may be a decimal mark or separate thousands, and no "
            f"other number shows which. Give {option('decimal', '.')} or {option('decimal', ',')}."
        )
    return "."
