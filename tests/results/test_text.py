import numpy as np
import pandas as pd

from rbcp.results.text import facts_text, text_table


def test_wide_characters_gaps_and_negative_zeros():
    frame = pd.DataFrame({"a": [-1e-9, np.nan], "n": [1200, 3], "why": ["x", "yes"]}, index=["日本", "US"])
    assert text_table(frame, {"a": "{:.1%}"}).splitlines() == [
        "         a      n  why",
        "日本  0.0%  1,200  x",
        "US              3  yes",
    ]


def test_a_long_table_keeps_its_ends():
    lines = text_table(pd.DataFrame({"a": range(100)}), max_rows=4).splitlines()
    assert [line.split()[0] for line in lines[1:]] == ["0", "1", "...", "98", "99"]


def test_a_terminal_is_sent_no_commands():
    name = "\x1b]0;title\x07\r\u202e"
    text = text_table(pd.DataFrame({name: [name]}, index=[name])) + facts_text({name: name})
    assert text.replace("\n", "").isprintable()
    assert text.count(r"\x1b]0;title\x07\r\u202e") == 5
