import base64
import re

import numpy as np
import pandas as pd
import pytest

import rbcp
from rbcp.backtesting.figures import MOST_POINTS, wealth_figure
from tests.backtesting.histories import daily_returns

ODD = "<b>$\\x$\x1b"


@pytest.fixture(scope="module")
def result():
    def odd(past):
        if past.index[-1].month == 6:
            raise ValueError("<i>June</i>")
        return [1.2, -0.4, 0, 0]

    with pytest.warns(rbcp.DataWarning):
        return rbcp.backtest({"ew": "ew", ODD: odd}, returns=daily_returns().rename(columns={"A": ODD}), window=50)


def test_the_report_has_the_plots_the_tables_and_the_failures(result, tmp_path):
    page = result.report(tmp_path / "report.html", title="Mine", facts={"Desk": "A&B"})
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == page
    for text in ("Mine", "A&amp;B", "Sharpe by year", "against ew", "Failed windows", "2019-06-28", "&lt;i&gt;June"):
        assert text in page
    assert f"{result.statistics().loc['ew', 'return']:.2%}" in page
    pictures = [base64.b64decode(data).decode() for data in re.findall(r'base64,([^"]+)', page)]
    assert ["&lt;b&gt;$" in picture for picture in pictures] == [True] * 5
    assert not re.search("<b>|<i>|\x1b", page)


def test_text_and_notebook_forms_show_names_as_text(result):
    assert "Max drawdown" in repr(result)
    assert "failed at 2 of" in repr(result)
    assert "\x1b" not in repr(result)
    assert "&lt;b&gt;" in result._repr_html_()


def test_many_assets_without_dates_are_drawn_with_the_smallest_pooled(tmp_path):
    result = rbcp.backtest("ew", returns=np.zeros((40, 30)), window=5, periods_per_year=12)
    figure = result.plot("weights", tmp_path / "weights.svg")
    assert figure.legends[0].get_texts()[0].get_text() == "11 others"
    assert figure.axes[0].get_ylim() == pytest.approx((0, 1))
    assert "11 others" in (tmp_path / "weights.svg").read_text(encoding="utf-8")


def test_a_long_series_is_thinned_without_losing_its_extremes():
    wealth = pd.DataFrame(np.exp(np.random.default_rng(0).standard_normal(10_001)))
    drawn = wealth_figure(wealth).axes[0].lines[0].get_ydata()
    assert len(drawn) <= MOST_POINTS + 2
    assert (drawn.min(), drawn.max(), drawn[-1]) == (wealth[0].min(), wealth[0].max(), wealth[0].iloc[-1])
