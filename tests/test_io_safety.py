"""Atomic output, and the limits on what is read."""

import errno
import gzip
import io
import os
import signal
import struct
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image

import pylops_quat as pq
from pylops_quat.cli import main
from pylops_quat.io._vector import VECTOR_FORMATS
from pylops_quat.io.streams._atomic import atomic

BANNER = b"%%MatrixMarket matrix coordinate real general\n"

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and signals")

WRITERS = {
    "x.mtx": lambda path: pq.io.write_vector(path, np.ones((2, 4))),
    "A.mtx": lambda path: pq.io.write_matrix_market(path, np.eye(2)),
    "p.png": lambda path: pq.io.write_image(path, np.ones((2, 3))),
}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
@pytest.mark.parametrize("older", [False, True])
def test_failure_leaves_the_folder_as_it_was(tmp_path, monkeypatch, name, step, error, older):
    def fail(*_):
        raise error

    if older:
        (tmp_path / name).write_bytes(b"older")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(type(error)):
        WRITERS[name](tmp_path / name)
    assert contents(tmp_path) == ({name: b"older"} if older else {})


@posix
@pytest.mark.parametrize("suffix", VECTOR_FORMATS)
@pytest.mark.parametrize("n", [100, 5000])
def test_write_that_the_system_cuts_short_names_the_file(rng, tmp_path, suffix, n):
    import resource

    x, path = rng.random((n, 4)), tmp_path / f"x{suffix}"
    pq.io.write_vector(path, x[:1])
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match=f"too large.*x{suffix}"):
            pq.io.write_vector(path, x)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == before


def test_four_parts_are_replaced_together_or_not(tmp_path, monkeypatch):
    paths, replace = [tmp_path / f"A{c}.mtx" for c in range(4)], os.replace

    def interrupt_the_third(source, target):
        if target.name == "A2.mtx":
            raise KeyboardInterrupt
        replace(source, target)

    paths[0].write_bytes(b"older")
    monkeypatch.setattr(os, "replace", interrupt_the_third)
    with pytest.raises(KeyboardInterrupt):
        pq.io.write_matrix_market(paths, np.eye(2))
    assert contents(tmp_path) == {"A0.mtx": b"older"}


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signal_in_the_middle_of_writing(tmp_path, monkeypatch, number):
    def save_half(file, *_, **__):
        file.write(b"half")
        signal.raise_signal(number)

    WRITERS["A.mtx"](tmp_path / "A.mtx")
    (tmp_path / "x.npy").write_bytes(b"older")
    before, handler = contents(tmp_path), signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(np, "save", save_half)
    status = main(["solve", str(tmp_path / "A.mtx"), "-o", str(tmp_path / "x.npy")])
    signal.signal(signal.SIGINT, handler)
    assert status == 128 + number and contents(tmp_path) == before


@posix
def test_links_and_permissions_survive(tmp_path):
    (target := tmp_path / "target").write_bytes(b"older")
    target.chmod(0o600)
    (link := tmp_path / "link").symlink_to(target)
    with atomic(link) as (file,):
        file.write(b"newer")
    assert link.is_symlink() and target.read_bytes() == b"newer"
    assert target.stat().st_mode & 0o777 == 0o600


@posix
def test_a_pipe_or_a_folder_is_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.npy")
    with pytest.raises(ValueError, match="must be a regular file"):
        pq.io.write_vector(pipe, np.ones(4))
    with pytest.raises(IsADirectoryError):
        pq.io.write_vector(tmp_path, np.ones(4))


@pytest.mark.parametrize(
    ("limit", "read", "content"),
    [
        ("max_rows", "read_matrix_market", BANNER + b"6 1 0\n"),
        ("max_entries", "read_matrix_market", BANNER + b"1 1 6\n" + b"1 1 1\n" * 6),
        ("max_bytes", "read_vector", gzip.compress(b"1 2 3\n", mtime=0)),
        ("max_pixels", "read_image", b"P5 3 2 255\n123456"),
    ],
)
def test_limits_can_be_adjusted(monkeypatch, limit, read, content):
    monkeypatch.setattr(pq.limits, limit, 5)
    with pytest.raises(ValueError, match=f"above the limit of 5; raise pq.limits.{limit}"):
        getattr(pq.io, read)(io.BytesIO(content))
    monkeypatch.setattr(pq.limits, limit, 6)
    assert getattr(pq.io, read)(io.BytesIO(content)) is not None


def test_limits_come_from_the_environment(monkeypatch):
    from pylops_quat._limits import _from_environment

    monkeypatch.setenv("PYLOPS_QUAT_MAX_PIXELS", "1e9")
    assert _from_environment().max_pixels == 10**9
    monkeypatch.setenv("PYLOPS_QUAT_MAX_PIXELS", "many")
    with pytest.raises(ValueError, match="PYLOPS_QUAT_MAX_PIXELS must be a positive number"):
        _from_environment()


def save_boasting_files(folder):
    """Write small files that claim or unpack to far more than fits. Each name tells its reader."""
    npy, png, tiff = io.BytesIO(), io.BytesIO(), io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 4)}
    np.lib.format.write_array_header_1_0(npy, header)
    Image.new("RGB", (1, 1)).save(png, "PNG")
    ihdr = b"IHDR" + struct.pack(">IIBBxxx", 10**6, 10**6, 8, 2)
    tifffile.imwrite(tiff, np.zeros((1, 1), np.uint8), metadata=None)
    tiff.seek(0)
    with tifffile.TiffFile(tiff) as file:
        for tag in ("ImageWidth", "ImageLength"):
            file.pages[0].tags[tag].overwrite(10**6)
    blanks = gzip.compress(b"\n" * 2**24) * 200
    files = {
        "matrix_market.entries": BANNER + b"9 9 1000000000000\n1 1 1\n",
        "matrix_market.rows": BANNER + b"1000000000000 1000000000000 1\n1 1 1\n",
        "matrix_market.rows-within-limit": BANNER + b"400000000 400000000 1\n1 1 1\n",
        "matrix_market.entries-within-limit": BANNER + b"9 9 4000000000\n1 1 1\n",
        "matrix_market.array": BANNER.replace(b"coordinate", b"array") + b"1000000 1000000\n1\n",
        "matrix_market.blanks": gzip.compress(BANNER + b"1 1 1\n") + blanks,
        "vector.blanks": blanks,
        "vector.npy": npy.getvalue(),
        "vector.mtx": BANNER + b"400000000 4 0\n",
        "vector.mat": struct.pack("<5i", 0, 2 * 10**9, 4, 0, 2) + b"b\0" + bytes(32),
        "image.png": png.getvalue()[:12]
        + ihdr
        + zlib.crc32(ihdr).to_bytes(4)
        + png.getvalue()[33:],
        "image.tif": tiff.getvalue(),
        "image.pgm": b"P5 1000000 1000000 255\n1",
    }
    for name, content in files.items():
        (folder / name).write_bytes(content)
    with zipfile.ZipFile(folder / "kernel.npz", "w") as archive:
        archive.writestr("k.npy", npy.getvalue())


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's caps")
def test_boasting_files_are_refused_under_caps_on_memory_and_time(tmp_path):
    script = """if True:
        import os, resource
        import pylops_quat as pq

        readers = {name: getattr(pq.io, name) for name in dir(pq.io)}
        mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (mapped + 2**30,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
        for name in os.listdir():
            try:
                readers["read_" + name.split(".")[0]](name)
            except (ValueError, MemoryError) as error:
                print(error)
    """
    save_boasting_files(tmp_path)
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=250
    )
    assert done.returncode == 0, done.stderr
    messages = dict(line.split(": ", 1) for line in done.stdout.splitlines())
    assert set(messages) == set(os.listdir(tmp_path))
    # An older SciPy fails on the MATLAB file before it tells the size.
    causes = "above the limit", "is available", "hold only", "cannot be read as a .mat file"
    assert not [message for message in messages.values() if not any(c in message for c in causes)]
