import pandas as pd
import pytest

import rbcp
from rbcp.tables.groups import read_groups

MEMBERS = {"Aktien": ("US", "7203"), "Öl & Gas": ("Brent, spot",)}
FRAME = pd.DataFrame({"Ticker": ["US", "Brent, spot", 7203], "Class": ["Aktien", "Öl & Gas", "Aktien"]})


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('US,Aktien\n"Brent, spot",Öl & Gas\n7203,Aktien\n', "utf-8-sig"),
        ("Aktien\tUS\r\nÖl & Gas\tBrent, spot\r\naktien. \t7203\r\n", "utf-16"),
        (',0\nUS,Aktien\n"Brent, spot",Öl & Gas\n7203,Aktien\n', "utf-8"),
        (
            "Our classes, 2024;;;\n\nName;Asset class;Ticker;Weight\nA;Aktien;US;0,5\n;;;\n"
            "B;Öl & Gas;Brent, spot;0,2\nC;Aktien;7203;0,3\n",
            "utf-8",
        ),
    ],
)
def test_text_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "g.csv").write_bytes(text.encode(encoding))
    assert rbcp.GroupBudgets(None, tmp_path / "g.csv").groups == MEMBERS


def test_a_workbook_and_parquet(tmp_path):
    with pd.ExcelWriter(tmp_path / "g.xlsx") as book:
        pd.DataFrame({"a": [1, 2], "b": [3, 4]}).to_excel(book, sheet_name="Prices")
        FRAME.assign(Region=["x", "y", "y"]).to_excel(book, sheet_name="Classes", index=False, startrow=2, startcol=1)
    with pytest.raises(rbcp.InputError, match=r"'Class', 'Region'\. Name the column"):
        read_groups(tmp_path / "g.xlsx")
    assert read_groups(tmp_path / "g.xlsx", "class") == read_groups(tmp_path / "g.xlsx", "Classes#Class") == MEMBERS
    FRAME.astype(str).set_index("Ticker").to_parquet(tmp_path / "g.parquet")
    assert read_groups(tmp_path / "g.parquet") == MEMBERS


@pytest.mark.parametrize(
    ("text", "message"),
    [("US\nEU\n", "no row with an asset"), ("a,b,c\nd,e,f\n", "3 columns"), ("asset,group\nUS,a\nUS,b\n", "in one")],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    (tmp_path / "g.csv").write_text(text)
    with pytest.raises(rbcp.InputError, match=f"g.csv: .*{message}"):
        read_groups(tmp_path / "g.csv")
