"""Numbers from the cells of a table, in which a comma or a point may have two meanings."""

import re

import numpy as np

from ..._typing import Array
from ..streams._text import finite_number, quoted
from ._cells import Row

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.]\d{3})+")


def to_numbers(rows: list[Row], delimiter: str | None) -> Array:
    """Return the values of rows of equal length. Refuse marks that may be read in two ways."""
    if delimiter == ";":
        _require_decimal_points(rows)
    if _has_decimal_commas(rows, delimiter):
        rows = [Row(line, [_with_point(cell) for cell in cells]) for line, cells in rows]
    values = (finite_number(cell, line) for line, cells in rows for cell in cells)
    return np.fromiter(values, np.float64).reshape(len(rows), -1)


def may_have_decimal_commas(rows: list[Row], delimiter: str | None) -> bool:
    """Tell whether, going by `rows`, a comma is the decimal mark and a point is suspect."""
    marks = {mark for row in rows for cell in row.cells for mark in ",." if mark in cell}
    return "," in marks or (delimiter == ";" and not marks)


def require_separating_commas(rows: list[Row]) -> None:
    """Refuse ``0,25`` and ``1,05`` as pairs of integers, since they may well be decimals."""
    if len(rows[0].cells) % 2 or not all(c.lstrip("+-").isdigit() for r in rows for c in r.cells):
        return
    zeros = all(cell in ("0", "-0") for row in rows for cell in row.cells[::2])
    for line, cells in rows:
        if any(re.match(r"0\d" if not zeros else r"\d\d", cell) for cell in cells[1::2]):
            raise ValueError(
                f"line {line}: the commas in {quoted(','.join(cells))} may be decimal commas; "
                "write decimal points"
            )


def _with_point(cell: str) -> str:
    return cell.replace(",", ".") if cell.count(",") == 1 else cell


def _require_decimal_points(rows: list[Row]) -> None:
    """Refuse ``1.500;2.000``: where semicolons separate, points tend to group thousands."""
    points = [(line, cell) for line, cells in rows for cell in cells if "." in cell]
    if points and all(_GROUPED.fullmatch(cell) for _, cell in points):
        raise ValueError(
            f"line {points[0][0]}: the point in {quoted(points[0][1])} may mark decimals or "
            "thousands; separate the columns by commas, and write no separator of thousands"
        )


def _has_decimal_commas(rows: list[Row], delimiter: str | None) -> bool:
    commas = [(line, cell) for line, cells in rows for cell in cells if "," in cell]
    if not commas:
        return False
    points = any("." in cell for row in rows for cell in row.cells)
    # Spreadsheets separate by semicolons just where the comma is the decimal mark.
    if points or (delimiter != ";" and all(_GROUPED.fullmatch(cell) for _, cell in commas)):
        raise ValueError(
            f"line {commas[0][0]}: the comma in {quoted(commas[0][1])} may mark decimals or "
            "thousands; write decimal points, and no separator of thousands"
        )
    return True
