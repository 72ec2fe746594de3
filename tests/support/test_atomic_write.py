import os
import stat
import threading

import pytest

import rbcp
from rbcp.support.atomic_write import atomic_write

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and modes")


def write(path, text, then=lambda: None):
    with atomic_write(path, text=True) as file:
        file.write(text)
        file.flush()
        then()


@pytest.mark.parametrize(
    ("fault", "error"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), rbcp.InputError)]
)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, fault, error):
    path = tmp_path / "out.txt"
    path.write_text("old")

    def fail():
        assert path.read_text() == "old"
        raise fault

    with pytest.raises(error):
        write(path, "new", fail)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@posix
def test_links_and_permissions_stay(tmp_path):
    path, link = tmp_path / "out.txt", tmp_path / "link.txt"
    path.touch(0o600)
    link.symlink_to(path)
    write(link, "é\r\n")
    assert link.is_symlink()
    assert path.read_bytes() == b"\xc3\xa9\r\n"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


@posix
def test_a_pipe_is_written_to_not_replaced(tmp_path):
    pipe, received = tmp_path / "pipe", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()
    write(pipe, "new")
    reader.join(10)
    assert received == ["new"]
    assert pipe.is_fifo()


def test_nowhere_to_write(tmp_path):
    with pytest.raises(rbcp.InputError, match="no folder"):
        write(tmp_path / "absent" / "out.txt", "")
    with pytest.raises(rbcp.InputError, match="is a folder"):
        write(tmp_path, "")
