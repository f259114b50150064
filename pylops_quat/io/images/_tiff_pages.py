"""Which of the pages of a TIFF file are its picture, and which are thumbnails, masks or a stack."""

import math
from collections.abc import Iterator
from typing import Any

import tifffile
from tifffile import PHOTOMETRIC

from ..streams._formats import RAW_REFUSAL
from ..streams._source import decoding


def find_picture(tiff: tifffile.TiffFile, doubts: list[str]) -> Any:
    """Return the series of pages that holds the full picture. Add what is unsure to `doubts`."""
    with decoding("a TIFF"):
        pages = list(_walk(tiff.pages, set()))
    if any(map(_is_raw, pages)):
        raise ValueError(RAW_REFUSAL)
    with decoding("a TIFF"):
        full = [page for page in pages if not (page.keyframe.is_reduced or page.keyframe.is_mask)]
        largest = max(full or pages, key=lambda page: math.prod(_sides(page)))
        series = _series_of(tiff, largest)
        others = [page for page in full if not _is_smaller_copy(page, largest)]
    if len(others) > len(series):
        raise ValueError(f"it holds a stack of {len(others)} pages, not a single picture")
    if not full:
        doubts.append("it holds only a reduced copy of a picture, such as a thumbnail")
    elif len(others) < len(full):
        doubts.append("its largest page is read, and the others are taken for thumbnails")
    return series


def _walk(pages: Any, seen: set[int]) -> Iterator[Any]:
    """Yield the pages and their subdirectories, in which cameras keep the full picture."""
    for page in pages:
        if page.offset in seen:
            return
        seen.add(page.offset)
        if page.keyframe.shape:
            yield page
        if page.subifds and page is page.keyframe:
            yield from _walk(page.pages, seen)


def _is_raw(page: Any) -> bool:
    keyframe = page.keyframe
    sensor = keyframe.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
    return sensor or "CFAPattern" in keyframe.tags


def _series_of(tiff: tifffile.TiffFile, page: Any) -> Any:
    """Return the series that starts at `page`. It may go on with a page for each channel."""
    found = (series for series in tiff.series if series.keyframe.offset == page.offset)
    return next(found, None) or tifffile.TiffPageSeries([page], page.shape, page.dtype, page.axes)


def _is_smaller_copy(page: Any, original: Any) -> bool:
    """Tell whether `page` has the proportions of `original`, at half its size or less."""
    (rows, columns), (full_rows, full_columns) = _sides(page), _sides(original)
    alike = abs(rows * full_columns - columns * full_rows) <= max(full_rows, full_columns)
    return alike and 2 * rows <= full_rows + 1 and rows < full_rows


def _sides(page: Any) -> tuple[int, int]:
    return page.keyframe.imagelength, page.keyframe.imagewidth
