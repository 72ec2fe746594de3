"""Record a release: its surface, its files and its pickles, in a new folder beside this script.

    PYTHONPATH=CHECKOUT-OF-THE-RELEASE python tests/releases/record.py COMMIT

The tests find the folder by themselves. A recorded folder is a promise: never edit it or record it again.
All of its data is simulated.
"""

import contextlib
import io
import json
import pickle
import platform
import shutil
import sys
import tarfile
import tempfile
import warnings
from importlib import metadata
from pathlib import Path

import numpy as np

import rbcp

sys.path.append(str(Path(__file__).resolve().parents[2]))

from tests.releases import specimens, surface, uses

LIBRARIES = ("numpy", "pandas", "pyomo", "pyarrow", "scipy", "scikit-learn", "zarr", "dask")
PRICES = 'prices = "simulated-prices.csv"\n'
PROBLEMS = {
    "constraints": f"""{PRICES}\
since = 2019-02-01
until = "2019-12"
exclude = ["Commodities"]
risk = "0.5*es:90% + 0.5*evar:0.9"
budgets = {{ US_Equity = 3, EU_Equity = 1, EM_Equity = 1, Treasuries = 2, Credit = 1, Gold = 1 }}
min-weight = "2%"
max_weight = {{ Treasuries = 0.3 }}
min_return = -0.01
linear_bounds = ["US_Equity=1,EU_Equity=-2 >= 0"]
solver = "dual"
max_iterations = 1000
time_limit = 600
risk_appetite = 1000

[[group_bounds]]
name = "equities"
assets = ["US_Equity", "EU_Equity", "EM_Equity"]
lower = 0.35

[[max_risk]]
measure = "volatility"
value = 0.02
""",
    "signs": f"""{PRICES}\
columns = ["US_Equity", "Treasuries", "Gold"]
risk = "centred-es:0.9"
signs = {{ Gold = -1 }}
budgets = [2, 2, 1]
start = [0.3, 0.9, -0.2]
""",
    "decompose": f'command = "decompose"\n{PRICES}weights = "holdings.csv"\nrisk = "es:0.9"\n',
    "compare": f"""command = "compare"
{PRICES}\
portfolio = ["risk-budgeting:evar:0.9", "inverse-risk", "minimum-risk", "ew", "gmv", "sdrp", "mean-variance"]
weights = ["holdings.csv"]
risk_aversion = 50
max_weight = 0.5
""",
    "backtest": f"""command = "backtest"
{PRICES}\
strategy = ["risk-budgeting", "inverse-risk:mad", "sdrp", "gmv", "ew", "tactical:1:0.1"]
risk = "es:0.9"
window = "9m"
rebalance = "monthly"
costs = "0.1%"
risk_free = 0.01
max_weight = 0.6
workers = 1
""",
}
# These tell how a run went, which may improve.
RUN_DETAILS = {"version", "format", "solver", "iterations", "history", "gap", "gaps", "notes", "warnings", "digest"}
RETURNS = "--returns returns.csv"
MOMENTS = "--covariance problems/assumed-covariance.csv --mean problems/assumed-means.csv"
SAVED = {
    "es": RETURNS,
    "evar": f"{RETURNS} --risk evar:0.9 --budgets A=2,B=1,C=1",
    "power": f"{RETURNS} --risk power:0.5",
    "sum": f"{RETURNS} --risk 0.5*es:0.9+0.5*centred-mad",
    "drawdown": f"{RETURNS} --risk cdar:0.9",
    "entropic": f"{RETURNS} --risk entropic:50",
    "volatility": f"{RETURNS} --risk volatility",
    "signs": f"{RETURNS} --signs C=-1",
    "constrained": f"{RETURNS} --max-weight 0.45 --group-bounds B,C>=0.6 --linear-bounds A=1,B=-1<=0.05 "
    "--min-return -0.01 --max-risk evar:0.9<=0.05",
    "moments": MOMENTS,
    "student-moments": f"{MOMENTS} --dof 5 --risk es:0.99 --max-weight 0.3",
    "model": f"{RETURNS} --model gaussian --scenarios 500 --horizon 2 --seed 3",
}
SAMPLES = ("sample.npy", "float32.npy", "sample.parquet", "sample.zarr", "sample.csv", "sample.csv.gz")
SPELLINGS = (
    "es es:0.9 es:90% cvar ExpectedShortfall evar evar:0.9 worst smoothed-es smoothed-es:0.9:0.002 expectile "
    "expectile:0.9 higher-moment higher-moment:0.8:3 power power:0.7 dual-power dual-power:3 wang wang:0.5 volatility "
    "vol std mean-std:2 var var:0.99 mad semi-deviation lpm lpm:2:zero gini gmd cdar cdar:0.9 edar edar:0.9 "
    "max-drawdown average-drawdown ulcer entropic entropic:50 centred-es centered-evar 2*es 0.5*es:0.9+0.5*ES:0.99"
)


def write_json(path, entries):
    """One line an entry."""
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
    Path(path).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record_problems():
    folder = Path("problems")
    ignored = shutil.ignore_patterns("*.md", "*.py", "__pycache__", "million*", "*-result.*", "*.html")
    shutil.copytree(Path(rbcp.__file__).parents[1] / "scenarios", folder, ignore=ignored)
    prices = folder / "simulated-prices.csv"
    prices.write_text("".join(prices.read_text().splitlines(keepends=True)[:301]))
    for name, text in PROBLEMS.items():
        (folder / f"{name}.toml").write_text(text)
    inputs, answers = set(folder.iterdir()), {}
    for problem in sorted(folder.glob("*.toml")):
        printed = uses.flatten(uses.run("run", str(problem)))
        printed = {path: value for path, value in printed.items() if not RUN_DETAILS & set(path.split("/"))}
        written = sorted(set(folder.iterdir()) - inputs)
        answers[problem.name] = {"writes": [path.name for path in written], "prints": printed}
        for path in written:
            path.unlink()
    write_json("problems.json", answers)


def record_saved():
    Path("saved").mkdir()
    for name, flags in SAVED.items():
        uses.run("solve", *flags.split(), "--output", f"saved/{name}.json")
    write_json("saved.json", {f"{name}.json": flags.split() for name, flags in SAVED.items()})
    rbcp.save_result(rbcp.solve(rbcp.Scenarios(returns=uses.returns()), rbcp.Expectile(0.9)), "library-result.json")


def record_samples():
    Path("samples").mkdir()
    answers = {}
    for name in SAMPLES:
        flags = ["--market", "factor", "--assets", "3", "--scenarios", "150", "--output", f"samples/{name}"]
        flags += ["--dtype", "float32"] * name.startswith("float32")
        code, _, messages = surface.command("simulate", *flags)
        assert code == 0, messages
        printed = uses.run("solve", "--returns", f"samples/{name}")
        answers[name] = {key: printed[key] for key in ("weights", "digest")}
    write_json("samples.json", answers)


def record_spellings():
    answers = {}
    for spelling in SPELLINGS.split():
        data = MOMENTS if spelling.startswith("var") else RETURNS
        weights = "US_Equity=0.6,Gold=0.4" if data == MOMENTS else "0.5,0.3,0.2"
        arguments = ["decompose", *data.split(), "--weights", weights, "--risk", spelling]
        answers[spelling] = {"arguments": arguments, "risk": uses.run(*arguments)["risk"]}
    write_json("spellings.json", answers)


def record_pickles():
    objects, behind = specimens.everything()
    # All are pickled before any is used, as use fills their caches.
    members = {f"{name}.pickle": pickle.dumps(thing) for name, thing in objects.items()}
    for name, market in behind.items():
        np.save(buffer := io.BytesIO(), -market.to_frame().to_numpy())
        members[f"{name}.losses.npy"] = buffer.getvalue()
    # They share most of their data, so together they take little room.
    with tarfile.open("pickles.tar.xz", "w:xz") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    write_json("pickles.json", {name: uses.figures(thing) for name, thing in objects.items()})


def refuse_local_paths():
    contents = {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    local = [str(path).encode() for path in (Path.cwd(), Path(rbcp.__file__).parent, Path(__file__).parent, sys.prefix)]
    for name, data in (contents | uses.unpack("pickles.tar.xz")).items():
        assert not any(path in data for path in local), f"{name} holds an absolute path."


def main(commit):
    target = Path(__file__).resolve().parent / commit
    if target.exists():
        sys.exit(f"{commit} is recorded already.")
    print(f"Recording rbcp {rbcp.__version__} from {Path(rbcp.__file__).parent}")
    warnings.simplefilter("ignore", rbcp.DataWarning)
    with tempfile.TemporaryDirectory() as scratch:
        (folder := Path(scratch, commit)).mkdir()
        with contextlib.chdir(folder):
            versions = {"rbcp": rbcp.__version__, "python": platform.python_version()}
            write_json("versions.json", versions | {name: metadata.version(name) for name in LIBRARIES})
            write_json("surface.json", surface.describe())
            specimens.simulated_returns().to_csv("returns.csv")
            for step in (record_problems, record_saved, record_samples, record_spellings, record_pickles):
                step()
            refuse_local_paths()
        shutil.copytree(folder, target)


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    main(sys.argv[1])
