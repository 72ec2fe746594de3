import numpy as np
import pandas as pd
import pytest

import rbcp
from rbcp.data.groups import columns_of, members_of

BY_ASSET = {"US": "equity", "Gold": "real", "EU": "equity"}


@pytest.mark.parametrize(
    "groups",
    [
        {"equity": ["US", "EU", "US"], "real": "Gold"},
        {"equity": pd.Index(["US", "EU"]), "real": {"Gold"}},
        BY_ASSET,
        pd.Series(BY_ASSET | {"Cash": np.nan, "Other": " "}),
        pd.Series(BY_ASSET, dtype="category"),
        pd.Series(BY_ASSET).to_frame("class"),
    ],
)
def test_every_form_gives_the_same_members(groups):
    assert members_of(groups) == {"equity": ("US", "EU"), "real": ("Gold",)}


@pytest.mark.parametrize(
    ("groups", "message"), [({"a": ["US"], "b": ["US"]}, "'US' is in the groups 'a', 'b'"), (["US"], "lists of assets")]
)
def test_bad_groups_are_refused(groups, message):
    with pytest.raises(rbcp.InputError, match=message):
        members_of(groups)


def test_absent_members_are_left_out_and_case_does_not_matter():
    members = {"equity": ("us ", "JP", "EU"), "real": ("Gold",)}
    assert columns_of(members, pd.Index(["EU", "Govt", "US"])) == {"equity": [2, 0], "real": []}
