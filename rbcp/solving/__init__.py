"""``solve`` and ``decompose``, and the errors that explain why there is no answer."""

from rbcp.solving.budgeting import solve
from rbcp.solving.decomposition import decompose

__all__ = ["decompose", "solve"]
