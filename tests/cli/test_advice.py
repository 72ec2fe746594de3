"""Advice works: whoever types what a refusal or a warning names gets the result of the clean file."""

import io
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr

import rbcp
from rbcp.cli import main
from tests.cli.running import refusal, shell, weights_of
from tests.tables.saved import PRICES, RETURNS, written
from tests.tables.test_sources import rows_of, workbook
from tests.tables.test_vendors import bars

SOLVE = "solve --risk volatility"
_VALUE = r"(?:'[^']*'|[^\s']*[^\s'.,]|[.,](?= ))"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)


def changed(frame, cells):
    frame = frame.astype(object)
    for place, value in cells.items():
        frame.iloc[place] = value
    return written(frame, number=str)


def without(frame, *rows):
    return frame.drop(frame.index[list(rows)])


LATE = changed(PRICES, {(row, 1): 0 for row in range(50)})
TWO_BARS = bars(PRICES["SPY"]).add_prefix("A").join(bars(PRICES["NA"] / 50, 1).add_prefix("B"))
EARLY = RETURNS[:7].set_axis(pd.date_range("2021-01-01", periods=7))
# The kind, the file, the flags in the order in which they are advised, and the clean twin.
CASES = {
    "code": ("returns", changed(RETURNS, {(3, 1): -99.99}), "missing gaps", without(RETURNS, 3)),
    "letters and a code": (
        "returns",
        changed(RETURNS, {(0, 0): "C", (9, 1): "B", (20, 2): -66}),
        "missing missing gaps",
        without(RETURNS, 0, 9, 20),
    ),
    "text in a column": ("returns", changed(RETURNS, {(9, 1): "tba"}), "exclude", RETURNS.drop(columns="NA")),
    "zeros before a listing": ("prices", LATE, "missing gaps", PRICES[50:]),
    "gaps before a listing": ("prices", LATE.replace(",0,", ",,"), "gaps", PRICES[50:]),
    "empty column": ("prices", written(PRICES.assign(Gone=np.nan)), "gaps", PRICES),
    "empty column and a gap": (
        "prices",
        changed(PRICES.assign(Gone=""), {(5, 0): ""}),
        "exclude gaps",
        without(PRICES, 5),
    ),
    "decimal": ("prices", written(PRICES / 10, delimiter=";", number="{:.3f}".format), "decimal", PRICES / 10),
    "day first": ("returns", written(EARLY, date="%d/%m/%Y"), "date-format", EARLY),
    "pattern": ("prices", written(PRICES[::-1], date="%d%m%Y"), "date-format", PRICES),
    "names are numbers": (
        "prices",
        written(PRICES.set_axis(["7203", "6758", "9984"], axis=1), date=None),
        "header",
        PRICES,
    ),
    "transposed": ("returns", RETURNS.T.to_csv(), "transpose", RETURNS),
    "probabilities": ("returns", written(RETURNS.assign(prob=1 / 260)), "exclude", RETURNS),
    "sheets": ("prices", workbook(A=rows_of(PRICES[:30]), B=rows_of(PRICES[:9])), "sheet", PRICES[:30]),
    "unnamed labels": ("returns", RETURNS.assign(x=1.5).to_csv(index=False).replace(",x", ",", 1), "index", RETURNS),
    "two assets' days": ("prices", written(TWO_BARS), "columns", TWO_BARS[["AChiusura", "BChiusura"]]),
}


@pytest.mark.parametrize("case", CASES)
def test_following_a_refusal(case):
    kind, content, flags, clean = CASES[case]
    save("given", content)
    save("clean.csv", written(clean))
    line, taken = f"{SOLVE} --{kind} given", {}
    for flag in flags.split():
        message = refusal(" ".join([line, *taken.values()]))
        taken[flag] = re.search(rf"--{flag}(?: {_VALUE})?", message)[0]
    found, expected = weights_of(" ".join([line, *taken.values()])), weights_of(f"{SOLVE} --{kind} clean.csv")
    assert sorted(found.values()) == pytest.approx(sorted(expected.values()), abs=1e-9)


@pytest.mark.parametrize(
    ("content", "key"),
    [
        ("asset;budget\nSPY;3.000\nNA;2.000\nSociété Générale;1.000\n", "decimal"),
        ("SPY,NA,Société Générale,\n3,2,1,0.5\n", "index"),
    ],
)
def test_advice_for_budgets_names_their_file(content, key):
    save("r.csv", written(RETURNS))
    save("b.csv", content)
    line = f"{SOLVE} --returns r.csv --budgets"
    advised = re.search(rf"'b\.csv#{key}=[^']+'", refusal(f"{line} b.csv"))[0]
    assert weights_of(f"{line} {advised}") == pytest.approx(weights_of(f"{line} 3,2,1"))


def test_a_side_file_takes_every_option():
    save("r.csv", written(RETURNS))
    save("w.csv", "Old\nasset,weight (%)\nSPY,50\nNA,50\n\nNew\nasset,weight (%)\nSPY,70\nNA,30\nCash,5\n")
    line = "decompose --returns r.csv --weights"
    warnings = shell(f"{line} w.csv").err
    assert "'w.csv#table=...'" in warnings
    weights = weights_of(f"{line} {shlex.quote(re.search('w.csv#percent=true', warnings)[0])}#table=new#exclude=Cash")
    assert (weights["SPY"], weights["NA"]) == (0.7, 0.3)


@pytest.mark.parametrize(
    "command",
    [
        "solve",
        "decompose --weights 1,2,3",
        "compare --portfolio sdrp",
        "backtest --strategy sdrp --window 200",
        "simulate --model historical --scenarios 9 --output",
    ],
)
def test_the_new_options_serve_every_command(command):
    save("clean.csv", written(without(RETURNS, 3)))
    save("given.csv", written(PRICES) + "\nReturns\n" + changed(100 * RETURNS, {(3, 1): -99.99}))
    name = command.split()[0]
    save("p.toml", f'command = "{name}"\nreturns = "given.csv"\ntable = 2\npercent = true\nmissing = [-99.99, "C"]\n')
    results = []
    for line in (f"{name} --returns clean.csv", "run p.toml --gaps drop-rows"):
        outcome = shell(f"{line} {command.removeprefix(name)} {'s.csv' if name == 'simulate' else '--format csv'}")
        assert outcome.code == 0, outcome.err
        text = Path("s.csv").read_text(encoding="utf-8") if name == "simulate" else outcome.out
        results.append(pd.read_csv(io.StringIO(text)).drop(columns="seconds", errors="ignore"))
    pd.testing.assert_frame_equal(*results, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("kind", ["prices", "returns"])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_file_for_each_asset(kind, suffix):
    frame = (PRICES if kind == "prices" else RETURNS).set_axis(list("ABC"), axis=1)
    frame.to_csv("all.csv")
    Path("each").mkdir()
    for name, column in frame.items():
        getattr(column.to_frame("value"), f"to_{suffix}")(f"each/{name}.{suffix}")
    files = [f"each/{name}.{suffix}" for name in frame]
    save("p.toml", f'{kind} = {files}\nrisk = "volatility"')
    repeated = " ".join(f"--{kind} {file}" for file in files)
    for line in (f"{SOLVE} --{kind} each", "run p.toml", f"{SOLVE} {repeated} --output r.json"):
        assert weights_of(line) == pytest.approx(weights_of(f"{SOLVE} --{kind} all.csv"))
    assert shell("verify r.json").code == 0


def test_nan_before_a_listing_in_the_library():
    prices = PRICES.copy()
    prices.iloc[:50, 1] = 0
    with pytest.raises(rbcp.InputError, match="If 0 stands for a missing value, drop those rows"):
        rbcp.Scenarios(prices=prices)
    with pytest.raises(rbcp.InputError, match=r"starts late.*dropna"):
        rbcp.Scenarios(prices=prices.replace(0, np.nan)[::-1])
    market = rbcp.Scenarios(prices=prices.replace(0, np.nan).dropna())
    np.testing.assert_allclose(market.to_frame(), PRICES.pct_change()[51:], atol=1e-15)


def test_a_zarr_store_in_percent_with_a_chunk_lost_and_one_damaged():
    zarr.create_array("r.zarr", data=100 * RETURNS.to_numpy(), chunks=(100, 3))
    np.save("r.npy", RETURNS)
    risks = [shell(f"{SOLVE} --format json --returns {data}").json["risk"] for data in ("r.npy", "r.zarr --percent")]
    assert risks[0] == pytest.approx(risks[1])
    Path("r.zarr/c/2/0").unlink()
    assert "lacks 1 of its 3 chunks" in shell(f"{SOLVE} --returns r.zarr").err
    save("r.zarr/c/1/0", "damaged")
    assert "damaged chunk" in refusal(f"{SOLVE} --returns r.zarr")


def test_csv_under_a_windows_code_page_reads_back(monkeypatch):
    names = ["Öl", "Łódź", "トヨタ"]
    save("r.csv", written(RETURNS.set_axis(names, axis=1)))
    with open("w.csv", "w", encoding="cp1252") as file, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", file)
        assert main([*SOLVE.split(), "--returns", "r.csv", "--format", "csv"]) == 0
    assert list(rbcp.read_table("w.csv", "weights").index) == names


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "budgets = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", ' "a" '])
def test_a_key_of_many_parts_is_refused_unparsed(monkeypatch, form, part):
    monkeypatch.setattr("tomllib.loads", None)
    save("p.toml", "\n" + form.format(".".join([part] * 30_000)))
    assert "more than 16 dotted parts at line 2" in refusal("run p.toml")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
def test_sigterm_leaves_no_partial_file():
    save("kept.txt", "old")
    script = """
import os, signal
from rbcp.support.atomic_write import atomic_write
with atomic_write("kept.txt") as file:
    file.write(b"new")
    os.kill(os.getpid(), signal.SIGTERM)
    file.write(b"more")
"""
    root = Path(rbcp.__file__).parents[1]
    ended = subprocess.run(
        [sys.executable, "-c", f"import sys; sys.path.insert(0, {str(root)!r}){script}"], check=False
    )
    assert ended.returncode == -signal.SIGTERM
    assert {file.name: file.read_text() for file in Path().iterdir()} == {"kept.txt": "old"}
