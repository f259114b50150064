"""Which pictures a command line names, and what the result of each is called."""

import argparse
import glob
import itertools
import os
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence

_PICTURE_ENDINGS = (
    *(".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp", ".avif", ".heic", ".heif"),
    *(".bmp", ".gif", ".pbm", ".pgm", ".ppm"),
)
# A blur by name, such as disk:3 but not C:\a.jpg, or a kernel in a format that holds no pictures.
_BLUR = re.compile(r"none|auto|[a-z]{2,}:[-+.,\de ]+|.*\.(txt|csv|tsv|mat|mtx)", re.IGNORECASE)


def is_folder(path: str) -> bool:
    """Tell whether `path` is a folder, or is spelt as one."""
    return path.endswith(("/", os.sep)) or os.path.isdir(os.path.expanduser(path))


def is_picture_file(path: str) -> bool:
    """Tell whether `path` is spelt as the file of one picture."""
    return path.lower().endswith((*_PICTURE_ENDINGS, ".npy")) and not is_folder(path)


def separate_images(args: argparse.Namespace) -> None:
    """Move to ``args.images`` those that came right after the one or three values of ``--psf``.

    argparse gives such an option every word up to the next option.
    """
    words = args.psf
    if not args.images and len(words) > 1:
        if not is_picture_file(args.output):
            count = _blur_count(words)
        else:
            count = len(words) - 1 if len(words) in (2, 4) else len(words)
        args.psf, args.images = words[:count], words[count:]
    if (count := len(args.psf)) not in (1, 3):
        raise ValueError(
            f"--psf takes one blur, or three for red, green and blue, not {count}"
            + ("; put the pictures before it, and give -o a folder" if count > 3 else "")
        )
    if not args.images:
        raise ValueError("the following arguments are required: IMAGE")


def _blur_count(words: Sequence[str]) -> int:
    if any(map(_BLUR.fullmatch, words[1:3])):
        return 3
    endings = {os.path.splitext(word)[1].lower() for word in words[:3]}
    if len(words) > 3 and len(endings) == 1:
        raise ValueError(
            f"{words[1]} and {words[2]} may be kernels or pictures; put the pictures before --psf"
        )
    return 1


def pictures(words: Sequence[str], output: str) -> list[str]:
    """Return the files that `words` stand for, once each. A word may be a pattern or a folder."""
    paths = [path for word in words for path in _matches(word)]
    if len(paths) > 1:  # On a second run, * matches the folder of the first run's results.
        paths = [p for p in paths if os.path.realpath(p) != os.path.realpath(output)] or paths
    found: dict[str, str] = {}
    for path in paths:
        for file in _within(path) if os.path.isdir(path) else [path]:
            folder, name = os.path.split(file)
            found.setdefault(os.path.normcase(os.path.join(os.path.realpath(folder), name)), file)
    if not found:
        raise ValueError(f"there is no picture in {', '.join(paths)}")
    return list(found.values())


def _matches(word: str) -> list[str]:
    """Expand ``~``, ``*`` and ``?``, which the shells of Windows leave to the program."""
    word = os.path.expanduser(word)
    if os.path.lexists(word):
        return [word]
    return sorted(glob.glob(word.replace("[", "[[]"))) or [word]


def _within(folder: str) -> list[str]:
    # Names that start with a dot hold the attributes that macOS adds.
    names = (n for n in os.listdir(folder) if n.lower().endswith(_PICTURE_ENDINGS) and n[0] != ".")
    return [path for name in sorted(names) if not os.path.isdir(path := os.path.join(folder, name))]


def output_names(paths: Sequence[str], endings: Collection[str], ending: str | None) -> list[str]:
    """Return a name for each result, all different even where the case of letters is ignored.

    It is that of the input, with `ending` if one is given, or as PNG if its own is none of
    `endings`. A name that is taken gets a number.
    """
    wanted = []
    for path in paths:
        stem, own = os.path.splitext(os.path.basename(path))
        wanted.append((stem, ending or (own if own.lower() in endings else ".png")))
    reserved, taken, names = {_folded(stem + end) for stem, end in wanted}, set(), []

    def free_names(stem: str, end: str) -> Iterator[str]:
        numbered = (f"{stem}-{number}{end}" for number in itertools.count(2))
        choices = itertools.chain([stem + end], (n for n in numbered if _folded(n) not in reserved))
        return (name for name in choices if _folded(name) not in taken)

    for stem, end in wanted:
        names.append(next(free_names(stem, end)))
        taken.add(_folded(names[-1]))
    return names


def _folded(name: str) -> str:
    """Return `name` as the file systems of Windows, macOS and memory cards compare it."""
    return unicodedata.normalize("NFD", name).casefold()
