import pytest

from gauntlet import command


def test_a_range_ends_in_a_tally(capsys):
    assert command.main(["4", "2", "--time-limit", "60", "--vary-every", "2"]) == 0
    first, variation, tally = capsys.readouterr().out.splitlines()
    assert first.startswith("first: ")
    assert variation == "variation: 1 certified"
    assert tally.startswith("2 seeds from 4, 0 failed; ")


def test_a_failure_sets_the_exit_code(monkeypatch, capsys):
    monkeypatch.setattr(command, "judge", lambda *_: ("wrong-gap", "planted", None))
    assert command.main(["--show", "3"]) == 1
    assert "wrong-gap planted" in capsys.readouterr().out


@pytest.mark.parametrize("arguments", [[], ["5"], ["-1", "5"], ["0", "5", "--workers", "0"]])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(SystemExit, match="2"):
        command.main(arguments)
