"""The time and the memory of `read_vector` on long tables, beside NumPy's `loadtxt`."""

import functools
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np

import pylops_quat as pq

from harness import best_time, parser, print_table

# The heading, the format of a row of an index and four numbers, and how `loadtxt` reads them.
TABLES = {
    "17 digits": ("", "{1!r},{2!r},{3!r},{4!r}\n", {"delimiter": ","}),
    "3 decimals, spaces": ("", "{1:.3f} {2:.3f} {3:.3f} {4:.3f}\n", {}),
    "headings and a clock": (
        "time,x,y,z\n",
        "2024-05-01T12:00:00.{0:06},{1:.6f},{2:.6f},{3:.6f}\n",
        {"delimiter": ",", "skiprows": 1, "usecols": [1, 2, 3]},
    ),
}


def measure(name, path, rows):
    heading, row, options = TABLES[name]
    values = np.random.default_rng(0).standard_normal((rows, 4)).tolist()
    path.write_text(heading + "".join(row.format(i, *each) for i, each in enumerate(values)))
    readers = (
        functools.partial(pq.io.read_vector, path),
        functools.partial(np.loadtxt, path, **options),
    )
    vector, array = (read() for read in readers)
    assert np.array_equal(vector[:, -array.shape[1] :], array)
    # In turns, so that a slow spell of the machine falls on both.
    times = [[best_time(read, 1, warm_up=False)[0] for read in readers] for _ in range(5)]
    ours, theirs = np.min(times, axis=0)
    tracemalloc.start()
    pq.io.read_vector(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    sizes = f"{path.stat().st_size / 1e6:.0f}", f"{peak / 1e6:.0f}"
    return name, f"{ours:.2f} / {theirs:.2f}", f"{ours / theirs:.1f}", *sizes


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--rows", type=int, default=1_000_000)
    rows = arguments.parse_args().rows
    with tempfile.TemporaryDirectory() as folder:
        header = "Table", "Ours / `loadtxt`, s", "Ratio", "File, MB", "Our peak, MB"
        print_table(header, (measure(name, Path(folder, "table.csv"), rows) for name in TABLES))
