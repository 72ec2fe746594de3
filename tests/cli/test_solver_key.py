"""A file from someone else never chooses a program to run."""

import json
import os
from pathlib import Path

import pytest

from tests.cli.running import shell

PRICES = "simulated-prices.csv"
pytestmark = pytest.mark.skipif(os.name != "posix", reason="The program is a shell script.")


@pytest.fixture
def ran(samples, monkeypatch):
    """The file that a program on the PATH makes if it is run."""
    program = samples / "program"
    program.write_text(f'#!/bin/sh\ntouch "{samples}/ran"\n')
    program.chmod(0o755)
    monkeypatch.setenv("PATH", f"{samples}{os.pathsep}{os.environ['PATH']}")
    return samples / "ran"


@pytest.mark.parametrize("name", ["program", "./program", "asl:{}/program"])
def test_only_the_flag_may_name_a_program(ran, name):
    name = name.format(ran.parent)
    Path("p.toml").write_text(f'prices = "{PRICES}"\nsolver = "{name}"\n')
    outcome = shell("run p.toml")
    assert outcome.code
    assert "--solver" in outcome.err
    assert not ran.exists()
    Path("p.toml").write_text(f'prices = "{PRICES}"\n')
    shell(f"run p.toml --solver {name}")
    assert ran.exists()


def test_a_file_may_name_a_plug_in_and_a_saved_result_runs_nothing(ran):
    Path("p.toml").write_text(f'prices = "{PRICES}"\nsolver = "appsi_highs"\n')
    assert shell("run p.toml --output result.json").code == 0
    text = Path("result.json").read_text()
    assert json.dumps("appsi_highs") in text
    Path("result.json").write_text(text.replace("appsi_highs", "program"))
    assert shell("verify result.json").code == 0
    assert not ran.exists()
