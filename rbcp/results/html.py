"""HTML: a table for a notebook, and a page that needs no other file, no script and no network."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Mapping
from importlib import resources
from typing import TYPE_CHECKING, Self

import pandas as pd
from markupsafe import Markup

from rbcp import __version__
from rbcp.results.text import Formats, cells, plain
from rbcp.support.atomic_write import PathLike, atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The classes keep a notebook's MathJax off names such as $x$.
_LITERAL = Markup("tex2jax_ignore mathjax_ignore")
_LEFT = Markup(' style="text-align:left"')

_PAGE = Markup("""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<main>
<h1>{title}</h1>
{body}
</main>
<footer>Made with rbcp {version}</footer>
</body>
</html>
""")


def _tag(name: str, text: object, attributes: str = "") -> Markup:
    return Markup("<{0}{1}>{2}</{0}>").format(name, attributes, plain(text))


def html_table(frame: pd.DataFrame, formats: Formats = None, *, max_rows: int | None = None) -> Markup:
    """The table of ``text_table``, with everything escaped."""
    head, rows, numeric = cells(frame, formats, max_rows)
    aligned = ["" if right else _LEFT for right in numeric]

    def line(row: list[str], tag: str) -> Markup:
        tags = ["th"] + [tag] * (len(row) - 1)
        return Markup("<tr>{}</tr>\n").format(Markup().join(map(_tag, tags, row, aligned)))

    return Markup('<table class="{}">\n<thead>{}</thead>\n<tbody>\n{}</tbody>\n</table>').format(
        _LITERAL, line(head, "th"), Markup().join(line(row, "td") for row in rows)
    )


def html_facts(facts: Mapping[str, object]) -> Markup:
    """Labels beside their values."""
    rows = (
        Markup("<tr>{}{}</tr>\n").format(_tag("th", label, _LEFT), _tag("td", value, _LEFT))
        for label, value in facts.items()
    )
    return Markup('<table class="facts {}">\n{}</table>').format(_LITERAL, Markup().join(rows))


def html_notes(notes: Iterable[str]) -> Markup:
    """A paragraph for each warning."""
    return Markup().join(_tag("p", note, Markup(' class="note {}"').format(_LITERAL)) for note in notes)


class Page:
    """A self-contained page, built from the top down. Each method returns the page.

    >>> "&lt;b&gt;" in Page("Title").paragraph("<b>").render()
    True
    """

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._parts = [_tag("p", subtitle, Markup(' class="subtitle"'))] if subtitle else []

    def _add(self, part: Markup) -> Self:
        self._parts.append(part)
        return self

    def heading(self, text: str) -> Self:
        return self._add(_tag("h2", text))

    def paragraph(self, text: str) -> Self:
        return self._add(_tag("p", text))

    def facts(self, facts: Mapping[str, object]) -> Self:
        return self._add(html_facts(facts))

    def notes(self, notes: Iterable[str]) -> Self:
        return self._add(html_notes(notes))

    def table(self, frame: pd.DataFrame, formats: Formats = None) -> Self:
        return self._add(Markup('<div class="scroll" tabindex="0">{}</div>').format(html_table(frame, formats)))

    def figure(self, figure: Figure, caption: str = "") -> Self:
        from rbcp.results.figures import image

        # As an image, an SVG can neither run a script nor clash with the ids of another.
        encoded = base64.b64encode(image(figure, "svg")).decode("ascii")
        markup = Markup(
            '<figure><div class="wide"><img alt="{0}" src="data:image/svg+xml;base64,{1}"></div>'
            "<figcaption>{0}</figcaption></figure>"
        )
        return self._add(markup.format(plain(caption), encoded))

    def render(self) -> str:
        style = Markup(resources.files("rbcp.results").joinpath("page.css").read_text(encoding="utf-8"))
        body = Markup("\n").join(self._parts)
        return str(_PAGE.format(title=plain(self._title), style=style, body=body, version=__version__))

    def write(self, path: PathLike) -> None:
        with atomic_write(path, text=True) as file:
            file.write(self.render())
