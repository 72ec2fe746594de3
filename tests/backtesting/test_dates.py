import pandas as pd
import pytest

from rbcp.backtesting.dates import cut_short, schedule


@pytest.mark.parametrize(
    ("rebalance", "expected"),
    [
        ("monthly", ["01-06", "01-29", "02-26", "03-31"]),
        ("quarterly", ["01-06", "03-31"]),
        (30, ["01-06", "02-17", "03-31"]),
        (["2021-03-14", "2020-06-01", pd.Timestamp("2021-02-01"), "2022"], ["02-01", "03-12"]),
    ],
)
def test_decisions_fall_on_the_last_row_of_each_interval(rebalance, expected):
    dates = pd.bdate_range("2021-01-04", "2021-04-30")
    assert dates[schedule(dates, rebalance, 2, 252)].strftime("%m-%d").tolist() == expected


@pytest.mark.parametrize(
    ("first", "last", "frequency", "expected"),
    [
        ("2019-12-31", "2021-12-30", "B", (False, False)),
        ("2020-01-02", "2021-12-23", "B", (True, True)),
        ("2019-12-31", "2021-11-30", "ME", (False, True)),
        ("2019-12-01", "2021-12-01", "MS", (False, False)),
        ("2019-12-27", "2021-12-24", "W-FRI", (False, True)),
    ],
)
def test_years_that_are_cut_short_are_known(first, last, frequency, expected):
    assert cut_short(pd.date_range(first, last, freq=frequency), "year") == expected


def test_without_dates_a_month_is_a_twelfth_of_a_year():
    assert schedule(pd.RangeIndex(60), "monthly", 9, 252).tolist() == [9, 30, 51]
