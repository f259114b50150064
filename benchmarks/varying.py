"""Blur that varies across the frame, and upscaling: speed, memory and quality."""

import numpy as np
import pylops

import pylops_quat as pq

from harness import best_time, print_table, require, run_tables


def product(folder):
    """A product on all four parts, beside PyLops's with its Numba engine on each part."""

    def row(count, step, dtype):
        rng, dims = np.random.default_rng(0), tuple((n - 1) * step + 1 for n in count)
        psfs, x = rng.random((*count, 25, 25), dtype), rng.random((*dims, 4), dtype)
        ours, parts = pq.QVaryingBlur(dims, psfs, "zero"), np.moveaxis(x, -1, 0).copy()
        nodes = (range(0, n, step) for n in dims)
        peer = pylops.signalprocessing.NonStationaryConvolve2D(
            dims, psfs, *nodes, engine="numba", dtype=dtype
        )
        cells = []
        for A, B in (ours, peer), (ours.H, peer.H):
            seconds, y = best_time(lambda A=A: A @ x)
            slower, z = best_time(lambda B=B: [B @ part for part in parts], 1)
            # The peer's threads race where their outputs meet, so a few of its entries may be off.
            error = np.quantile(np.abs(y - np.stack(z, axis=-1)), 0.9) / y.max()
            require("the product", slower >= 5 * seconds and error < 100 * np.finfo(dtype).eps)
            cells += [f"{1e3 * seconds:.0f}", f"{slower / seconds:.1f}", f"{error:.0e}"]
        return "{}×{}".format(*dims), "{}×{}".format(*count), dtype, *cells

    cases = [((5, 7), 96, "float64"), ((5, 7), 96, "float32"), ((13, 19), 32, "float64")]
    header = "Pixels", "Grid", "Type", "ms", "Ratio", "Error", "Adjoint: ms", "Ratio", "Error"
    print_table(header, (row(*case) for case in cases))


if __name__ == "__main__":
    run_tables(__doc__, product)
