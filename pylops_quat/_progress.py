"""The progress bar of all long work."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any


class Progress:
    """Counts work on a tqdm `bar`. Without one it does nothing."""

    def __init__(self, bar: Any = None) -> None:
        self._bar = bar

    def __call__(self, stage: str | None = None, *, amount: float = 1, note: str = "") -> None:
        """Count `amount` more, with a `note` beside it. A new `stage` starts again from zero."""
        if (bar := self._bar) is None:
            return
        if stage is not None and stage != bar.desc:
            bar.set_description_str(stage, refresh=False)
            bar.reset()
        bar.set_postfix_str(note, refresh=False)
        bar.update(amount)

    def say(self, text: str) -> None:
        """Print `text` above the bar."""
        if self._bar is not None:
            self._bar.write(text, file=sys.stderr)


@contextlib.contextmanager
def progress(show: bool | None, stage: str = "starting", **options: Any) -> Iterator[Progress]:
    """Yield a `Progress` that draws on standard error if `show`, or for None on a terminal.

    `options` are tqdm's, such as ``total``, ``unit``, ``delay`` and ``leave``.
    """
    if not (bool(sys.stderr and sys.stderr.isatty()) if show is None else show):
        yield Progress()
        return
    from tqdm.auto import tqdm

    with tqdm(desc=stage, **{"unit": " steps", "leave": False} | options) as bar:
        yield Progress(bar)
