import dataclasses
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import rbcp

NAMES = ["<script>alert(1)</script>", "[red]", "$x$", '"><b>']
RETURNS = np.random.default_rng(0).normal(0, [0.01, 0.02, 0.03, 0.04], (1000, 4))


@pytest.fixture(scope="module")
def result():
    market = rbcp.Scenarios(returns=RETURNS, names=NAMES)
    solved = rbcp.solve(market, constraints=[rbcp.WeightBounds(upper=0.4)])
    return dataclasses.replace(solved, notes=("Mind <i>this</i>.",))


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.texts.append(text)


def test_the_frame_matches_standard_errors_by_name(result):
    frame = result.to_frame(pd.Series([4.0, 3.0, 2.0, 1.0], NAMES[::-1]))
    assert list(frame.columns) == ["weight", "standard_error", "share", "budget", "contribution", "marginal"]
    assert frame["standard_error"].tolist() == [1, 2, 3, 4]
    assert frame["contribution"].sum() == pytest.approx(result.risk)
    assert result.weights.index.name is None


def test_the_text_has_weights_certificate_constraints_and_notes(result):
    text = str(result)
    assert text.splitlines()[1].split()[:2] == [NAMES[0], "40.00%"]
    for part in ("converged", f"{result.gap:.1e}", f"weight of {NAMES[0]} <= 0.4", "Note: Mind <i>this</i>."):
        assert part in text
    assert "1.25%" in result.to_text([0.0125] * 4)


def test_only_the_repr_cuts_a_long_table():
    held = rbcp.decompose(rbcp.Scenarios(returns=np.tile(RETURNS, 25)), np.full(100, 1e4))
    assert not re.search(r"^50 ", repr(held), re.MULTILINE)
    assert re.search(r"^50 +10,000\.00 ", held.to_text(), re.MULTILINE)


def test_names_stay_text_in_a_notebook(result):
    page = Parsed(result._repr_html_())
    assert set(NAMES) <= set(page.texts)
    assert not {"script", "b", "i"} & set(page.tags)


def test_the_report_is_one_page_that_fetches_and_runs_nothing(result, tmp_path):
    path = tmp_path / "report.html"
    html = result.report(path, title="</title><b>", facts={"Data": "<i>.csv"}, standard_errors=[0.0125] * 4)
    assert path.read_text(encoding="utf-8") == html
    page = Parsed(html)
    assert {*NAMES, "</title><b>", "<i>.csv", "1.25%", "Mind <i>this</i>.", "Constraints"} <= set(page.texts)
    assert not {"script", "link", "b", "i"} & set(page.tags)
    sources = [value for name, value in page.attributes if name in ("src", "href")]
    assert [source[:19] for source in sources] == ["data:image/svg+xml;"] * 3


@pytest.mark.parametrize("kind", ["returns", "losses"])
def test_the_loss_plot_marks_the_var_and_the_mean_beyond_it(kind):
    market = rbcp.Scenarios(**{kind: RETURNS if kind == "returns" else -RETURNS})
    figure = rbcp.decompose(market, [0.4, 0.3, 0.2, 0.1], rbcp.ExpectedShortfall(0.875)).plot("losses")
    losses = np.sort(-RETURNS @ [0.4, 0.3, 0.2, 0.1])
    expected = [np.quantile(losses, 0.875, method="inverted_cdf"), losses[-125:].mean()]
    assert [line.get_xdata()[0] for line in figure.axes[0].lines] == pytest.approx(expected)


def test_the_weights_plot_draws_the_result_and_saves_it(result, tmp_path):
    weights, shares = result.plot(path=tmp_path / "weights.png").axes
    assert [bar.get_width() for bar in weights.patches] == pytest.approx(result.weights.tolist())
    assert [bar.get_width() for bar in shares.patches] == pytest.approx(result.shares.tolist())
    assert list(shares.lines[-1].get_xdata()) == [0.25] * 4
    assert (tmp_path / "weights.png").read_bytes().startswith(b"\x89PNG")


def test_plots_that_cannot_be_had(result, tmp_path):
    bare = dataclasses.replace(result, _market=None, history=())
    for kind, message in [
        ("losses", "needs the scenarios"),
        ("convergence", "needs the iterations"),
        ("pie", "no plot"),
    ]:
        with pytest.raises(rbcp.InputError, match=message):
            bare.plot(kind)
    with pytest.raises(rbcp.InputError, match=r"\.png"):
        bare.plot(path=tmp_path / "weights.bmp")
    assert Parsed(bare.report()).tags.count("img") == 1


def test_exposures(result):
    assert result.exposures(capital=1e6).sum() == pytest.approx(1e6)
    assert result.measure.risk(-RETURNS @ result.exposures(risk=5.0)) == pytest.approx(5.0)
    with pytest.raises(rbcp.InputError, match="exactly one"):
        result.exposures()


def test_decompose_takes_a_result():
    market = rbcp.Moments(covariance=[[0.01, 0.0], [0.0, 0.04]])
    assert rbcp.decompose(market, rbcp.solve(market)).weights.tolist() == pytest.approx([2 / 3, 1 / 3])


def test_stochastic_gradients_show_no_tolerance():
    model = rbcp.markets.Gaussian(covariance=[[0.01, 0.0], [0.0, 0.04]])
    text = repr(rbcp.solve(model, rbcp.ExpectedShortfall(0.9), method=rbcp.SGD(steps=200, fresh_size=5000)))
    assert "(estimated)" in text
    assert "tolerance" not in text
