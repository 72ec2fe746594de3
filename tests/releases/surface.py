"""What a program or a script can depend on, as plain data, and the ways in which later code breaks it."""

import dis
import enum
import importlib
import inspect
import io
import os
import re
from contextlib import redirect_stderr, redirect_stdout
from itertools import pairwise
from unittest import mock

import rbcp
from rbcp.cli import main

MODULES = ("rbcp", "rbcp.markets", "rbcp.portfolios", "rbcp.estimator")
OPERATORS = {"__add__", "__radd__", "__mul__", "__rmul__", "__bool__", "__call__", "__getitem__", "__iter__", "__len__"}
POSITIONAL = ("positional_only", "positional_or_keyword")


def command(*arguments):
    """The exit code of ``rbcp ARGUMENTS``, its output and its messages."""
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as messages:
        code = main(list(arguments))
    return code, output.getvalue(), messages.getvalue()


def describe():
    """The whole surface of the rbcp that is imported: one entry for each name, member, command and flag."""
    public = {}
    for module in map(importlib.import_module, MODULES):
        public |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    with mock.patch.dict(os.environ, COLUMNS="10000", NO_COLOR="1"):
        return describe_names(public) | _commands() | _vocabularies()


def describe_names(public):
    classes = {value: name for name, value in public.items() if inspect.isclass(value)}
    entries = {}
    for name, value in public.items():
        if inspect.isclass(value):
            entries[name] = _class(value, classes)
            entries |= {f"{name}.{member}": entry for member, entry in _members(value).items()}
        elif callable(value):
            entries[name] = {"kind": "function", "parameters": _parameters(value)}
        else:
            entries[name] = {"kind": "module" if inspect.ismodule(value) else "attribute"}
    return entries


def _parameters(function):
    """Each is its name, its kind and, if it has one, its default."""
    return [
        [p.name, p.kind.name.lower(), *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and not p.name.startswith("_")
    ]


def _ours(cls, base):
    return base.__module__.partition(".")[0] == cls.__module__.partition(".")[0]


def _class(cls, classes):
    foreign = ("Series", "BaseEstimator")
    bases = [
        classes.get(base, base.__name__)
        for base in cls.__mro__[1:-1]
        if base in classes or base.__module__ == "builtins" or base.__name__ in foreign
    ]
    entry = {"kind": "class", "bases": bases}
    if abstract := sorted(name for name in getattr(cls, "__abstractmethods__", ()) if not name.startswith("_")):
        entry["abstract"] = abstract
    if issubclass(cls, tuple):
        entry["fields"] = list(cls._fields)  # One more would break a program that unpacks it.
    maker = next(base for base in cls.__mro__ if "__init__" in vars(base))
    if not issubclass(cls, enum.Enum) and (maker is object or _ours(cls, maker)):
        # A class that needs a private argument is not for users to construct.
        parameters = inspect.signature(cls).parameters.values()
        if not any(p.name.startswith("_") and p.default is p.empty for p in parameters):
            entry["parameters"] = _parameters(cls)
    return entry


def _members(cls):
    """Fields, properties and attributes are all of one kind, as a program cannot tell them apart."""
    if issubclass(cls, enum.Enum):
        return {member.name: {"kind": "attribute", "value": member.value} for member in cls}
    names = set()
    for base in (base for base in cls.__mro__ if _ours(cls, base)):
        names |= inspect.get_annotations(base).keys()
        for name, value in vars(base).items():
            if not type(value).__module__.startswith("sklearn"):
                names.add(name)
            if inspect.isfunction(value):
                names |= _assigned(value)
    members = {}
    for name in sorted(name for name in names if not name.startswith("_") or name in OPERATORS):
        value = getattr(cls, name, None)
        method = inspect.isfunction(value) or inspect.ismethod(value)
        members[name] = {"kind": "method", "parameters": _parameters(value)} if method else {"kind": "attribute"}
    return members


def _assigned(method):
    """The attributes that it sets on ``self``."""
    steps = pairwise(dis.get_instructions(method))
    return {step.argval for load, step in steps if step.opname == "STORE_ATTR" and load.argrepr.endswith("self")}


def _commands():
    overview = command("--help")[1]
    entries = describe_help("rbcp", overview)
    for name in re.findall(r"^  (\S+)", overview.partition("commands:\n")[2].partition("\n\n")[0], re.MULTILINE):
        entries |= describe_help(f"rbcp {name}", command(name, "--help")[1])
    return entries


def describe_help(name, text):
    usage = text.partition("\n")[0].removeprefix(f"usage: {name}").removesuffix("[options]")
    entries = {name: {"kind": "command", "required": re.sub(r"(--\S+) \S+", r"\1", usage).split()}}
    # The help of a long flag starts on the next line.
    options = re.sub(r"\n {3,}", "  ", text.partition("\noptions:\n")[2])
    for flag, value, words in re.findall(r"^  (?:-\w, )?(--[\w-]+)(?: (\S+))?(.*)$", options, re.MULTILINE):
        entry = entries[f"{name} {flag}"] = {"kind": "option" if value else "switch"}
        if "|" in value:
            entry["choices"] = value.split("|")
        elif listed := re.match(r" +one of ([\w-]+(?:, [\w-]+)+)", words):
            entry["choices"] = listed[1].split(", ")
        if default := re.search(r"\(default: (.*)\)$", words):
            entry["default"] = default[1]
    return entries


def _vocabularies():
    """The names that are given as text, read from the refusal of an unknown one."""
    market = rbcp.markets.benchmark("factor", 3).sample(100)
    flags = ("--market", "factor", "--assets", "3", "--scenarios", "100")
    refusals = {
        "measures": command("solve", *flags, "--risk", "?")[2],
        "portfolios": command("compare", *flags, "--portfolio", "?")[2],
        "methods": _refusal(rbcp.solve, market, method="?"),
        "strategies": _refusal(rbcp.backtest, "?", returns=market.to_frame(), window=50, periods_per_year=252),
    }
    lists = {what: re.findall(r"[\w-]+(?:, [\w-]+){3,}", text) for what, text in refusals.items()}
    return {f"names of {what}": {"kind": "names", "choices": lists[what][0].split(", ")} for what in lists}


def _refusal(function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except rbcp.InputError as error:
        return str(error)
    raise AssertionError(f"{function.__name__} took an unknown name.")


def breaks(released, current):
    """A sentence for each way in which ``current`` does not extend ``released``."""
    found = []
    for name, old in released.items():
        faults = _faults(old, current[name]) if name in current else ["it is gone"]
        found += [f"{name}: {fault}" for fault in faults]
    return found


def _faults(old, new):
    for key in ("kind", "value", "fields", "default"):
        if key in old and old[key] != new.get(key):
            yield f"its {key} was {old[key]!r} and is {new.get(key)!r}"
    for key in ("bases", "choices"):
        yield from (f"its {key} have lost {item}" for item in old.get(key, ()) if item not in new.get(key, ()))
    for key in ("required", "abstract"):
        yield from (f"{item} is newly {key}" for item in new.get(key, ()) if item not in old.get(key, ()))
    if "parameters" in old:
        if "parameters" in new:
            yield from _parameter_faults(old["parameters"], new["parameters"])
        else:
            yield "it can no longer be called"


def _parameter_faults(old, new):
    now = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(new)}
    for place, (name, kind, *default) in enumerate(old):
        if name not in now:
            yield f"the parameter {name} is gone"
            continue
        new_place, new_kind, new_default = now.pop(name)
        if new_kind not in (kind, "positional_or_keyword"):
            yield f"the parameter {name} has become {new_kind}"
        elif kind in POSITIONAL and new_place != place:
            yield f"the parameter {name} has moved"
        if default and new_default != default:
            yield f"the default of {name} was {default[0]} and is {new_default[0] if new_default else 'gone'}"
    for name, (_, kind, default) in now.items():
        if not default and not kind.startswith("var_"):
            yield f"the parameter {name} is newly required"
