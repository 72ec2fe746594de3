import ast

import pytest

from rbcp.cli.wording import PHRASES, in_flags
from rbcp.tables.options import option
from tests.cli.running import ROOT, refusal

PRICES, COVARIANCE = "--prices simulated-prices.csv", "--covariance assumed-covariance.csv"


def test_every_phrase_is_one_that_the_library_uses():
    files = [file for file in (ROOT / "rbcp").rglob("*.py") if file.parent.name != "cli"]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))]
    texts = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    assert [phrase for phrase in PHRASES if phrase not in texts] == []


def test_advice_on_sides_and_tol_can_be_typed():
    assert in_flags("give signs={'US bonds': -1, 2: -1}.") == "give --signs 'US bonds=-1,2=-1'."
    assert in_flags("Use tol=1e-07, which is") == "Use --tol 1e-07, which is"


def test_users_names_stay():
    message = (
        "risk_free.csv: 'Give capital= instead.', \"it's dof= (--dof)\" and [start= adds a start <= 1], time_limit."
    )
    assert in_flags(message) == message
    assert in_flags(f"As in {option('sheet', 'a (tol= b)')}.") == "As in --sheet 'a (tol= b)'."


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (f"solve {COVARIANCE} --risk cdar", "add --model gaussian."),
        (f"solve {COVARIANCE} --model student-t", "such as --dof 5."),
        (f"backtest {PRICES} --risk-free 3", "--risk-free is 3 but"),
        (f"backtest {PRICES} --window 50y", "a shorter --window, or"),
        (f"solve {PRICES} --measure es", "Did you mean '--risk'?"),
        (f"solve {PRICES} --level 0.975", "--risk es:0.975."),
        (f"solve {PRICES} --model block-bootstrap --block 10", "use --block-length"),
        (f"solve {PRICES} --risk entropic:50 --proportional --max-weight 0.3", "Drop --proportional, or"),
        (f"solve {PRICES} --signs free", "as in --signs TLT=-1."),
        ("run measure.toml", "Did you mean 'risk'?"),
    ],
)
def test_advice_is_in_flags(samples, line, advice):
    (samples / "measure.toml").write_text('measure = "es"')
    assert advice in refusal(line)
