"""The generated parts of docs/benchmarks.md, and the page of all tables beside the results."""

import inspect
import os
import re
from pathlib import Path

import pandas as pd

from benchmarks.harness import topics
from benchmarks.harness.tables import markdown
from rbcp.support.atomic_write import atomic_write


def tables_text(name: str, folder: Path) -> str:
    record = topics.read(name, folder)
    parts = [f"The run stopped early: {record['error']}"] if "error" in record else []
    for caption, table in topics.tables(name, record).items():
        parts += [f"**{caption}**", markdown(table)] if caption else [markdown(table)]
    return "\n\n".join(parts)


def _section(name: str, results: Path, page: Path, *, brief: bool) -> str:
    """A topic's full results, or else its quick ones."""
    topic = topics.load(name)
    title, _, introduction = inspect.cleandoc(topic.__doc__ or name).partition("\n")
    parts = [f"## {title.rstrip('.')}", introduction.strip().replace("``", "`")]
    folder = next((results / mode for mode in ("full", "quick") if (results / mode / f"{name}.json").exists()), None)
    if folder is None:
        return "\n\n".join(filter(None, [*parts, f"Not measured yet: run `python -m benchmarks full {name}`."]))
    record, link = topics.read(name, folder), Path(os.path.relpath(folder / name, page.parent)).as_posix()
    parts.append(f"![{title.rstrip('.')}]({link}.png)" if topics.draw(name, folder) else "")
    if brief and hasattr(topic, "headline") and "error" not in record:
        parts.append(markdown(topic.headline(pd.DataFrame(record["rows"]))))
    else:
        parts.append(tables_text(name, folder))
    parts.append(
        f"`{record['command']}` took {record['seconds']:.0f} s on {record['hardware']}. "
        f"[Every row, and the versions]({link}.json)."
    )
    return "\n\n".join(filter(None, parts))


def rewrite(page: Path, results: Path, names: list[str]) -> None:
    """Fill the markers that the page has for these topics, and write every table into the results' README.md."""
    text = page.read_text(encoding="utf-8")
    for name in names:
        opening, closing = f"<!-- benchmark {name} -->", "<!-- end -->"
        if marked := re.search(f"{re.escape(opening)}.*?{closing}", text, flags=re.DOTALL):
            section = f"{opening}\n{_section(name, results, page, brief=True)}\n{closing}"
            text = text[: marked.start()] + section + text[marked.end() :]
    everything = results / "README.md"
    # A comparison with another checkout says nothing of today's product.
    sections = [_section(name, results, everything, brief=False) for name in topics.names() if name != "baseline"]
    heading = "# All benchmark tables\n\n`python -m benchmarks docs` writes this page from the results beside it."
    for path, content in ((page, text), (everything, "\n\n".join([heading, *sections]) + "\n")):
        with atomic_write(path, text=True) as file:
            file.write(content)
