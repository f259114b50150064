"""``restore`` and ``deblur`` on one picture, or on many, of which some may fail."""

import argparse
import os
import traceback
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from .._progress import progress
from . import _names as names
from ._common import (
    BAD_INPUT,
    FAULT,
    NOT_CONVERGED,
    REFUSALS,
    complain,
    describe,
    print_fields,
    require_inputs_kept,
)


class Output(NamedTuple):
    """The `formats` of an option's file. In a folder, its name is the result's and `ending`."""

    formats: Collection[str]
    ending: str = ""


class Report(NamedTuple):
    """What became of a picture."""

    converged: bool
    fields: Mapping[str, object]


#: It takes the arguments for one picture: with ``image``, ``show``, and a file for each output.
Work = Callable[[argparse.Namespace], Report]

_BRIEF = ("psf", "noise", "status", "time", "restored")


def for_each_picture(args: argparse.Namespace, work: Work, outputs: Mapping[str, Output]) -> int:
    """Do the `work`, and return the exit status. `outputs` are the options that name one."""
    outputs = {name: each for name, each in outputs.items() if getattr(args, name) is not None}
    paths = names.pictures(args.images, os.path.expanduser(args.output))
    if names.is_picture_file(args.output) and len(paths) > 1:
        raise ValueError(f"{len(paths)} pictures need a folder for -o, not the file {args.output}")
    if len(paths) > 1 or names.is_folder(args.output):
        return _run_all(_plan(args, paths, outputs), work, outputs)
    if args.format is not None:
        raise ValueError("--format needs a folder for -o; a file's own ending gives its format")
    job = _job(args, image=paths[0], show=None)
    _require_separate([job], outputs)
    _require_writable(job, outputs)
    report = work(job)
    print_fields(report.fields)
    return 0 if report.converged else NOT_CONVERGED


def _job(args: argparse.Namespace, **changes: object) -> argparse.Namespace:
    return argparse.Namespace(**vars(args) | changes)


def _plan(
    args: argparse.Namespace, paths: Sequence[str], outputs: Mapping[str, Output]
) -> list[argparse.Namespace]:
    """Return the arguments for each picture. Refuse what would spoil all, and make the folders."""
    from ..io import read_image

    formats, ending = outputs["output"].formats, args.format and "." + args.format.lstrip(".")
    if ending is not None and ending.lower() not in formats:
        raise ValueError(f"--format must be one of {', '.join(formats)}, not {args.format!r}")
    folders = {}
    for name, output in outputs.items():
        path = os.path.expanduser(getattr(args, name))
        if path.lower().endswith(tuple(output.formats)) and not names.is_folder(path):
            if len(paths) > 1:
                raise ValueError(
                    f"{len(paths)} pictures need a folder for {_flag(name)}, not {path}"
                )
        elif not path or os.path.isfile(path):
            raise ValueError(f"{_flag(name)} needs a folder, but {path!r} is none")
        else:
            folders[name] = path
    jobs = []
    for path, result in zip(paths, names.output_names(paths, formats, ending), strict=True):
        files = {
            n: os.path.join(folder, result + outputs[n].ending) for n, folder in folders.items()
        }
        jobs.append(_job(args, image=path, show=False, **files))
    _require_separate(jobs, outputs)
    with warnings.catch_warnings(action="ignore"):  # They are given when the files are used.
        for path in filter(None, [args.mask, args.channel_mask, args.reference]):
            read_image(path)
    for folder in folders.values():
        os.makedirs(folder, exist_ok=True)
    return jobs


def _require_separate(jobs: Sequence[argparse.Namespace], outputs: Collection[str]) -> None:
    """Refuse an output that is an input, or another output, be it through a link."""
    args = jobs[0]
    inputs = [*(job.image for job in jobs), args.mask, args.channel_mask, args.reference, *args.psf]
    files = [(name, getattr(job, name)) for job in jobs for name in outputs]
    require_inputs_kept(inputs, (path for _, path in files))
    seen: dict[str, tuple[str, str]] = {}
    for name, path in files:
        if (real := os.path.normcase(os.path.realpath(os.path.expanduser(path)))) in seen:
            earlier, twin = seen[real]
            both = (
                f"{_flag(earlier)} and {_flag(name)}" if earlier != name else f"{twin} and {path}"
            )
            raise ValueError(f"{both} both name {path if earlier != name else real}")
        seen[real] = name, path


def _require_writable(job: argparse.Namespace, outputs: Mapping[str, Output]) -> None:
    from ..io.streams._atomic import require_writable

    for name, output in outputs.items():
        require_writable(getattr(job, name), output.formats)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _run_all(jobs: Sequence[argparse.Namespace], work: Work, outputs: Mapping[str, Output]) -> int:
    from tqdm import tqdm

    def checked(job: argparse.Namespace) -> Report:
        _require_writable(job, outputs)
        return work(job)

    statuses: list[int] = []
    try:
        every_time = {"miniters": 0, "mininterval": 0}
        with progress(None, "pictures", total=len(jobs), unit="file", **every_time) as bar:
            for job in jobs:
                bar(amount=0, note=os.path.basename(job.image))
                status, line, remarks = _attempt(job, checked)
                statuses.append(status)
                with tqdm.external_write_mode():
                    for remark in remarks:
                        complain(remark)
                    if line:
                        print(line, flush=True)
                bar()
    finally:
        failed = statuses.count(FAULT) + statuses.count(BAD_INPUT)
        counts = {"failed": failed, "did not converge": statuses.count(NOT_CONVERGED)}
        details = "".join(f", {count} {what}" for what, count in counts.items() if count)
        print(f"{len(statuses) - failed} of {len(jobs)} saved{details}")
    return min(filter(None, statuses), default=0)  # The lower, the graver.


def _attempt(job: argparse.Namespace, work: Work) -> tuple[int, str, list[str]]:
    """Return a picture's exit status, a line for its result, and its warnings and error."""

    def about(kind: str, message: object) -> str:
        return f"{kind}: {job.image}: {str(message).removeprefix(f'{job.image}: ')}"

    line, errors = "", []
    with warnings.catch_warnings(record=True) as caught:
        try:
            report = work(job)
        except Exception as error:
            status = BAD_INPUT if isinstance(error, REFUSALS) else FAULT
            errors.append(about("error", describe(error)))
            if status == FAULT:
                traceback.print_exc()
        else:
            status = 0 if report.converged else NOT_CONVERGED
            fields = (f"{name} {report.fields[name]}" for name in _BRIEF if name in report.fields)
            line = f"{job.image} -> {job.output}: {'; '.join(fields)}"
    return status, line, [*(about("warning", each.message) for each in caught), *errors]
