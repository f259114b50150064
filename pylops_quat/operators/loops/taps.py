"""Convolution of a flat array with a list of taps: a weight and a shift each."""

from ..._loops.quaternion import add, load, product, store
from ..._runtime.jit import compiled
from ..._typing import Array

# Outputs that stay in the first-level cache while every tap is added to them.
_BLOCK = 1024


@compiled
def convolve(shifts: Array, weights: Array, x: Array, y: Array, start: int, stop: int) -> None:
    """Set ``y[t]`` to the sum of ``weights[j] x[t - shifts[j]]``, with zeros beyond `x`.

    `shifts` ascends or descends.
    """
    for low in range(start, stop, _BLOCK):
        high = min(low + _BLOCK, stop)
        out = y[low:high]
        out[:] = 0
        j = 0
        while j < len(shifts):
            s, w = shifts[j : j + 4], weights[j : j + 4]
            if len(s) == 4 and low >= max(s[0], s[3]) and high - min(s[0], s[3]) <= len(x):
                # Four taps at once share one load and one store of the output.
                a, b, c, d = x[low - s[0] :], x[low - s[1] :], x[low - s[2] :], x[low - s[3] :]
                wa, wb, wc, wd = w[0], w[1], w[2], w[3]
                for t in range(len(out)):
                    out[t] += wa * a[t] + wb * b[t] + wc * c[t] + wd * d[t]
                j += 4
            else:
                first, last = max(low, s[0]), min(high, len(x) + s[0])
                part, a, wa = y[first:], x[first - s[0] :], w[0]
                for t in range(last - first):
                    part[t] += wa * a[t]
                j += 1


@compiled
def convolve_quaternions(
    shifts: Array, weights: Array, x: Array, y: Array, start: int, stop: int
) -> None:
    """Do as `convolve` does on rows of four. The weights multiply from the left."""
    for low in range(start, stop, _BLOCK // 4):
        high = min(low + _BLOCK // 4, stop)
        y[low:high] = 0
        for j, shift in enumerate(shifts):
            first, last = max(low, shift), min(high, len(x) + shift)
            part, source, weight = y[first:], x[first - shift :], load(weights, j)
            for t in range(last - first):
                store(part, t, add(load(part, t), product(weight, load(source, t))))
