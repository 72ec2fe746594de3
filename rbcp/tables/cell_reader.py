"""A script that serves the cells of a workbook, in a process of its own.

calamine lays a sheet out as one rectangle, and aborts the process if that does not fit in memory. A stray cell far
from the table is enough. So it runs here, under a limit, and imports nothing of rbcp. Requests and answers are pickles
on the standard streams, between this process and its parent alone.
"""

import contextlib
import io
import pickle
import sys
from typing import Any


def _answer(value: Any) -> None:
    pickle.dump(value, sys.stdout.buffer, protocol=5)
    sys.stdout.buffer.flush()


def serve() -> None:
    sys.path[:], memory, data = pickle.load(sys.stdin.buffer)
    import python_calamine

    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        worksheet, visible = python_calamine.SheetTypeEnum.WorkSheet, python_calamine.SheetVisibleEnum.Visible
        _answer([(sheet.name, sheet.visible == visible) for sheet in book.sheets_metadata if sheet.typ == worksheet])
        while True:
            name, count = pickle.load(sys.stdin.buffer)
            _answer(book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=count))
    except (EOFError, MemoryError):
        pass
    except BaseException as exc:  # A panic in Rust is no Exception.
        _answer(str(exc) or type(exc).__name__)


if __name__ == "__main__":
    serve()
