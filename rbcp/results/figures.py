"""What every plot shares. Nothing here touches pyplot, so no window opens and no figure is kept alive."""

import io
import warnings
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rbcp.errors import InputError
from rbcp.results.text import plain
from rbcp.support.atomic_write import PathLike, atomic_write

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#555555", "#B8A900")
INK = "#1d2530"
SUFFIXES = (".png", ".svg", ".pdf")


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain ``Figure`` only once pyplot has been used."""
        return image(self, "png", dpi=100)


def new_figure(width: float = 8, height: float = 4.5) -> Figure:
    """An empty figure, its size in inches."""
    return _NotebookFigure(figsize=(width, height), layout="constrained")


def style_axes(axes: Axes) -> Axes:
    """A light grid and no box."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e3e7ec", linewidth=0.7)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=9)
    return axes


def label(name: object, most: int = 28) -> str:
    r"""A name that matplotlib draws as it is written, cut in the middle to ``most`` characters.

    >>> print(label("$x$"))
    \$x\$
    """
    text = plain(name)
    if len(text) > most:
        # Long names of funds tend to differ at the end.
        end = most // 3
        text = text[: most - end - 1] + "\N{HORIZONTAL ELLIPSIS}" + text[len(text) - end :]
    # A legend leaves out a label that starts with an underscore.
    return "\N{ZERO WIDTH SPACE}" * text.startswith("_") + text.replace("$", r"\$")


def image(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    """The bytes of a png, svg or pdf file. They hold no date, so the same figure gives the same bytes."""
    buffer = io.BytesIO()
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rbcp"}), warnings.catch_warnings():
        if kind == "svg":
            # Its text is drawn by the viewer, which has fonts for scripts that matplotlib's lacks.
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=metadata)
    return buffer.getvalue()


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write in the format that the suffix names."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"Cannot tell a format from the name {str(path)!r}. End it in one of {', '.join(SUFFIXES)}.")
    with atomic_write(path) as file:
        file.write(image(figure, suffix[1:]))
