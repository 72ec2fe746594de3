"""Where the modules and functions of earlier releases are now, as their pickles name them."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# An entry stands for all that lies below it, unless a longer one does. The last part may be a function or a class.
RENAMED = {
    "arrays": "support.arrays",
    "constraints": "mandate",
    "data.tables": "tables",
    "decomposition": "solving.decomposition",
    "inference": "analysis",
    "limits": "engine.limits",
    "methods": "engine",
    "methods.fixed_point": "engine.closed_form.fixed_point",
    "methods.log_budget._mixture": "engine.log_budget.mixture",
    "oracles": "engine.oracles",
    "performance": "analysis.implied_returns",
    "problem": "engine.problem",
    "progress": "support.progress",
    "result": "results.result",
}


def present_name(name: str) -> str | None:
    """The dotted name of today for one that has moved."""
    parts = name.split(".")
    for end in range(len(parts), 1, -1):
        if parts[0] == "rbcp" and (new := RENAMED.get(".".join(parts[1:end]))) is not None:
            return ".".join(["rbcp", new, *parts[end:]])
    return None


class OldModules:
    """Imports an old module as one that hands on each name. It is asked last, so it hides no real module."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return None if present_name(name) is None else ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        def member(name: str) -> Any:
            if name.startswith("__"):
                raise AttributeError(name)
            home, _, present = str(present_name(f"{module.__name__}.{name}")).rpartition(".")
            return getattr(importlib.import_module(home), present)

        vars(module)["__getattr__"] = member


def install() -> None:
    sys.meta_path.append(OldModules())
