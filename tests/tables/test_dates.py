import pandas as pd
import pytest

import rbcp
from tests.tables.saved import RETURNS, assert_same, written

SPELLINGS = {
    **{
        pattern: pattern
        for pattern in (
            *("%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d.%m.%y"),
            *("%m/%d/%y", "%d/%m/%y", "%y/%m/%d", "%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%A, %B %d, %Y", "%d%b%Y"),
            *("%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00.000Z", "%m/%d/%Y 12:00:00 AM"),
        )
    },
    "unpadded": lambda day: f"{day.month}/{day.day}/{day.year}",
    "ordinal": lambda day: f"{day.day}th of {day:%B %Y}",
    "japanese": lambda day: f"{day.year}年{day.month}月{day.day}日",
    "german": lambda day: f"{day:%d. %b %Y}".replace("Mar", "Mär").replace("Oct", "Okt").replace("Dec", "Dez"),
    "summer time": lambda day: str(day.tz_localize("America/New_York")),
    "excel": lambda day: str((day - pd.Timestamp("1899-12-30")).days),
    "unix": lambda day: str(int(day.timestamp())),
    "unix milliseconds": lambda day: str(1000 * int(day.timestamp())),
}


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_come_out_oldest_first(read, spelling):
    assert_same(read(written(RETURNS[::-1], date=SPELLINGS[spelling])), RETURNS)


@pytest.mark.parametrize("spelling", ["%Y%m%d", "excel", "%d/%m/%Y"])
def test_dates_without_a_header(read, spelling):
    assert_same(read(written(RETURNS[::-1], date=SPELLINGS[spelling]).split("\n", 1)[1]), RETURNS, names=False)


@pytest.mark.parametrize(
    ("spelling", "frequency"),
    [
        *((pattern, "MS") for pattern in ("%Y-%m", "%b-%y", "%B %Y", "%m/%Y", "%Y%m", "%YM%m", "%d/%m/%Y", "%m/%d/%Y")),
        (lambda day: f"{day.year}Q{day.quarter}", "QS"),
        (lambda day: f"Q{day.quarter} {day.year}", "QS"),
        ("%G-W%V", "W-MON"),
        ("%Y", "YS"),
        ("%d/%m/%Y %H:%M", "31h"),
    ],
)
def test_other_frequencies(read, spelling, frequency):
    frame = RETURNS[:30].set_axis(pd.date_range("1990-01-01", periods=30, freq=frequency))
    assert_same(read(written(frame[::-1], date=spelling)), frame)


def test_dates_in_parts(read):
    frame = read("Year,Month,Day,A\n2020,2,1,0.1\n2020,1,31,0.2\n")
    assert frame["A"].to_dict() == {pd.Timestamp("2020-01-31"): 0.2, pd.Timestamp("2020-02-01"): 0.1}
    frame = read("Date,Time,A\n2020-01-31,10:00,5.5\n2020-01-31,9:30,6.5\n", "prices")
    assert frame["A"].to_dict() == {pd.Timestamp("2020-01-31 09:30"): 6.5, pd.Timestamp("2020-01-31 10:00"): 5.5}


def test_the_hour_that_repeats_in_autumn_keeps_its_order(read):
    frame = read("t,A\n2021-11-07T01:30:00-04:00,0.1\n2021-11-07T01:10:00-05:00,0.2\n")
    assert frame["A"].tolist() == [0.1, 0.2]


def test_a_doubtful_order_needs_the_option(read):
    text = "Date,A\n01/02/2024,0.1\n01/03/2024,0.2\n"
    with pytest.raises(rbcp.InputError, match=r"'01/02/2024'.*--date-format day-first"):
        read(text)
    assert read(text, date_format="day-first").index[0] == pd.Timestamp("2024-02-01")
    assert read(text, date_format="month-first").index[0] == pd.Timestamp("2024-01-02")


@pytest.mark.parametrize("pattern", ["%j_%Y", "%d%m%Y"])
def test_a_pattern_of_one_s_own(read, pattern):
    text = written(RETURNS[::-1], date=pattern)
    with pytest.raises(rbcp.InputError, match="--date-format"):
        read(text, "prices")
    assert_same(read(text, date_format=pattern), RETURNS)


def test_a_repeated_date(read):
    text = "Date,A\n2024-01-02,1.5\n2024-01-02,2.5\n"
    with pytest.raises(rbcp.InputError, match="2024-01-02 is on more than one row"):
        read(text, "prices")
    assert len(read(text, "returns")) == 2
    assert "more than one row" in read.notes


def test_since_and_until_include_their_whole_period(read):
    assert_same(read(written(RETURNS), since="2021-03", until="2021-04"), RETURNS["2021-03-01":"2021-04-30"])
    assert_same(read(written(RETURNS), until=2021), RETURNS[:"2021-12-31"])
    with pytest.raises(rbcp.InputError, match="run from 2021-01-04 to 2021-12-31"):
        read(written(RETURNS), since="2030")
    with pytest.raises(rbcp.InputError, match="no dates"):
        read(written(RETURNS, date=None), since="2021")
    with pytest.raises(rbcp.InputError, match="year first"):
        read(written(RETURNS), since="01/02/2021")
