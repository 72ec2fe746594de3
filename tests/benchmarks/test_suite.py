"""The whole suite runs at its tiny size, so that it cannot rot. No time is asserted."""

import json
import subprocess
import sys

import pandas as pd
import pytest

from benchmarks.harness import command, topics


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    arguments = [sys.executable, "-m", "benchmarks", "tiny", "--results", folder]
    finished = subprocess.run(arguments, cwd=command.ROOT, capture_output=True, text=True, check=False)
    assert finished.returncode == 0, finished.stderr[-4000:]
    return folder


def test_every_topic_runs_and_reaches_the_docs(results):
    for name in topics.names():
        assert topics.read(name, results / "tiny")["rows"], name
        assert (results / "tiny" / f"{name}.png").exists() == hasattr(topics.load(name), "plot")

    rows = topics.read("grid", results / "tiny")["rows"] + topics.read("scaling", results / "tiny")["rows"]
    for row in rows:
        if row["solver"] == "rbcp":
            assert row["status"] == "converged", row
            assert -1e-11 <= row["gap"] <= 1.01e-9, row
        elif row["status"] == "converged":
            assert -1e-11 <= row["gap"] <= 1.01e-6, row
        elif row["status"] == "solved":  # The peer was handed the same problem, and did not beat the bound.
            assert -1e-11 <= row["gap"] <= 1e-4, row
    assert {"Ipopt", "SCS", "Clarabel", "skfolio"} <= {row["solver"] for row in rows if row["status"] == "solved"}

    (results / "tiny").rename(results / "quick")
    page = results / "page.md"
    page.write_text("Before.\n\n<!-- benchmark scaling -->\nstale\n<!-- end -->\n\nAfter.\n")
    arguments = ["docs", "--results", str(results), "--page", str(page)]
    assert command.main([*arguments, "scaling", "latency"]) == 0
    text = page.read_text()
    assert "stale" not in text
    assert text.index("Before.") < text.index("(quick/scaling.png)") < text.index("After.")
    assert "rbcp --help" not in text
    assert "rbcp --help" in (results / "README.md").read_text()
    for name in topics.names():
        if hasattr(topic := topics.load(name), "headline"):
            assert len(topic.headline(pd.DataFrame(topics.read(name, results / "quick")["rows"]))), name
    assert "`python -m benchmarks tiny scaling`" in text
    assert topics.hardware() in text
    assert command.main([*arguments, "latency"]) == 0
    assert page.read_text() == text


def test_a_broken_topic_keeps_its_rows_and_fails_the_command(tmp_path, monkeypatch):
    def run(mode):
        yield {"mode": mode.name}
        raise RuntimeError("no more")

    monkeypatch.setattr(topics.load("masters"), "run", run)
    assert command.main(["masters", "--results", str(tmp_path)]) == 1
    record = json.loads((tmp_path / "quick" / "masters.json").read_text())
    assert (record["rows"], record["error"]) == ([{"mode": "quick"}], "RuntimeError: no more")


def test_an_unknown_topic_is_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        command.main(["tiny", "gird"])
    assert "Unknown topic 'gird'" in capsys.readouterr().err


def test_the_page_is_short():
    assert len((command.ROOT / "docs" / "benchmarks.md").read_text().splitlines()) <= 250
