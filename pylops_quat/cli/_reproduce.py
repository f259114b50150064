"""``pylops-quat reproduce``: the paper's four tables and two figures."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._common import complain, require_matplotlib

if TYPE_CHECKING:
    from .._paper.comparison import Run
    from .._paper.data import Data
    from .._paper.pictures import Restored
    from .._typing import Array

_TITLES = {
    1: "a diagonally dominant system of order 500",
    2: "Example 1, a sparse system of order 3000",
    3: "Example 2, a filter of order 100 for the Lorenz system",
    4: "Example 3, photographs of 100×100 pixels, Gaussian blur 0.5, noise 5/255",
}

_PICTURED = ("observed", "IRFGMRES", "SV-TV", "QTV-FQGMRES", "pq.restore, defaults")


def add_parser(commands: Any) -> None:
    """Declare the subcommand."""
    parser = commands.add_parser(
        "reproduce",
        help="run the paper's experiments",
        description="Run the experiments of Liu, Jia and Jin, and print our results beside theirs.",
        epilog=" ".join(f"Table {number}: {title}." for number, title in _TITLES.items()),
    )
    add = parser.add_argument
    add(
        "--data",
        metavar="DIR",
        help="folder with the four matrices of Table 2, and peppers, mandrill or butterfly "
        "pictures for Table 4 (default: skip Table 2 and use scikit-image's photographs)",
    )
    add("--tables", type=int, nargs="+", choices=_TITLES, metavar="N", help="default: 1 2 3 4")
    add(
        "-o",
        "--output",
        default="reproduction",
        metavar="DIR",
        help="folder for the tables and figures (default: %(default)s)",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Run, print and save each table in turn."""
    from .._paper import dominant, signal, sparse
    from .._paper.data import find
    from ..io.streams._atomic import require_writable

    data, tables = find(args.data), sorted(set(args.tables or _TITLES))
    if args.tables and 2 in tables and data.missing_matrices:
        raise ValueError(_how_to_get_matrices(data))
    photographs = data.photographs() if 4 in tables else {}
    folder = Path(args.output)
    folder.mkdir(parents=True, exist_ok=True)
    require_writable(folder / f"table{tables[0]}.md")

    for number in tables:
        heading = f"Table {number}: {_TITLES[number]}\n"
        print(heading, flush=True)
        if number == 1:
            text = _solver_table(dominant.run())
        elif number == 2 and data.missing_matrices:
            print(f"Skipped. {_how_to_get_matrices(data)}\n", flush=True)
            continue
        elif number == 2:
            text = _solver_table(sparse.run(list(data.matrices.values())))
        elif number == 3:
            text = _solver_table(runs := signal.run())
            _plot_convergence(runs, folder / "convergence.png")
        else:
            text = _restore_all(photographs, folder / "pictures.png") + _picture_sources(data)
        _save(f"{heading}\n{text}", folder / f"table{number}.md")
        print(text, flush=True)
    print(f"Saved in {folder}")
    return 0


def _how_to_get_matrices(data: Data) -> str:
    pages = "".join(f"\n{page}" for page in data.missing_matrices.values())
    return f"Table 2 needs these Matrix Market downloads in the folder given as --data:{pages}"


def _solver_table(runs: Mapping[str, Run]) -> str:
    from .._paper.comparison import MOST_STEPS, TOLERANCE

    rows = []
    for name, run in runs.items():
        steps = str(run.result.niter) + ("" if run.solved else "*")
        ours = steps, f"{run.result.relres:.1e}", f"{run.seconds:.3f}"
        paper = run.published
        theirs = paper and (str(paper.steps), f"{paper.residual:.1e}", f"{paper.seconds:.3f}")
        rows.append([name, *_paired(ours, theirs)])
    notes = ["Residuals are relative and computed afresh. The paper's seconds are from its laptop."]
    if not all(run.solved for run in runs.values()):
        notes.append(f"A star marks a method that is not at {TOLERANCE:g} in {MOST_STEPS} steps.")
    return _table(
        ["method", *_paired(["steps", "residual", "seconds"], ["paper"] * 3)], rows, notes
    )


def _restore_all(photographs: Mapping[str, Array], figure: Path) -> str:
    """Run Example 3, save its grid of pictures and return its table."""
    from tqdm import tqdm

    from .._paper import pictures

    names = tqdm(photographs, "tuning", leave=False, disable=None, unit="picture")
    results = {name: pictures.run(name, photographs[name]) for name in names}
    _save_grid(results.values(), figure)

    def cells(psnr: float, snr: float, ssim: float) -> list[str]:
        return [f"{psnr:.2f}", f"{snr:.2f}", f"{ssim:.3f}"]

    rows = []
    for name, (_, methods) in results.items():
        for method, (_, settings, ours, theirs) in methods.items():
            chosen = ", ".join(f"{key} {value:.3g}" for key, value in settings.items())
            rows.append([name, method, chosen, *_paired(cells(*ours), theirs and cells(*theirs))])
    header = ["picture", "method", "settings", *_paired(["PSNR", "SNR", "SSIM"], ["paper"] * 3)]
    note = "Each method has its settings of best PSNR, but pq.restore never sees the original."
    return _table(header, rows, [note], text_columns=3)


def _picture_sources(data: Data) -> str:
    from .._photographs import CREDITS

    if data.pictures:
        files = ", ".join(path.name for path in data.pictures.values())
        return f"The originals are {files}. The paper's own copies are not published.\n"
    credits = "".join(f"- {name}: {credit}\n" for name, credit in CREDITS.items())
    return f"These photographs come with scikit-image, and are not the paper's:\n{credits}"


def _paired(ours: Sequence[str], theirs: Sequence[str] | None) -> list[str]:
    """Put each of the paper's cells, or a blank, after ours."""
    return [cell for pair in zip(ours, theirs or [""] * len(ours), strict=True) for cell in pair]


def _table(
    header: list[str], rows: list[list[str]], notes: Sequence[str], text_columns: int = 1
) -> str:
    """Return a Markdown table that also lines up in a terminal. Empty columns are left out."""
    columns = [column for column in zip(header, *rows, strict=True) if any(column[1:])]
    first, *rest = zip(*columns, strict=True)
    widths = [max(map(len, column)) for column in columns]
    rule = ["-" * (w - 1) + ("-" if i < text_columns else ":") for i, w in enumerate(widths)]

    def line(row: Sequence[str]) -> str:
        cells = [
            cell.ljust(width) if i < text_columns else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        return f"| {' | '.join(cells)} |"

    return "\n".join([*map(line, [first, rule, *rest]), "", *notes, ""])


def _save(text: str, path: Path) -> None:
    from ..io.streams._atomic import atomic

    with atomic(path) as (file,):
        file.write(text.encode())


def _plot_convergence(runs: Mapping[str, Run], path: Path) -> None:
    from .._paper.comparison import TOLERANCE
    from ..io.streams._atomic import atomic

    try:
        require_matplotlib(path.name)
    except ImportError as error:
        complain(f"warning: {error}")
        return
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), dpi=110, layout="constrained")
    axes = figure.subplots()
    for name, run in runs.items():
        axes.semilogy(run.result.residuals, "-" if run.published else "--", label=name)
    axes.set(xlabel="step", ylabel="relative residual", xlim=0, ylim=(TOLERANCE, 1))
    axes.grid(alpha=0.3)
    axes.legend(ncols=2)
    with atomic(path) as (file,):
        figure.savefig(file, format="png")


def _save_grid(results: Iterable[tuple[Array, Mapping[str, Restored]]], path: Path) -> None:
    """Save one row a photograph and one column a method, at twice the size."""
    import numpy as np

    from ._figures import side_by_side

    def column(pictures: Sequence[Array]) -> Array:
        spaced = [np.pad(p, [(0, 3), (0, 0), (0, 0)], constant_values=1) for p in pictures]
        return np.concatenate(spaced)[:-3].repeat(2, axis=0).repeat(2, axis=1)

    originals, methods = zip(*results, strict=True)
    panels = {name: column([restored[name].picture for restored in methods]) for name in _PICTURED}
    side_by_side(path, {"original": column(originals)} | panels)
