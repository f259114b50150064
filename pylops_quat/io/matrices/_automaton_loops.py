"""A check of text, line by line, by a finite automaton."""

import numpy as np

from ..._runtime.jit import compiled
from ..._typing import Array

# The states that every automaton has. The first is never left.
REJECTED, LINE_START, LINE_ACCEPTED = range(3)

_NEWLINE = 10


@compiled
def count_accepted_lines(transitions: Array, text: Array, start: int, stop: int) -> int:
    """Count the accepted lines that begin in ``text[start:stop]``. Return -1 if one is rejected.

    ``transitions[byte, state]`` is the next state. `text` ends with a newline.
    """
    while start > 0 and text[start - 1] != _NEWLINE:
        start += 1
    while text[stop - 1] != _NEWLINE:
        stop += 1
    state, count = np.uint64(LINE_START), 0  # Unsigned, which spares a test for a negative index.
    for byte in text[start:stop]:
        state = np.uint64(transitions[byte, state])
        count += state == LINE_ACCEPTED
    return -1 if state == REJECTED else count
