"""The generated parts of docs/benchmarks.md."""

import inspect
import os
import re
from pathlib import Path

from benchmarks.harness import topics
from benchmarks.harness.tables import markdown
from rbcp.support.atomic_write import atomic_write


def tables_text(name: str, folder: Path) -> str:
    record = topics.read(name, folder)
    parts = [f"The run stopped early: {record['error']}"] if "error" in record else []
    for caption, table in topics.tables(name, record).items():
        parts += [f"**{caption}**", markdown(table)] if caption else [markdown(table)]
    return "\n\n".join(parts)


def _section(name: str, folder: Path | None, page: Path) -> str:
    title, _, introduction = inspect.cleandoc(topics.load(name).__doc__ or name).partition("\n")
    parts = [f"## {title.rstrip('.')}", introduction.strip().replace("``", "`")]
    if folder is None:
        return "\n\n".join(filter(None, [*parts, f"Not measured yet: run `python -m benchmarks full {name}`."]))
    record, link = topics.read(name, folder), Path(os.path.relpath(folder / name, page.parent)).as_posix()
    parts.append(f"![{title.rstrip('.')}]({link}.png)" if topics.draw(name, folder) else "")
    parts.append(tables_text(name, folder))
    parts.append(
        f"`{record['command']}` took {record['seconds']:.0f} s on {record['hardware']}. "
        f"[Every row, and the versions]({link}.json)."
    )
    return "\n\n".join(filter(None, parts))


def rewrite(page: Path, results: Path, names: list[str]) -> None:
    """Put each topic's full results, or else its quick ones, between its markers. A new topic goes at the end."""
    text = page.read_text(encoding="utf-8")
    for name in names:
        folder = next(
            (results / mode for mode in ("full", "quick") if (results / mode / f"{name}.json").exists()), None
        )
        opening, closing = f"<!-- benchmark {name} -->", "<!-- end -->"
        section = f"{opening}\n{_section(name, folder, page)}\n{closing}"
        marked = re.search(f"{re.escape(opening)}.*?{closing}", text, flags=re.DOTALL)
        text = text[: marked.start()] + section + text[marked.end() :] if marked else f"{text.rstrip()}\n\n{section}\n"
    with atomic_write(page, text=True) as file:
        file.write(text)
