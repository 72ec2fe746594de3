"""From the bytes of a text file to UTF-8."""

import codecs
import re

import numpy as np
import pyarrow as pa

from rbcp.data.assets import listed
from rbcp.errors import InputError
from rbcp.tables import sizes
from rbcp.tables.options import option
from rbcp.tables.sources import SAVE_AS

# UTF-32 comes first, as its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_SAMPLE = 1 << 20


def to_utf8(data: pa.Buffer, encoding: str | None, notes: list[str]) -> pa.Buffer:
    """``encoding`` counts only for a file that has no byte-order mark and is not UTF-8 already."""
    start = data[:4096].to_pybytes()
    known = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if start.startswith(codecs.BOM_UTF8):
        data, encoding = data[len(codecs.BOM_UTF8) :], "utf-8"
    elif known is None and b"\0" in start:
        known = _unmarked_utf16(start)
    if known is None and _is_utf8(data):
        return data
    sizes.check_memory(6 * data.size)
    raw = data.to_pybytes()
    encoding = known or encoding or _code_page(raw, notes)
    try:
        return pa.py_buffer(raw.decode(encoding).encode())
    except UnicodeDecodeError as exc:
        line = raw.count(b"\n", 0, exc.start) + 1
        # The option cannot overrule a byte-order mark.
        marked = known is not None or start.startswith(codecs.BOM_UTF8)
        way_out = "Correct that line" if marked else f"Name its encoding with {option('encoding')}"
        raise InputError(
            f"Line {line} is not valid {encoding}: it has the byte {raw[exc.start]:#04x}. "
            f"{way_out}, or save the file again as UTF-8."
        ) from exc


def _is_utf8(data: pa.Buffer) -> bool:
    """Arrow checks in place, where Python would build a string as large as the file."""
    offsets = pa.py_buffer(np.array([0, data.size], dtype=np.int64))
    try:
        pa.Array.from_buffers(pa.large_string(), 1, [None, offsets, data]).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _unmarked_utf16(start: bytes) -> str:
    """Digits in UTF-16 have a zero in every other byte."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) < len(start) / 4 or min(even, odd) > len(start) / 50:
        raise InputError(f"It has zero bytes, so it is not text, and it is no other format that is read. {SAVE_AS}")
    return "utf-16-be" if even > odd else "utf-16-le"


def _code_page(raw: bytes, notes: list[str]) -> str:
    """No file states its code page, so this is a guess. It can change only names, and it is noted."""
    fields = re.split(rb'[,;\t"\r\n]+', raw[:_SAMPLE] + b"\n" + raw[_SAMPLE:][-_SAMPLE:])
    words = list(dict.fromkeys(field for field in fields if not field.isascii()))[:200]
    sample = b"\n".join(words)
    as_utf8 = sample.decode(errors="replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", as_utf8)) >= max(as_utf8.count("\ufffd"), 1):
        return "utf-8"
    page = "cp1252"
    # Western text has an accent here and there. Other scripts come out as runs of them, or as signs inside words.
    if re.search(r"[À-ÿ]{3}|[\ufffdƒ¤¦¨¬¯¶\xb8]|[^\W\d][³¹¿¡]", sample.decode(page, "replace")):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_OTHER_PAGES).best()
        page = best.encoding if best else page
    shown = listed([word.decode(page, "replace")[:40] for word in words[:3]])
    notes.append(
        f"It is not UTF-8, and was read in the code page {page}, which gives {shown or 'plain numbers'}. "
        f"If that is wrong, name the right one with {option('encoding')}."
    )
    return page
