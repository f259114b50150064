"""Quaternion linear systems and inverse problems for PyLops.

The public names are listed in ``__init__.pyi``, and each is imported on first use.
"""

import lazy_loader as _lazy_loader

from . import _moved

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
_moved.install()
