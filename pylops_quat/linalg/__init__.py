"""Dense linear algebra, with the arguments and results of NumPy and SciPy.

A matrix is an array of shape ``(m, n, 4)`` or one of numpy-quaternion, and a stack has leading
axes. Results are real arrays, in float32 if the arguments are.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
