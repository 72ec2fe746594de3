"""The parts that a reader is shown, each in one form for the terminal, a notebook and a page."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from rbcp.results.text import Formats, facts_text, plain, text_table
from rbcp.support.atomic_write import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 60


@dataclass(frozen=True)
class Section:
    """Only a page has the ``title``, the ``explanation`` and the ``figure``, which is drawn when it is needed."""

    title: str = ""
    table: pd.DataFrame | None = None
    formats: Formats = None
    facts: Mapping[str, object] = field(default_factory=dict)
    notes: Sequence[str] = ()
    explanation: str = ""
    figure: Callable[[], Figure] | None = None
    caption: str = ""


def as_text(sections: Iterable[Section], max_rows: int | None = None) -> str:
    parts = []
    for section in sections:
        if section.table is not None:
            parts.append(text_table(section.table, section.formats, max_rows=max_rows))
        parts += [facts_text(section.facts), *(f"Note: {plain(note)}" for note in section.notes)]
    return "\n\n".join(filter(None, parts))


def as_html(sections: Iterable[Section]) -> str:
    """For a notebook."""
    from rbcp.results.html import html_facts, html_notes, html_table

    parts = []
    for section in sections:
        if section.table is not None:
            parts.append(html_table(section.table, section.formats, max_rows=MOST_ROWS))
        if section.facts:
            parts.append(html_facts(section.facts))
        parts.append(html_notes(section.notes))
    return "\n".join(["<div>", *filter(None, parts), "</div>"])


def as_page(title: str, sections: Iterable[Section], path: PathLike | None) -> str:
    """One self-contained page, written to ``path`` if there is one."""
    from rbcp.results.html import Page

    page = Page(title)
    for section in sections:
        if section.title:
            page.heading(section.title)
        if section.explanation:
            page.paragraph(section.explanation)
        if section.facts:
            page.facts(section.facts)
        page.notes(section.notes)
        if section.figure is not None:
            page.figure(section.figure(), section.caption)
        if section.table is not None:
            page.table(section.table, section.formats)
    if path is not None:
        page.write(path)
    return page.render()
