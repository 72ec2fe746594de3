"""Scenario stores."""

from rbcp.data.stores.base import Block, Store, Vector
from rbcp.data.stores.opening import Opened, open_store

__all__ = ["Block", "Opened", "Store", "Vector", "open_store"]
