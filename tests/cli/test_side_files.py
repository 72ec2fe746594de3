import pandas as pd
import pytest

import rbcp
from tests.cli.running import close_to, refusal, shell, weights_of

PRICES = "--prices simulated-prices.csv"


@pytest.fixture
def budgets(samples):
    return pd.read_csv("policy-budgets.csv", index_col=0)["budget"]


def test_a_column_is_chosen_as_advised(samples):
    (samples / "h#1.csv").write_text("Ticker,Quantity,Market Value\nGold,10,300\nCredit,50,100\n")
    assert "'h#1.csv#COLUMN'" in refusal(f"decompose {PRICES} --weights h#1.csv")
    weights = weights_of(f"decompose {PRICES} --weights 'h#1.csv#Market Value'")
    assert (weights["Gold"], weights["Credit"]) == (300, 100)


def test_a_sheet_is_chosen_as_advised(market, budgets):
    with pd.ExcelWriter("book.xlsx") as book:
        budgets.to_excel(book, sheet_name="Plan A")
        pd.DataFrame({"old": 1, "new": budgets}).to_excel(book, sheet_name="B")
    pd.DataFrame({"old": 1, "new": budgets}).to_excel("one.xlsx")
    solve = f"solve {PRICES} --budgets"
    assert "as in 'book.xlsx#Plan A'." in refusal(f"{solve} book.xlsx")
    assert "book.xlsx#B#COLUMN" in refusal(f"{solve} book.xlsx#B")
    assert "no sheet 'C'" in refusal(f"{solve} book.xlsx#C")
    for file in ("'book.xlsx#Plan A'", "book.xlsx#B#new", "one.xlsx#new"):
        assert weights_of(f"{solve} {file}") == close_to(rbcp.solve(market, budgets=budgets))


def test_a_saved_result_remembers_the_part(samples):
    pd.read_csv("assumed-means.csv", index_col=0).set_axis(["a"], axis=1).assign(b=0.5).to_csv("m.csv")
    assert shell("solve --covariance assumed-covariance.csv --mean m.csv#a --risk es --output r.json").code == 0
    assert shell("verify r.json").code == 0


@pytest.mark.parametrize("removal", ["--exclude gold", "--gaps drop-assets", "--columns {kept}"])
def test_entries_of_removed_assets_are_left_out(returns, budgets, removal):
    returns.assign(Gold=returns["Gold"].iloc[9:]).to_csv("r.csv")
    kept = returns.drop(columns="Gold")
    line = f"solve --returns r.csv {removal.format(kept=','.join(kept))} --budgets policy-budgets.csv"
    expected = rbcp.solve(rbcp.Scenarios(returns=kept), budgets=budgets.drop("Gold"))
    assert weights_of(f"{line} --signs GOLD=-1 --group-bounds 'Gold <= 0.1'") == close_to(expected)
    assert "Left 'Gold' out of the budgets" in shell(line).err
    assert "Unknown asset 'Glod'" in refusal(f"{line} --max-weight Glod=0.1")
    assert "cannot be met" in refusal(f"{line} --linear-bounds 'Gold=1 >= 0.1'", code=3)


@pytest.mark.parametrize(
    "line",
    [
        f"backtest {PRICES} --strategy sdrp --window 1y --rebalance yearly --budgets policy-budgets.csv",
        f"compare {PRICES} --portfolio sdrp --budgets policy-budgets.csv",
        f"decompose {PRICES} --weights Gold=1,Credit=1",
        "solve --covariance assumed-covariance.csv --mean assumed-means.csv",
    ],
)
def test_every_command_leaves_them_out(samples, line):
    outcome = shell(f"{line} --exclude Gold")
    assert outcome.code == 0, outcome.err
    assert "Left 'Gold' out of the" in outcome.err
