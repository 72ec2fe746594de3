import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

import rbcp
from rbcp.data.calendar import periods_a_year

DAYS = pd.date_range("2015", "2020-12-31")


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


@pytest.mark.parametrize("weekdays", [(0, 1, 2, 3, 4, 6), (0, 1, 2, 3), (0, 2, 4)])
def test_any_other_week_is_counted(weekdays):
    dates = DAYS[DAYS.day_of_week.isin(weekdays)]
    assert periods_a_year(dates) == pytest.approx(len(dates) / 6, abs=1)


def test_weekends_that_begin_midway_are_counted():
    dates = DAYS[(DAYS.day_of_week < 5) | (DAYS.year > 2017)]
    assert periods_a_year(dates) == pytest.approx(len(dates) / 6, abs=1)


def test_holidays_holes_and_a_rare_saturday_leave_a_calendar_ordinary():
    dates = pd.bdate_range("2015", "2020-12-31").difference(USFederalHolidayCalendar().holidays())
    assert periods_a_year(dates.union(pd.to_datetime(["2016-02-27"]))) == 252
    assert periods_a_year(dates[dates.year != 2017]) == 252
    assert {periods_a_year(dates[start : start + rows]) for start in range(230, 260) for rows in (3, 6, 21)} == {252}


def test_dates_may_be_text_in_any_order():
    months = pd.date_range("2015", periods=40, freq="ME").strftime("%Y-%m-%d")
    assert periods_a_year(months[np.random.default_rng(0).permutation(40)]) == 12


@pytest.mark.parametrize("given", [0, -1, np.nan, np.inf, "252", True])
def test_the_users_number_must_be_positive(given):
    with pytest.raises(rbcp.InputError, match="must be positive"):
        periods_a_year(None, given)


@pytest.mark.parametrize("labels", [None, pd.RangeIndex(9), pd.Index(["a", "b"]), DAYS[:1]])
def test_rows_without_dates_need_the_users_number(labels):
    with pytest.raises(rbcp.InputError, match="periods_per_year="):
        periods_a_year(labels)
