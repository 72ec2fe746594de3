import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
import zarr

import rbcp
from rbcp.data.stores import files
from rbcp.data.stores.files import is_streamed, open_streamed
from rbcp.data.stores.streamed import Source
from tests.data.stores.cases import NAMES, assert_holds, assert_same_solution, chances, returns

VALUES = returns(300_000)  # Three blocks.


def table(values):
    return pa.table(dict(zip(NAMES, values.T, strict=True)))


def as_npy(folder, values):
    np.save(folder / "x.npy", values)
    return open_streamed(folder / "x.npy")


def as_fortran_npy(folder, values):
    return as_npy(folder, np.asfortranarray(values))


def as_big_endian_npy(folder, values):
    return as_npy(folder, values.astype(">f8"))


def as_memory_map(folder, values):
    return np.load(as_npy(folder, values).path, mmap_mode="r")


def as_zarr(folder, values):
    zarr.array(values, store=str(folder / "x.zarr"), chunks=(70_001, 3))
    return zarr.open(str(folder / "x.zarr"), mode="r")


def as_one_row_group(folder, values):
    pq.write_table(table(values), folder / "x.parquet", use_dictionary=False)
    return ds.dataset(folder / "x.parquet")


def as_parquet_directory(folder, values):
    for number, part in enumerate(np.split(values, [5, 5, *range(1000, 10_000, 1000)])):
        pq.write_table(table(part), folder / f"part-{number}.parquet", row_group_size=9000, use_dictionary=False)
    (folder / "_SUCCESS").touch()
    return open_streamed(folder)


FORMS = [as_npy, as_fortran_npy, as_big_endian_npy, as_memory_map, as_zarr, as_one_row_group, as_parquet_directory]


@pytest.mark.parametrize("write", FORMS)
def test_a_file_is_solved_like_its_numbers(tmp_path, write):
    market = pickle.loads(pickle.dumps(rbcp.Scenarios(returns=write(tmp_path, VALUES))))
    assert_holds(market, VALUES)
    assert_same_solution(market, VALUES)


@pytest.mark.parametrize("measure", [rbcp.ExpectedShortfall(), rbcp.EVaR(), rbcp.PowerDistortion()], ids=repr)
def test_measures_with_probabilities(tmp_path, measure):
    values, probabilities = VALUES[:140_000], chances(140_000)
    market = rbcp.Scenarios(returns=as_npy(tmp_path, values), probabilities=probabilities)
    assert_same_solution(market, values, measure, probabilities)


class Counting(Source):
    def __init__(self, source):
        self.source, self.shape, self.parts, self.runs = source, source.shape, source.parts, []

    def scan(self, part):
        for run in self.source.scan(part):
            self.runs.append(len(run))
            yield run


def test_es_reads_the_file_about_three_times_and_never_holds_it(tmp_path):
    rbcp.solve(rbcp.Scenarios(returns=VALUES))  # Imports are not the memory of a solve.
    values = rbcp.markets.benchmark("factor", 40).sample(500_000)._matrix.store.values
    source = Counting(as_npy(tmp_path, values))
    tracemalloc.start()
    try:
        market = rbcp.Scenarios(returns=source)
        assert sum(source.runs) < 0.05 * len(values)
        result = rbcp.solve(market)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.gap <= 1e-9
    assert sum(source.runs) < 3.5 * len(values)
    assert peak < values.nbytes / 4


def test_the_sample_finds_probability_that_lies_in_a_few_rows(tmp_path):
    probabilities = np.zeros(len(VALUES))
    probabilities[[123_456, 250_000]] = 0.25, 0.75
    sample = rbcp.Scenarios(returns=as_npy(tmp_path, VALUES), probabilities=probabilities)._matrix.store.sample(100)
    np.testing.assert_array_equal(sample, VALUES[[123_456] * 25 + [250_000] * 75])


def test_a_sorted_file_misleads_the_sample_but_not_the_answer(tmp_path):
    assert_same_solution(rbcp.Scenarios(returns=as_npy(tmp_path, VALUES[np.argsort(VALUES.sum(axis=1))])), VALUES)


@pytest.mark.parametrize("write", [as_npy, as_zarr, as_parquet_directory])
def test_a_nan_is_reported_by_asset_and_row(tmp_path, write):
    values = VALUES.copy()
    values[255_555, 2] = np.nan
    with pytest.raises(rbcp.InputError, match=r"'c' are missing \(NaN\) at row 255555"):
        rbcp.solve(rbcp.Scenarios(returns=write(tmp_path, values), names=NAMES))


def test_a_source_can_serve_two_markets(tmp_path):
    source = as_npy(tmp_path, VALUES[:100])
    plain = rbcp.Scenarios(returns=source)
    rbcp.Scenarios(returns=source, probabilities=chances(100))
    assert_holds(plain, VALUES[:100])


@pytest.mark.parametrize("labels", [pd.date_range("2020-01-01", periods=50), np.arange(50) ** 2, [*"ab" * 25]])
@pytest.mark.parametrize("as_column", [False, True])
def test_parquet_labels_are_no_assets(tmp_path, labels, as_column):
    frame = pd.DataFrame(VALUES[:50], columns=NAMES, index=pd.Index(labels, name="label"))
    (frame.reset_index() if as_column else frame).to_parquet(tmp_path / "x.parquet")
    numeric = as_column and frame.index.dtype.kind == "i"
    assert list(open_streamed(tmp_path / "x.parquet").columns) == ["label"] * numeric + NAMES


def test_partition_keys_are_no_assets(tmp_path):
    years = pa.array([2020] * 20 + [2021] * 30)
    pq.write_to_dataset(table(VALUES[:50]).append_column("year", years), tmp_path, partition_cols=["year"])
    for data in (ds.dataset(tmp_path, partitioning="hive"), open_streamed(tmp_path)):
        assert_holds(rbcp.Scenarios(returns=data), VALUES[:50])


def test_parquet_files_are_matched_by_column_name(tmp_path):
    pq.write_table(table(VALUES[:20]), tmp_path / "0.parquet")
    pq.write_table(table(VALUES[20:50]).select(NAMES[::-1]), tmp_path / "1.parquet")
    assert_holds(rbcp.Scenarios(returns=ds.dataset(tmp_path)), VALUES[:50])


@pytest.mark.parametrize("short", ["0.parquet", "1.parquet"])
def test_parquet_files_with_other_assets_are_refused(tmp_path, short):
    for name in ("0.parquet", "1.parquet"):
        pq.write_table(table(VALUES[:20]).select(NAMES[:3] if name == short else NAMES), tmp_path / name)
    with pytest.raises(rbcp.InputError, match="differ in their columns: see 'd'"):
        open_streamed(tmp_path)


def test_a_filter_is_never_ignored(tmp_path):
    with pytest.raises(rbcp.InputError, match="filtered"):
        rbcp.Scenarios(returns=as_one_row_group(tmp_path, VALUES[:50]).filter(ds.field("a") > 0))


def test_columns_are_chosen_by_name(tmp_path):
    dataset = as_one_row_group(tmp_path, VALUES[:50])
    group = zarr.open_group(str(tmp_path / "store"), mode="w")
    group["returns"] = VALUES[:50]
    group["returns"].attrs["columns"] = NAMES
    chosen = [open_streamed(tmp_path / name, ["d", "b"]) for name in ("x.parquet", "store")]
    for data in (*chosen, dataset.replace_schema(pa.schema([dataset.schema.field(name) for name in "db"]))):
        market = rbcp.Scenarios(returns=data)
        assert list(market.names) == ["d", "b"]
        assert_holds(market, VALUES[:50, [3, 1]])
    with pytest.raises(rbcp.InputError, match="Unknown asset 'e'"):
        open_streamed(tmp_path / "x.parquet", ["e"])


def test_long_zarr_chunks_are_read_in_parts_with_a_warning(monkeypatch):
    monkeypatch.setattr(files, "_MOST_ENTRIES_IN_PART", 400)
    with pytest.warns(rbcp.DataWarning, match="decoded 10 times"):
        market = rbcp.Scenarios(returns=zarr.array(VALUES[:1000], chunks=(1000, 1)))
    assert_holds(market, VALUES[:1000])


@pytest.mark.parametrize("name", ["x.npy", "x.parquet", "x.zarr", "empty", "absent.npy"])
def test_what_cannot_be_read_is_refused(tmp_path, name):
    for broken in ("x.npy", "x.parquet", "x.zarr"):
        (tmp_path / broken).write_text("a,b\n1,2\n")
    (tmp_path / "empty").mkdir()
    with pytest.raises(rbcp.InputError, match=name):
        open_streamed(tmp_path / name)


def test_a_file_cut_short_is_noticed(tmp_path):
    source = as_npy(tmp_path, VALUES[:100])
    source.path.write_bytes(source.path.read_bytes()[:-8])
    with pytest.raises(rbcp.InputError, match="cut short"):
        rbcp.Scenarios(returns=source)


def test_directories_and_large_binary_files_are_streamed(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_STREAMED_BYTES", 10)
    for name, size in {"small.npy": 5, "large.npy": 20, "large.csv": 20}.items():
        (tmp_path / name).write_bytes(bytes(size))
    assert [path.name for path in tmp_path.iterdir() if is_streamed(path)] == ["large.npy"]
    assert not is_streamed(tmp_path)
    (tmp_path / "part.parquet").touch()
    assert is_streamed(tmp_path)
