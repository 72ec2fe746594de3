from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from rbcp.results.convergence import plot_convergence
from rbcp.results.figures import image, label, new_figure
from rbcp.results.losses import plot_losses
from rbcp.results.weights import MOST_NAMED, plot_weights
from rbcp.support.progress import Iteration


def drawn_texts(figure):
    return [node.text for node in ElementTree.fromstring(image(figure, "svg")).iter("{http://www.w3.org/2000/svg}text")]


def test_names_are_drawn_as_written():
    names = ["$x$", r"$\frac$", r"a\$b", "<b>", "_first", "=1+1", "日本"]
    figure = new_figure()
    axes = figure.subplots()
    for name in names:
        axes.plot([0, 1], label=label(name))
    axes.legend()
    assert set(names) <= {text.lstrip("\u200b") for text in drawn_texts(figure)}


@pytest.mark.parametrize("count", [5, MOST_NAMED, 500])
def test_names_neither_overlap_nor_leave_the_figure(count):
    weights = np.linspace(1, 2, count) / (1.5 * count)
    names = [f"A fund with a very long name, number {i}" for i in range(count)]
    table = pd.DataFrame({"weight": weights, "share": 1 / count, "budget": 1 / count, "standard_error": 1e-4}, names)
    figure = plot_weights(table)
    FigureCanvasAgg(figure).draw()
    labels = [text for axes in figure.axes for text in axes.get_yticklabels() if text.get_text().startswith("A fund")]
    assert len(labels) == (count if count <= MOST_NAMED else 17)
    assert any(text.get_text().endswith(f" {count - 1}") for text in labels)
    boxes = [text.get_window_extent() for text in labels]
    assert not any(upper.overlaps(lower) for upper, lower in pairwise(boxes))
    assert all(box.x0 >= 0 for box in boxes)


def test_the_loss_plot_weighs_scenarios_by_their_probabilities():
    losses, probabilities = np.array([-0.01, 0.0, 0.02, 0.05]), np.array([0.5, 0.3, 0.16, 0.04])
    body, tail = plot_losses(losses, probabilities, 0.9, {}).axes
    assert body.lines[0].get_label() == "VaR at 90%: 2.00%"
    assert [bar.get_height() for bar in body.patches if bar.get_height()] == pytest.approx(probabilities)
    np.testing.assert_allclose(tail.lines[0].get_xydata(), [[0.05, 0.04], [0.02, 0.2]])


def test_bounds_that_are_not_yet_finite_and_a_gap_of_zero():
    history = [Iteration(1, 0.0, np.inf, np.inf, 1, 0.0), Iteration(2, 2.0, 2.0, 0.0, 2, 0.1)]
    figure = plot_convergence(history, 1e-9)
    assert "Tolerance, 1e-09" in drawn_texts(figure)
    np.testing.assert_array_equal(figure.axes[1].lines[0].get_ydata(), [np.nan, 1e-16])
