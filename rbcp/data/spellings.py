"""One date, as people write it."""

import datetime
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

DATE_ORDERS = ("day-first", "month-first", "year-first")

# English, German, French, Spanish, Portuguese, Italian and Dutch. Three letters or more of a name stand for it.
_MONTHS = (
    "january januar janner janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_MONTH = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_CLOCK = re.compile(
    r"(?:(?<=\d)t|,? +)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|[a-z]{1,2}[sd]?t)? ?"
    r"(?:([-+])(\d\d):?(\d\d)?)?$"
)
_FILLER = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(?:st|nd|rd|th)\b| (?:de|of)(?= )")
_TOKEN = re.compile(r"[0-9]+|[a-z]+")
_SEPARATORS = re.compile(r"[0-9a-z]+(?:[-/., '年月년월]+[0-9a-z]+)*[.日月일월]?")
_LAST_SHORT_YEAR = 45


class Written(NamedTuple):
    """``readings`` has the local time under each of ``DATE_ORDERS``, or None; ``offset`` is its lead on UTC."""

    readings: tuple[datetime.datetime | None, ...]
    offset: datetime.timedelta


@lru_cache(maxsize=4096)
def written_date(text: str) -> Written | None:
    """None unless the text is a date under some order.

    >>> [str(moment)[:10] for moment in written_date("01/02/2024").readings]
    ['2024-02-01', '2024-01-02', 'None']
    """
    if not 5 < len(text) < 60:
        return None
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
        text = unicodedata.normalize("NFC", text)
    text, clock, offset = _without_clock(text.lower())
    # pandas writes a week as its first and last day.
    text = _FILLER.sub("", re.sub(r"^\d{4}-\d\d-\d\d/(?=\d{4}-)", "", text))
    if not _SEPARATORS.fullmatch(text):
        return None
    tokens = _TOKEN.findall(text)
    # No locale writes the month first with points between.
    orders = [order if order != "month-first" or text.count(".") < 2 else "day-first" for order in DATE_ORDERS]
    readings = tuple(day and day + clock for day in (_day(tokens, order) for order in orders))
    if readings[0] is None and readings[1] is None:
        readings = (None, (day := _day(tokens, "month-first")) and day + clock, readings[2])
    return Written(readings, offset) if any(readings) else None


def _without_clock(text: str) -> tuple[str, datetime.timedelta, datetime.timedelta]:
    match = _CLOCK.search(text)
    if match is None:
        return text, datetime.timedelta(), datetime.timedelta()
    hour, minute, second, half, sign, lead_hours, lead_minutes = match.groups("0")
    hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half == "pm")
    clock = datetime.timedelta(hours=hours, minutes=int(minute), seconds=float(second.replace(",", ".")))
    offset = datetime.timedelta(hours=int(lead_hours), minutes=int(lead_minutes))
    return text[: match.start()], clock, -offset if sign == "-" else offset


def _day(tokens: list[str], order: str) -> datetime.datetime | None:
    shape = "".join("Y" if len(t) == 4 and t.isdigit() else "n" if t.isdigit() else "a" for t in tokens)
    try:
        if shape == "Yan" and tokens[1] == "w":
            return datetime.datetime.fromisocalendar(_year(tokens[0]), int(tokens[2]), 1)
        parts = _parts(tokens, shape, order)
        if parts is None or len(parts[2]) > 2:
            return None
        year, month, day = parts
        return datetime.datetime(_year(year), int(month) if month.isdigit() else _MONTH[month], int(day))
    except (KeyError, ValueError, OverflowError):
        return None


def _parts(tokens: list[str], shape: str, order: str) -> tuple[str, str, str] | None:
    """The year, month and day. A month or a quarter stands for its first day."""
    if "q" in tokens and shape in ("Yan", "anY", "naY"):
        return tokens[shape.index("Y")], str(3 * int(tokens[shape.index("n")]) - 2), "1"
    match shape, tokens, order:
        case "n", [digits], _ if len(digits) == 8:
            return digits[:4], digits[4:6], digits[6:]
        case ("Yan", [year, "m", month], _) | ("Yn" | "Ya", [year, month], _) | ("nY" | "aY", [month, year], _):
            return year, month, "1"
        case "an", [month, year], _:
            return year, month, "1"
        case ("Ynn" | "Yan", [year, month, day], _) | ("nnn" | "nan", [year, month, day], "year-first"):
            return year, month, day
        case ("naY" | "nan", [day, month, year], _) | ("nnY" | "nnn", [day, month, year], "day-first"):
            return year, month, day
        case ("anY" | "ann", [month, day, year], _) | ("nnY" | "nnn", [month, day, year], "month-first"):
            return year, month, day
    return None


def _year(digits: str) -> int:
    year = int(digits)
    if len(digits) == 2:
        return year + (2000 if year <= _LAST_SHORT_YEAR else 1900)
    if not 1700 <= year <= 2250:
        raise ValueError(year)
    return year
