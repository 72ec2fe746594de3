"""The comparison of surfaces catches each kind of break, and lets extensions pass."""

import enum
from dataclasses import make_dataclass
from typing import NamedTuple

import pytest

from tests.releases.surface import breaks, describe_help, describe_names


def between(old, new):
    return "\n".join(breaks(describe_names({"it": old}), describe_names({"it": new})))


def released(a, b=1, *, c=2): ...


def kind(*bases, **members):
    return type("It", bases, members)


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        (released, lambda a, b=1: 0, "c is gone"),
        (released, lambda x, b=1, *, c=2: 0, "a is gone"),
        (released, lambda a, c=2, b=1: 0, "b has moved"),
        (released, lambda a, d=0, b=1, *, c=2: 0, "b has moved"),
        (released, lambda a, *, b=1, c=2: 0, "b has become keyword_only"),
        (released, lambda a, /, b=1, *, c=2: 0, "a has become positional_only"),
        (released, lambda a, b=3, *, c=2: 0, "default of b was 1 and is 3"),
        (released, lambda a, b, *, c=2: 0, "default of b was 1 and is gone"),
        (released, lambda a, b=1, *, c=2, d: 0, "d is newly required"),
        (released, 3, "its kind was 'function'"),
        (kind(size=property(len)), kind(), "it.size: it is gone"),
        (kind(size=property(len)), kind(size=lambda self: 0), "it.size: its kind"),
        (kind(__add__=lambda self, other: 0), kind(), "it.__add__: it is gone"),
        (kind(ValueError), kind(Exception), "lost ValueError"),
        (make_dataclass("It", ["a", "b"]), make_dataclass("It", ["b", "a"]), "a has moved"),
        (make_dataclass("It", ["a"]), make_dataclass("It", ["a", "_b"]), "no longer be called"),
        (NamedTuple("It", [("a", int)]), NamedTuple("It", [("a", int), ("b", int)]), "its fields"),
        (enum.StrEnum("It", {"A": "a"}), enum.StrEnum("It", {"A": "b"}), "it.A: its value"),
    ],
)
def test_a_break_of_the_library_is_caught(old, new, fault):
    assert fault in between(old, new)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (released, lambda a, b=1, d=0, *, e=0, c=2, **more: 0),
        (released, lambda a=0, b=1, c=2: 0),
        (kind(size=1), kind(size=property(len), more=2)),
        (kind(Exception), kind(ValueError)),
        (enum.StrEnum("It", {"A": "a"}), enum.StrEnum("It", {"A": "a", "B": "b"})),
    ],
)
def test_an_extension_of_the_library_passes(old, new):
    assert between(old, new) == ""


HELP = """usage: it [options]

options:
  -h, --help     show this
  --format table|json
                 what to print (default: table)
  --method NAME  one of auto, kelley
  --quiet        say less
"""


@pytest.mark.parametrize(
    ("old", "new", "faults"),
    [
        ("--quiet ", "--silent", ["it --quiet: it is gone"]),
        ("--quiet ", "--quiet N", ["it --quiet: its kind was 'switch' and is 'option'"]),
        ("|json", "|csv", ["it --format: its choices have lost json"]),
        ("kelley", "newton", ["it --method: its choices have lost kelley"]),
        (": table", ": json", ["it --format: its default was 'table' and is 'json'"]),
        ("[options]", "--method NAME [options]", ["it: --method is newly required"]),
        ("|json", "|csv|json", []),
        ("say less", "be silent\n  --more N       a new flag", []),
    ],
)
def test_a_command_may_only_be_extended(old, new, faults):
    assert breaks(describe_help("it", HELP), describe_help("it", HELP.replace(old, new))) == faults
