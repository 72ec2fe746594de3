"""Certified risk budgeting portfolios.

The public names are listed in ``__init__.pyi``. Each is imported on first use, so that
``import rbcp`` and ``rbcp --help`` do not wait for NumPy, pandas or Pyomo.
"""

import lazy_loader

from rbcp.support import renamed as _renamed

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_renamed.install()
