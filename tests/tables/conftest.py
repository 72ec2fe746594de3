import pytest

from rbcp.tables import delimited
from tests.tables.saved import read_noting


@pytest.fixture
def read(tmp_path):
    """Save text or bytes and read them. The warnings are left in ``read.notes``."""

    def run(content, kind=None, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        table, run.notes = read_noting(path, kind, **options)
        return table

    return run


@pytest.fixture(params=["python", "arrow"])
def either_parser(request, monkeypatch):
    """Small and large files take different routes, which must agree."""
    monkeypatch.setattr(delimited, "SMALL_BYTES", 0 if request.param == "arrow" else 1 << 30)
