"""What headings mean. A heading only ever supports the evidence of the cells: DAY and ID are tickers too."""

import re
import unicodedata


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


TIMES = _set(
    "date dates datetime timestamp time day month year week quarter period asof asofdate tradedate pricedate "
    "observationdate caldt datadate dt yyyymm yyyymmdd epoch datum tag zeit jahr monat fecha data jour mois annee "
    "日付 日期 дата"
)
COUNTERS = _set(
    "index idx row rows rownumber rownames n no nr num number id obs observation scenario scenarios scenarioid "
    "sim simulation path draw trial sample step counter i t x level0"
)
ASSETS = _set("ticker tickers symbol symbols asset assets isin permno code name names")
# These head a column of assets only if it holds text, as an asset may itself be called Stock or Fund.
ASSET_TEXTS = ASSETS | _set("security instrument stock fund ric")
SUMMARIES = _set(
    "total totals grandtotal sum mean average avg median stdev std stddev volatility min max count summe gesamt somme"
)
FIELDS = _set(
    "open high low close adjclose volume dividends stocksplits capitalgains repaired closelast pxlast last price"
)

# The columns that hold each kind of number, the most fitting first.
_PRICES = ("adjclose", "adjustedclose", "adjusted", "close", "pxlast", "closelast", "price", "prices", "last")
PREFERRED: dict[str | None, tuple[str, ...]] = {
    None: _PRICES,
    "prices": _PRICES,
    "returns": ("return", "returns", "ret"),
    "losses": ("loss", "losses"),
    "budgets": ("budget", "budgets", "riskbudget", "riskbudgets"),
    "weights": ("weight", "weights"),
    "mean": ("mean", "expectedreturn", "expectedreturns", "mu"),
    "probabilities": ("probability", "probabilities", "prob"),
}


def word(heading: object) -> str:
    """
    >>> word(" Adj. Close*"), word("Année")
    ('adjclose', 'annee')
    """
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", str(heading))).casefold()


def is_time(heading: str) -> bool:
    return word(heading) in TIMES or bool(re.search(r"(?i)(^|[\W_])date($|[\W_])", heading))


def is_calendar(heading: str) -> bool:
    """Whether this heads a date or a part of one, even above whole numbers. DAY is a ticker, and Day is not."""
    parts = ("year", "quarter", "month", "day", "yyyymm", "yyyymmdd")
    return word(heading) == "date" or (word(heading) in parts and heading != "DAY")


def is_unnamed(heading: str) -> bool:
    """Empty, or what pandas, R and Polars put in the place of an empty heading."""
    return bool(re.fullmatch(r"|#|Unnamed: [\d.]+(_level_\d+)?|__index_level_\d+__|\.\.\.\d+", heading))


def is_unit(heading: str) -> bool:
    """Empty, or what a row of units holds."""
    return bool(re.fullmatch(r"|[-%$€£¥]|in ?%|[(\[].*[)\]]|(?i:percent|pct)", heading))


def is_label(heading: str) -> bool:
    """Whether this could head the column that labels the rows."""
    return is_unnamed(heading) or is_time(heading) or word(heading) in COUNTERS | ASSETS
