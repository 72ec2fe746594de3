import os
import signal
import subprocess
import sys

import pytest

import rbcp
from rbcp.cli import commands, methods, models, options
from tests.cli.running import refusal, shell

HELP = """
import sys
from rbcp.cli import commands, main
assert [main([*words, "--help"]) for words in ([], *([name] for name in commands.COMMANDS))] == [0] * 9
assert not {"numpy", "pandas", "pyomo", "scipy", "matplotlib", "pyarrow"} & set(sys.modules)
"""


def test_help_loads_nothing_heavy():
    done = subprocess.run([sys.executable, "-c", HELP], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(f"usage: rbcp {name} " in done.stdout for name in commands.COMMANDS)


def test_version_and_no_command():
    assert shell("--version")[:2] == (0, f"rbcp {rbcp.__version__}\n")
    assert "commands:" in refusal("")


@pytest.mark.parametrize("name", [name for name in commands.COMMANDS if name != "run"])
def test_no_command_has_an_option_twice(name):
    groups = commands.load(name).GROUPS
    assert len(options.by_name(groups)) == sum(len(group.options) for group in groups)


def test_choices_are_the_librarys():
    from rbcp.engine.sgd.method import VARIANTS
    from rbcp.markets import MODELS, shrinkage, synthetic
    from rbcp.solving.budgeting import METHODS

    ours = (methods.METHODS, methods.VARIANTS, models.MODELS, models.MARKETS, models.SHRINKAGES)
    theirs = (METHODS, VARIANTS, MODELS, synthetic.BENCHMARKS, shrinkage.SHRINKAGES)
    assert list(map(set, ours)) == list(map(set, theirs))


def test_every_keyword_of_the_reader_is_a_flag():
    import inspect

    from rbcp.cli.inputs import READING_KEYS

    assert set(inspect.signature(rbcp.read_table).parameters) == {"source", "kind", *READING_KEYS}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("slove", "Did you mean 'solve'?"),
        ("solve", "--returns FILE"),
        ("solve simulated-prices.csv", "needs its flag"),
        ("solve --prices nowhere.csv", "no file 'nowhere.csv'"),
        ("solve --price simulated-prices.csv", "Did you mean '--prices'?"),
        ("solve --prices - --budgets -", "only once"),
        ("solve --market factor --returns holdings.csv", "exclude each other"),
        ("solve --market factor --tol 1e-6 --tol 1e-3", "Give it once"),
        ("solve --market factor --tol nan", "not a number"),
        ("solve --market factor --scenarios 1.5", "whole number"),
        ("solve --market factor --scenarios 0", "at least 1"),
        ("solve --market factor --risk es:95", "write 0.95"),
        ("solve --market factor --method kelly", "Did you mean 'kelley'?"),
        ("solve --market factor --budgets A=1,A=2", "more than once"),
        ("solve --market factor --budgets A=0,5,B=0,5", "decimal points"),
        ("solve --market factor --budgets budget.csv", "neither a file"),
        ("solve --market factor --group-bounds A,B", "in quotes"),
        ("solve --market factor --max-risk 'es >= 1'", "must be a cap"),
        ("solve --market factor --output nowhere/a.json", "no folder"),
        ("solve --market factor --output a.txt", "must end in"),
        ("solve --market factor --capital -1", "positive"),
        ("solve --market factor --horizon 0.5", "whole number"),
        ("solve --prices simulated-prices.csv --output ./simulated-prices.csv", "would overwrite"),
        ("solve --market factor --linear-bounds 'holdings.csv <= 1' --output holdings.csv", "would overwrite"),
        ("decompose --market factor", "--weights is needed"),
        ("solve --covariance assumed-covariance.csv --standard-errors", "--observations"),
        ("solve --covariance assumed-covariance.csv --plot-losses a.png", "needs scenarios"),
    ],
)
def test_bad_input_is_named(samples, line, message):
    assert message in refusal(line)


IDLE = "--scenarios=9 --horizon=5 --seed=1 --assets=3 --dof=5 --mean=0 --rate=0.5 --steps=9 --dependent --title=a"


@pytest.mark.parametrize("idle", IDLE.split())
def test_a_flag_without_effect_is_refused(samples, idle):
    assert f"error: {idle.partition('=')[0]} " in refusal(f"solve --prices simulated-prices.csv {idle}")


def test_messages_carry_no_control_characters(samples):
    message = refusal("solve --prices simulated-prices.csv --risk '\x1b[31m:\x1b[0m'")
    assert "\x1b" not in message
    assert "\\x1b" in message


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_keeps_the_best_point_even_on_a_local_cluster(samples):
    line = "solve --market hedged --assets 100 --scenarios 5000 --method kelley --verbose --workers 1 --format csv"
    with subprocess.Popen(
        [sys.executable, "-m", "rbcp", *line.split(), "--output", "best.json"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test runner in the background may have inherited an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            next(row for row in process.stderr if row.split()[:1] == ["2"])
            os.killpg(process.pid, signal.SIGINT)  # As a terminal does.
            out, err = process.communicate(timeout=120)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    rows = [row.split(",") for row in out.splitlines()[1:]]
    assert process.returncode == 4
    assert {row[-1] for row in rows} == {"interrupted"}
    assert sum(float(row[1]) for row in rows) == pytest.approx(1)
    assert "--start" in err
    assert "Traceback" not in err
    assert shell("verify best.json").code == 0
