"""What the benchmark scripts share: arguments, timing and Markdown tables."""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

_misses = []


def parser(description, *, data=False):
    """An argument parser, with the folder of public data as an argument if `data`."""
    result = argparse.ArgumentParser(description=description)
    if data:
        result.add_argument("data", type=Path, help="folder of public matrices, images and kernels")
    return result


def best_time(function, repeat=5, *, warm_up=True):
    """The shortest of `repeat` calls in seconds, and the last result. A warm-up call compiles."""
    if warm_up:
        function()
    times = []
    for _ in range(repeat):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def print_table(header, rows):
    """Print a Markdown table, each row as soon as it is known."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def cells(values):
    """Numbers as the cells of a table."""
    return [f"{value:.2f}" for value in values]


def with_mean(names, scores):
    """The rows of a table of named scores, and a last one with their means."""
    rows = [*zip(names, scores, strict=True), ("Mean", np.mean(scores, axis=0))]
    return [(name, *cells(row)) for name, row in rows]


def require(target, met):
    """Note a target that was missed, for the exit status of `run_tables`."""
    if not met:
        _misses.append(target)


def run_tables(description, *functions):
    """Call each function, or those that ``--tables`` names, with the folder of data, and exit."""
    tables = {function.__name__: function for function in functions}
    arguments = parser(description, data=True)
    arguments.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    args = arguments.parse_args()
    for table in args.tables:
        tables[table](args.data)
    exit_on_misses()


def exit_on_misses():
    """Exit, with the targets that `require` noted if there are any."""
    sys.exit(f"targets missed: {', '.join(_misses)}" if _misses else 0)
