"""Pickles that name a class as users do, so that its module can move."""

import importlib
from typing import Any, SupportsIndex

_NAMESPACES = ("rbcp", "rbcp.markets", "rbcp.portfolios")


def blank(namespace: str, name: str) -> Any:
    """An instance of a public class, waiting for its state. Pickles name this function, so it stays here."""
    return object.__new__(getattr(importlib.import_module(namespace), name))


class PickledByName:
    """A public subclass pickles under its public name, and any other as usual."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        reduced, kind = super().__reduce_ex__(max(int(protocol), 2)), type(self)
        # The package itself imports lazily, and the other namespaces only where the class lies in them.
        for namespace in (space for space in _NAMESPACES if kind.__module__.startswith(space + ".")):
            if getattr(importlib.import_module(namespace), kind.__name__, None) is kind:
                return blank, (namespace, kind.__name__), *reduced[2:]
        return reduced
