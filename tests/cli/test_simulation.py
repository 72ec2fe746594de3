from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rbcp
from rbcp.markets import model as blocks
from tests.cli.running import close_to, refusal, shell, weights_of

MARKET = "--market hedged --assets 4 --scenarios 3000 --seed 5"


@pytest.fixture
def small_blocks(monkeypatch):
    """So that a small sample is written in several runs."""
    monkeypatch.setattr(blocks, "_BLOCK_ENTRIES", 400)


def drawn():
    return rbcp.markets.benchmark("hedged", 4).sample(3000, seed=5)


@pytest.mark.parametrize("name", ["s.npy", "s.parquet", "s.zarr", "s.csv", "s.csv.gz"])
def test_a_file_has_the_scenarios_that_solve_draws(samples, small_blocks, name):
    assert weights_of(f"solve {MARKET} --output r.json") == close_to(rbcp.solve(drawn()))
    before = set(samples.iterdir())
    assert shell(f"simulate {MARKET} --output {name}")[:2] == (0, "")
    assert set(samples.iterdir()) - before == {samples / name}
    verified = shell(f"verify r.json --returns {name}")
    assert verified.code == 0, verified


def test_single_precision(samples, small_blocks):
    shell(f"simulate {MARKET} --output s.npy --dtype float32")
    np.testing.assert_array_equal(np.load("s.npy"), drawn().to_frame().to_numpy(np.float32), strict=True)


@pytest.mark.parametrize("name", ["s.npy", "s.parquet", "s.zarr", "s.csv"])
def test_an_interrupted_simulation_leaves_nothing(samples, small_blocks, monkeypatch, name):
    draw = blocks.Simulation.draw

    def interrupted(simulation, block):
        if block == 20:
            raise KeyboardInterrupt
        return draw(simulation, block)

    monkeypatch.setattr(blocks.Simulation, "draw", interrupted)
    before = set(samples.iterdir())
    refusal(f"simulate {MARKET} --output {name}", code=130)
    assert set(samples.iterdir()) == before


def test_a_sample_larger_than_the_disk_is_refused_at_once(tmp_path):
    assert "GB are free" in refusal(f"simulate --market factor --scenarios 1e15 --output {tmp_path / 's.npy'}")


MODELS = {
    "gaussian --shrinkage ledoit-wolf": lambda: rbcp.markets.Gaussian(shrinkage="ledoit-wolf"),
    "student-t --dof 4": lambda: rbcp.markets.StudentT(4),
    "historical": lambda: rbcp.markets.Historical(),
    "block-bootstrap --block-length 2": lambda: rbcp.markets.BlockBootstrap(2),
    "dcc-gjr-garch": lambda: rbcp.markets.DccGarch("gjr"),
}


@pytest.mark.filterwarnings("ignore::rbcp.DataWarning")
@pytest.mark.parametrize("flags", MODELS)
def test_fit_draw_and_solve_in_one_command(returns, flags):
    sample = MODELS[flags]().fit(returns[["Gold", "Credit"]]).sample(2000, horizon=3, seed=2)
    line = f"solve --prices simulated-prices.csv --columns Gold,Credit --model {flags}"
    assert weights_of(f"{line} --scenarios 2000 --horizon 3 --seed 2") == close_to(rbcp.solve(sample), 1e-4)


def test_a_sample_of_a_covariance_approaches_the_closed_form(samples):
    line = "solve --covariance assumed-covariance.csv --mean assumed-means.csv --dof 8 --risk es"
    assert weights_of(f"{line} --model student-t") == pytest.approx(weights_of(line), abs=0.025)
    assert "fitted to a history" in refusal("solve --covariance assumed-covariance.csv --model historical")


@pytest.fixture
def data_set(returns):
    Path("parts").mkdir()
    for number, rows in enumerate(np.array_split(np.arange(len(returns)), 3)):
        returns.iloc[rows].to_parquet(f"parts/{number}.parquet")
    return "parts"


def test_a_parquet_data_set_is_streamed(returns, data_set):
    expected = rbcp.solve(rbcp.Scenarios(returns=returns[["Gold", "Credit"]]))
    assert weights_of(f"solve --returns {data_set} --columns Gold,Credit") == close_to(expected)
    since = returns.index[100]
    expected = rbcp.solve(rbcp.Scenarios(returns=returns[since:]))
    assert weights_of(f"solve --returns {data_set} --since {since:%Y-%m-%d}") == close_to(expected)


def test_clusters_give_the_answer_of_one_machine(market, data_set):
    from distributed import LocalCluster

    expected = close_to(rbcp.solve(market))
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
        assert weights_of(f"solve {MARKET} --scheduler {cluster.scheduler_address}") == close_to(rbcp.solve(drawn()))
        Path("cluster.toml").write_text(f'returns = "{data_set}"\nscheduler = "{cluster.scheduler_address}"\n')
        assert weights_of("run cluster.toml") == expected
        assert weights_of("run cluster.toml --prices simulated-prices.csv --output r.json") == expected
    assert "scheduler" not in pd.read_json("r.json", typ="series")["data"]


@pytest.mark.parametrize("kind", ["prices", "returns", "losses"])
def test_pairwise_fits_a_file_with_a_late_listing_and_a_missing_day(samples, kind):
    prices = (1 + drawn().to_frame()[:300]).cumprod().set_axis(list("ABCD"), axis=1)
    prices = prices.set_axis(pd.bdate_range("2020-01-01", periods=300, name="Date"))
    prices.iloc[:200, 1] = prices.iloc[250, 2] = np.nan
    returns = (prices / prices.shift() - 1)[1:]
    {"prices": prices, "returns": returns, "losses": -returns}[kind][::-1].to_csv("ragged.csv")
    law = rbcp.markets.Gaussian(covariance=returns.cov(), mean=returns.mean())
    command = f"solve --{kind} ragged.csv --pairwise --scenarios 3000 --model"
    assert weights_of(f"{command} gaussian") == close_to(rbcp.solve(law.sample(3000)))
    assert "--pairwise is for --model gaussian" in refusal(f"{command} historical")


def test_the_printed_descent_takes_its_step_sizes_and_warns_in_flags(samples):
    command = "solve --market paper --assets 3 --method sgd --steps 50 --fresh-size 2000 --step-sizes 5"
    method = rbcp.SGD(variant="printed", steps=50, fresh_size=2000, step_sizes=lambda k: 5 / k**0.5)
    with pytest.warns(rbcp.DataWarning, match="gap"):
        expected = rbcp.solve(rbcp.markets.benchmark("paper", 3), method=method)
    assert weights_of(f"{command} --variant printed") == close_to(expected)
    assert "other --step-sizes" in shell(f"{command} --variant printed").err
    assert "--step-sizes is for --variant printed" in refusal(command)
