import numpy as np
import pytest

import rbcp

PRICES = """Date,Early,Late,Abroad
2024-01-02,10,,30
2024-01-03,11,,31
2024-01-04,12,22,29
2024-01-05,11,21,n/a
2024-01-08,13,23,32
"""


def test_refused_by_default_with_assets_rows_and_ways_out(read):
    with pytest.raises(rbcp.InputError) as caught:
        read(PRICES, "prices")
    for part in (
        "'Late' starts 2 rows late, at 2024-01-04",
        "'Abroad' has no value at 2024-01-05",
        "3 rows of 5",
        "2 assets of 3",
        "--gaps carry-forward",
    ):
        assert part in str(caught.value)


def test_drop_rows(read):
    assert read(PRICES, "prices", gaps="drop-rows").to_numpy().tolist() == [[12, 22, 29], [13, 23, 32]]
    assert "Dropped 3 rows of 5" in read.notes


def test_drop_assets(read):
    assert list(read(PRICES, "prices", gaps="drop-assets").columns) == ["Early"]
    assert "'Late', 'Abroad'" in read.notes


def test_carry_forward_drops_the_rows_before_a_listing(read):
    assert read(PRICES, "prices", gaps="carry-forward").to_numpy().tolist() == [
        [12, 22, 29],
        [11, 21, 29],
        [13, 23, 32],
    ]
    assert "Carried the last price into 1 gap" in read.notes
    assert "Dropped 2 rows" in read.notes


def test_a_price_is_carried_from_before_the_first_date_and_never_from_the_future(read):
    head, *rows = PRICES.splitlines()
    frame = read("\n".join([head, *rows[::-1]]), "prices", gaps="carry-forward", since="2024-01-05")
    assert frame["Abroad"].tolist() == [29, 32]


def test_keep(read):
    assert np.isnan(read(PRICES, "prices", gaps="keep").to_numpy()).sum() == 3
    assert read.notes == ""


def test_gaps_outside_the_choice_do_not_count(read):
    assert read(PRICES, "prices", since="2024-01-04", exclude=["Abroad"]).shape == (3, 2)


def test_an_empty_asset_is_not_dropped_in_silence(read):
    text = "A,B\n0.1,\n0.2,\n"
    with pytest.raises(rbcp.InputError, match="'B' has no values"):
        read(text)
    with pytest.raises(rbcp.InputError, match=r"No row is complete.*--exclude"):
        read(text, gaps="drop-rows")


@pytest.mark.parametrize("kind", ["returns", None])
def test_returns_are_not_carried(read, kind):
    with pytest.raises(rbcp.InputError, match="Only prices"):
        read("A,B\n0.1,-0.2\n0.2,\n", kind, gaps="carry-forward")
