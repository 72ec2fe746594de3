import pandas as pd
import pytest

import rbcp
from rbcp.backtesting.dates import periods_a_year, schedule


@pytest.mark.parametrize(
    ("frequency", "periods"),
    [("B", 252), ("D", 365), ("W-FRI", 52), ("BME", 12), ("MS", 12), ("QE", 4), ("YE", 1)],
)
def test_the_dates_tell_the_periods_in_a_year(frequency, periods):
    assert periods_a_year(pd.date_range("1990", periods=60, freq=frequency), None) == periods


def test_a_week_from_sunday_to_thursday_is_of_trading_days():
    assert periods_a_year(pd.bdate_range("2020", periods=99, freq="C", weekmask="Sun Mon Tue Wed Thu"), None) == 252


def test_hours_need_the_users_number():
    hours = pd.date_range("2020", periods=60, freq="h")
    assert periods_a_year(hours, 8760) == 8760
    with pytest.raises(rbcp.InputError, match="periods_per_year"):
        periods_a_year(hours, None)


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


def test_without_dates_a_month_is_a_twelfth_of_a_year():
    assert schedule(pd.RangeIndex(60), "monthly", 9, 252).tolist() == [9, 30, 51]
