"""Run the command line in this process, as a shell would see it."""

import contextlib
import io
import json
import shlex
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

from rbcp.cli import main, models

ROOT = Path(__file__).parents[2]
MOST_SCENARIOS = 20_000


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        assert self.out, self.err
        return json.loads(self.out, parse_constant=refuse)


def rbcp_command(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main([str(argument) for argument in arguments])
    return Outcome(code, out.getvalue(), err.getvalue())


def scratch_scenarios(folder, monkeypatch):
    """Work in a copy of scenarios/, with large samples cut down. The list grows each time that one is."""
    shutil.copytree(ROOT / "scenarios", folder, dirs_exist_ok=True)
    # So that a path written for the root of a clone works too.
    shutil.copytree(ROOT / "scenarios", folder / "scenarios")
    monkeypatch.chdir(folder)
    reductions, count = [], models.count

    def reduced(options):
        if count(options) > MOST_SCENARIOS:
            reductions.append(count(options))
        return min(count(options), MOST_SCENARIOS)

    monkeypatch.setattr(models, "count", reduced)
    return reductions


def shell(line):
    """``rbcp_command`` for a line as it is typed."""
    return rbcp_command(*shlex.split(line))


def refusal(line, code=2):
    """The message of a command that fails, and prints no result."""
    outcome = shell(line)
    assert (outcome.code, outcome.out) == (code, ""), outcome
    return outcome.err


def weights_of(line):
    outcome = shell(f"{line} --format json")
    assert outcome.code == 0, outcome.err
    return outcome.json["weights"]


def close_to(result, tolerance=1e-5):
    """The weights of a result of the library, to compare with those of a command."""
    return pytest.approx(result.weights.rename(str).to_dict(), abs=tolerance)
