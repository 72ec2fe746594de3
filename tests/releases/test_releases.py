"""Whatever a release offered, wrote or pickled still works. ``record.py`` makes the folders that these tests read."""

import functools
import io
import json
import math
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import rbcp
from tests.releases import surface, uses

pytestmark = pytest.mark.filterwarnings("ignore::rbcp.DataWarning")

HERE = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in HERE.glob("*/surface.json"))


@functools.cache
def recorded(release, kind):
    return json.loads((HERE / release / f"{kind}.json").read_text())


@functools.cache
def archive(release):
    return uses.unpack(HERE / release / "pickles.tar.xz")


def each(kind):
    cases = [(release, name) for release in RELEASES for name in recorded(release, kind)]
    return pytest.mark.parametrize(("release", "name"), cases)


def tolerance(gap=1e-9):
    """Weights near their budgets are within about sqrt(2 gap) of the optimum, and two answers are compared."""
    return 4 * math.sqrt(gap)


@pytest.fixture(scope="session")
def copies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("releases")
    return {release: shutil.copytree(HERE / release, folder / release) for release in RELEASES}


@pytest.fixture
def in_copy(release, copies, monkeypatch):
    monkeypatch.chdir(copies[release])


def test_the_first_release_is_recorded():
    assert "6b3dccf" in RELEASES


@pytest.mark.parametrize("release", RELEASES)
def test_the_surface_is_only_extended(release):
    assert surface.breaks(recorded(release, "surface"), surface.describe()) == []


@each("spellings")
def test_a_spelling_means_the_same_measure(release, name, in_copy):
    then = recorded(release, "spellings")[name]
    assert uses.run(*then["arguments"])["risk"] == pytest.approx(then["risk"], rel=1e-8)


@each("problems")
def test_a_problem_file_gives_the_same_answer(release, name, in_copy):
    then = recorded(release, "problems")[name]
    now = uses.flatten(uses.run("run", f"problems/{name}"))
    assert then["prints"].keys() - now.keys() == set()
    close = tolerance(then["prints"].get("settings/tol", 1e-9))
    for path, value in then["prints"].items():
        if "weights" in path.split("/") and isinstance(value, float):
            assert now[path] == pytest.approx(value, abs=close), path
        else:
            expected = pytest.approx(value, rel=100 * close, abs=1e-6) if isinstance(value, float) else value
            assert now[path] == expected, path
    for written in then["writes"]:
        assert Path("problems", written).stat().st_size


@each("saved")
def test_a_saved_result_loads_verifies_and_is_found_again(release, name, in_copy):
    path = Path("saved", name)
    then = json.loads(path.read_text())
    result = rbcp.load_result(path)
    assert result.weights.to_dict() == then["weights"]
    assert (result.risk, result.gap, result.digest) == (then["risk"], then["gap"], then["digest"])
    assert repr(result)
    assert uses.run("verify", str(path))["verified"]
    now = uses.run("solve", *recorded(release, "saved")[name])
    assert now["weights"] == pytest.approx(then["weights"], abs=tolerance())


@pytest.mark.parametrize("release", RELEASES)
def test_a_result_saved_by_the_library_verifies_and_serves_as_a_start(release, in_copy):
    result, market = rbcp.load_result("library-result.json"), rbcp.Scenarios(returns=uses.returns())
    assert rbcp.verify(result, market).verified
    again = rbcp.solve(market, result.measure, start=result)
    np.testing.assert_allclose(again.weights, result.weights, atol=tolerance())


@each("samples")
def test_a_sample_is_read_as_the_same_scenarios(release, name, in_copy):
    then, now = recorded(release, "samples")[name], uses.run("solve", "--returns", f"samples/{name}")
    assert now["digest"] == then["digest"]
    assert now["weights"] == pytest.approx(then["weights"], abs=tolerance())


def unpickle(release, name):
    try:
        return pickle.loads(archive(release)[f"{name}.pickle"])
    except Exception as error:
        # A pickle holds objects of other libraries too, and the fault may be theirs.
        error.add_note(f"It was pickled with {recorded(release, 'versions')}.")
        raise


def check_figures(now, then):
    for name, value in then.items():
        if np.asarray(value).dtype.kind != "f":
            assert now[name] == value, name
        else:
            close = {"solved": tolerance(), "estimated": 0.02}.get(name.split()[0], 1e-12)
            np.testing.assert_allclose(now[name], value, rtol=1e-7, atol=close, err_msg=name)


def results_in(thing):
    if isinstance(thing, rbcp.portfolios.BudgetingPath):
        return thing.results
    return [thing if isinstance(thing, rbcp.Result) else getattr(thing, "result_", None) or thing.result]


@each("pickles")
def test_a_pickle_loads_works_and_pickles_again(release, name, in_copy):
    thing, losses = unpickle(release, name), archive(release).get(f"{name}.losses.npy")
    again = pickle.loads(pickle.dumps(thing))
    for copy in (thing, again):
        check_figures(uses.figures(copy), recorded(release, "pickles")[name])
    for result in [*results_in(thing), *results_in(again)] if losses else ():
        marginal = result.scenario_weights() @ np.load(io.BytesIO(losses))
        np.testing.assert_allclose(marginal, result.marginal, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("release", RELEASES)
def test_a_pickled_backtest_makes_its_report(release):
    assert "</html>" in unpickle(release, "other/backtest").report()
