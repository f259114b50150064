"""``restore`` and ``deblur`` on many pictures."""

import io
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import data

import pylops_quat as pq
from pylops_quat.cli import _restore, main

SCENE = data.astronaut()
MODEL = "--psf gaussian:1 --lam 0.01"


def save(*names):
    """Save another picture under each name. Its width tells its results from the others'."""
    for width, name in enumerate(names, 30):
        Path(name).parent.mkdir(exist_ok=True)
        Image.fromarray(SCENE[100:124, 200 : 200 + width]).save(name)


def widths(folder="out"):
    return {path.name: pq.io.read_image(path).shape[1] for path in Path(folder).iterdir()}


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def restore(line):
    return main(["restore", *line.split()])


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("a.png", "b.png", "c.jpg")


def before_each(monkeypatch, action):
    process = _restore.process

    def patched(args, *more, **options):
        action(args.image)
        return process(args, *more, **options)

    monkeypatch.setattr(_restore, "process", patched)


def test_each_result_is_that_of_a_call_of_its_own(capsys):
    assert restore(f"a.png b.png c.jpg {MODEL} -o new/out") == 0
    out, err = capsys.readouterr()
    assert not err and out.splitlines()[3:] == ["3 of 3 saved"]
    assert out.startswith(f"a.png -> {os.path.join('new/out', 'a.png')}: psf 9×9;")
    for name in "a.png", "b.png", "c.jpg":
        assert restore(f"{name} {MODEL} -o one_{name}") == 0
        assert Path("new/out", name).read_bytes() == Path(f"one_{name}").read_bytes()


@pytest.mark.parametrize(
    "line",
    [
        "*.png ?.jpg --psf disk:1 -o out",
        ". --psf disk:1 -o out/",
        "a.png --psf disk:1 -o out b.png ./a.png c.jpg",
        "-o out --psf disk:1 a.png b.png c.jpg",
        "-o out --psf k.npy a.png b.png c.jpg",
        "-o out --psf k.npy none disk:1 a.png b.png c.jpg",
        "-o out --psf disk:1 -- a.png b.png c.jpg",
    ],
)
def test_ways_to_name_the_pictures(line):
    np.save("k.npy", pq.psf.disk(1))
    Path("._a.png").write_bytes(b"attributes")
    assert restore(line) == 0
    assert widths() == {"a.png": 30, "b.png": 31, "c.jpg": 32}


def test_a_second_run_passes_over_the_results_of_the_first():
    for _ in range(2):
        assert restore(f"* {MODEL} -o out") == 0
    assert widths() == {"a.png": 30, "b.png": 31, "c.jpg": 32}


def test_one_picture_may_go_to_a_folder():
    save("[1]/x.png")
    assert restore(f"[1]/*.png {MODEL} -o out/ --compare sheet.jpg") == 0
    assert widths() == {"x.png": 30} and Path("sheet.jpg").is_file()


def test_no_two_results_share_a_name():
    names = "p/x.png", "q/X.PNG", "q/x.gif", "q/x-2.png", "q/x.bmp", "p/\xe9.png", "q/e\u0301.png"
    save(*names)
    assert restore(f"{' '.join(names)} {MODEL} -o out") == 0
    expected = "x.png", "X-3.PNG", "x-4.png", "x-2.png", "x.bmp", "\xe9.png", "e\u0301-2.png"
    assert widths() == {name: width for width, name in enumerate(expected, 30)}
    assert restore(f"q/x.gif q/x.bmp {MODEL} -o q --format tif") == 0
    assert widths("q").items() >= {("x.tif", 32), ("x-2.tif", 34), ("x.bmp", 34)}


def refused(line, message, capsys):
    before = contents()
    assert restore(line) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and message in err
    assert contents() == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a.png b.png --psf none -o .", "also an input"),
        ("a.png c.jpg --psf none -o . --format png", "also an input"),
        ("a.png out/a.png --psf none -o out", "also an input"),
        ("c.jpg --psf none -o . --format png --mask c.png", "also an input"),
        ("a.png b.png --psf none -o out.png", "2 pictures need a folder for -o"),
        ("a.png b.png --psf none -o out --compare c.png", "need a folder for --compare"),
        ("a.png b.png --psf none -o notes", "needs a folder"),
        ("a.png b.png --psf none -o out --format heic", "--format must be one of"),
        ("a.png --psf none -o out.png --format tif", "--format needs a folder"),
        ("a.png b.png --psf none -o out --mask absent.png", "absent.png"),
        ("empty --psf none -o out", "no picture in empty"),
        ("--psf a.png b.png a.png c.jpg -o out", "may be kernels or pictures"),
        ("--psf none none none -o out", "required: IMAGE"),
    ],
)
def test_what_would_spoil_the_whole_run_is_refused_at_once(line, message, capsys):
    Path("empty").mkdir()
    Path("notes").touch()
    refused(line, message, capsys)


@pytest.mark.skipif(os.name != "posix", reason="needs links")
@pytest.mark.parametrize(
    ("link", "source", "message"),
    [
        (os.link, "b.png", "also an input"),
        (os.symlink, "../b.png", "also an input"),
        (os.symlink, "b.png", "both name"),
    ],
)
def test_links_are_seen_through(link, source, message, capsys):
    Path("out").mkdir()
    link(source, "out/a.png")
    refused("a.png b.png --psf none -o out", message, capsys)


def test_a_bad_picture_is_named_and_the_rest_go_on(capsys):
    Path("cut.png").write_bytes(Path("a.png").read_bytes()[:99])
    np.save("nan.npy", np.full((20, 30), np.nan))
    Path("out/b.png").mkdir(parents=True)
    assert restore(f"cut.png *.tif nan.npy b.png c.jpg {MODEL} --maxiter 1 -o out") == 2
    out, err = capsys.readouterr()
    named = [line.split(": ")[1:3] for line in err.splitlines()]
    assert named == [["error", name] for name in ("cut.png", "*.tif", "nan.npy", "b.png")]
    assert err.count("cut.png") == 1
    assert out.endswith("1 of 5 saved, 4 failed, 1 did not converge\n")
    assert sorted(os.listdir("out")) == ["b.png", "c.jpg"]
    assert restore(f"a.png c.jpg {MODEL} --maxiter 1 -o out") == 3


def test_a_fault_in_the_program_costs_one_picture(monkeypatch, capsys):
    before_each(monkeypatch, lambda name: {"b.png": None}[name])
    assert restore(f"a.png b.png {MODEL} -o out") == 1
    assert "Traceback" in capsys.readouterr().err and widths() == {"b.png": 31}


@pytest.mark.filterwarnings("default::UserWarning")
def test_the_same_warning_is_given_for_each_picture_by_name(monkeypatch, capsys):
    before_each(monkeypatch, lambda _: warnings.warn("a doubt", stacklevel=1))
    assert restore(f"a.png b.png {MODEL} -o out") == 0
    lines = capsys.readouterr().err.splitlines()
    assert lines == [f"pylops-quat: warning: {name}.png: a doubt" for name in "ab"]


@pytest.mark.parametrize(("stop", "status"), [(KeyboardInterrupt(), 130), (SystemExit(143), 143)])
def test_a_signal_ends_the_run_and_keeps_what_is_finished(stop, status, monkeypatch, capsys):
    def interrupt(name):
        if name == "b.png":
            raise stop

    before_each(monkeypatch, interrupt)
    assert restore(f"a.png b.png c.jpg {MODEL} -o out") == status
    assert widths() == {"a.png": 30} and "1 of 3 saved" in capsys.readouterr().out


def test_a_terminal_has_one_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    assert restore(f"a.png b.png {MODEL} -o out") == 0
    drawn = [line for line in terminal.getvalue().split("\r") if line.strip()]
    assert all(line.startswith("pictures") for line in drawn)
    assert any("1/2" in line and "b.png" in line for line in drawn)


def test_deblur_saves_a_kernel_and_a_sheet_for_each(capsys):
    line = f"deblur a.png c.jpg {MODEL} --prior qtv --loss squared -o out --compare out"
    assert main([*line.split(), "--save-psf", "k.npy"]) == 2
    assert "need a folder for --save-psf" in capsys.readouterr().err
    assert main([*line.split(), "--save-psf", "kernels"]) == 0
    assert widths().keys() == {"a.png", "a.png.compare.png", "c.jpg", "c.jpg.compare.png"}
    for name in "a.png", "c.jpg":
        np.testing.assert_allclose(np.load(f"kernels/{name}.psf.npy"), pq.psf.gaussian(1), 1e-5)
