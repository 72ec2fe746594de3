"""Every example in the README and the manual runs, page by page, in a scratch copy of scenarios/.

A ``python`` block runs in its page's namespace. A ``toml`` block whose first line is ``# name.toml`` is written to that
file. In a ``console`` block each ``$ rbcp`` line runs, and must exit with 0, or with N if it ends in ``# exit N``; the
lines shown under it that have a percentage must be in its output. A ``py`` block is not run.
"""

import inspect
import re
import shlex
from pathlib import Path

import pytest

import rbcp
from rbcp.cli import commands, options
from tests.cli.running import ROOT, rbcp_command, scratch_scenarios

PAGES = [ROOT / "README.md", ROOT / "scenarios" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


def page_id(page):
    return page.relative_to(ROOT).as_posix()


def blocks(text):
    for match in BLOCK.finditer(text):
        indent, language, body = match.groups()
        yield language, re.sub(f"(?m)^{indent}", "", body), text.count("\n", 0, match.start()) + 1


def run_console(body, reductions):
    for example in re.split(r"(?m)^\$ ", body.replace("\\\n", " "))[1:]:
        line, *shown = example.splitlines()
        if not line.startswith("rbcp"):
            continue
        arguments = shlex.split(line, comments=True)[1:]
        if "--scheduler" in arguments:
            # The address is the reader's own, so nothing may connect to it here.
            flags = {option.flag for option in options.by_name(commands.load(arguments[0]).GROUPS).values()}
            assert {word for word in arguments if word.startswith("--")} <= flags, line
            continue
        reductions.clear()
        outcome = rbcp_command(*arguments)
        expected = re.search(r"# exit (\d+)$", line)
        assert outcome.code == (int(expected[1]) if expected else 0), f"{line}\n{outcome.err}"
        printed = " ".join(outcome.out.split())
        for row in shown:
            assert reductions or "%" not in row or " ".join(row.removesuffix("...").split()) in printed, (
                f"{line}\n{outcome.out}"
            )


@pytest.mark.filterwarnings("ignore::rbcp.DataWarning")
@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_examples_run(page, tmp_path, monkeypatch):
    reductions = scratch_scenarios(tmp_path, monkeypatch)
    namespace = {"__name__": "__main__"}
    for language, body, line in blocks(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile("\n" * line + body, str(page), "exec"), namespace)
        elif language == "toml" and (named := re.match(r"# (\S+\.toml)\n", body)):
            Path(named[1]).write_text(body, encoding="utf-8")
        elif language == "console":
            run_console(body, reductions)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.+)$", BLOCK.sub("", page.read_text(encoding="utf-8")))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_every_flag_of_solve_is_in_the_manual():
    manual = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    reading = (ROOT / "docs" / "files.md").read_text(encoding="utf-8")
    known = options.by_name(commands.load("solve").GROUPS).values()
    assert [option.flag for option in known if option.flag not in manual and option.name not in reading] == []


def test_the_reference_has_every_public_name_and_every_argument_of_a_function():
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]*`", page))))
    wanted = {*rbcp.__all__, *rbcp.markets.__all__, *rbcp.portfolios.__all__}
    for name in rbcp.__all__:
        if inspect.isfunction(function := getattr(rbcp, name)):
            wanted |= set(inspect.signature(function).parameters)
    assert wanted - listed == set()


def test_a_failing_example_is_noticed(tmp_path, monkeypatch):
    reductions = scratch_scenarios(tmp_path, monkeypatch)
    solve = "$ rbcp solve --covariance assumed-covariance.csv"
    for body in (f"{solve} --risk none\n", f"{solve}  # exit 3\n", f"{solve}\nGold 99.99%\n"):
        with pytest.raises(AssertionError):
            run_console(body, reductions)
