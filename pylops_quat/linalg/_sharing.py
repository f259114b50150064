"""How the threads share dense work."""

import math
from collections.abc import Callable

from .._runtime.threads import run, thread_count

# Products of quaternions that count as one byte for `run`. A piece must outlast its Python.
_PRODUCTS_PER_BYTE = 0.4

# Products that a thread does in about a second. Only between such rounds is an interrupt heard.
_ROUND = 4e9


def share(function: Callable[[int, int], None], count: int, products: float, least: int) -> None:
    """Call ``function(start, stop)`` on pieces of ``range(count)``, which take so many `products`.

    A piece is efficient only from a length of about `least`.
    """
    nbytes, threads, units = int(products / _PRODUCTS_PER_BYTE), thread_count(), count // least
    if units < threads:
        units = max(units, 1)
        run(
            lambda start, stop: function(count * start // units, count * stop // units),
            units,
            nbytes,
        )
        return
    rounds = min(math.ceil(products / (_ROUND * threads)) or 1, units // threads)
    for i in range(rounds):
        first, last = count * i // rounds, count * (i + 1) // rounds
        run(lambda start, stop, at=first: function(at + start, at + stop), last - first, nbytes)
