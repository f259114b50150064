"""Programs written against a release keep working, and what it stored still opens.

Each folder of `released` holds what `released/record.py` recorded. `v1` is commit 7a0ccae,
and `v2` is c4e8081.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from skimage.util import img_as_float

import pylops_quat as pq

from reference import dense_counterpart, relative_error
from released import record

RELEASES = sorted(Path(__file__).parent.glob("released/v*"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def recorded(release, name):
    content = (release / name).read_bytes()
    return json.loads(content) if name.endswith(".json") else pickle.loads(content)


def accepts(new, old):
    """Tell whether every call that fits the parameters `old` means the same with `new`."""
    positional = [each for each in old if not each.startswith(("keyword ", "**"))]
    new, old = ([each.removeprefix("keyword ") for each in side] for side in (new, old))
    names = [each.split("=")[0] for each in new]
    kept = all(each in new or each in names for each in old)  # A parameter may gain a default.
    optional = all("=" in each or "*" in each for each in set(new) - set(old))
    in_order = [each.split("=")[0] for each in positional] == names[: len(positional)]
    return kept and optional and in_order


def broken(release, today, *, distributed):
    return {
        name: today.get(name, "missing")
        for name, old in recorded(release, "interface.json").items()
        if name.startswith("distributed") == distributed
        and (name not in today or (old is not None and not accepts(today[name], old)))
    }


def test_names_and_arguments_stay(release):
    names = {name.split(".")[0] for name in recorded(release, "interface.json")}
    assert not broken(release, record.interface(names - {"distributed"}), distributed=False)


def test_the_names_and_arguments_for_mpi_stay(release, mpiexec):
    code = "import json, released.record as r; print(json.dumps(r.interface(['distributed'])))"
    run = mpiexec(1, "-c", code)
    assert run.returncode == 0, run.stderr
    assert not broken(release, json.loads(run.stdout), distributed=True)


def test_flags_stay(release):
    for command, flags in recorded(release, "flags.json").items():
        assert not set(flags) - set(record.flags(*command.split())), command


def test_pickled_operators_act_as_they_did(release):
    for name, (stored, expected) in recorded(release, "operators.pickle").items():
        Op = pickle.loads(stored)
        assert relative_error(Op.matvec(expected["x"]), expected["forward"]) < 1e-5, name
        assert relative_error(Op.rmatvec(expected["y"]), expected["adjoint"]) < 1e-5, name
        assert not [each for each in expected["attributes"] if not hasattr(Op, each)], name
        if Op.shape[1] < 200:
            matrix = pq.real_counterpart(Op)
            assert relative_error(matrix @ expected["x"], expected["forward"]) < 1e-5, name


def test_pickled_operators_serve_the_solvers(release):
    stored = recorded(release, "operators.pickle")
    A, b = pickle.loads(stored["sparse"][0]), stored["sparse"][1]["y"].astype(float)
    x = np.linalg.solve(A.todense(), b)
    for name in "jacobi", "sgs", "ssor", "ilu0", "superlu", "threshold superlu":
        result = pq.solve(A, b, M=pickle.loads(stored[name][0]), rtol=1e-10)
        assert relative_error(result.x, x) < 1e-8, name
    for name in "sparse", "composed", "toeplitz":
        Op = pickle.loads(stored[name][0])
        assert relative_error(Op @ pq.solve(Op, b, rtol=1e-10).x, b) < 1e-9, name


def test_pickled_results_are_whole(release):
    for name, (stored, expected) in recorded(release, "results.pickle").items():
        result = pickle.loads(stored)
        assert isinstance(
            result, pq.RestoreResult if name in ("restore", "deblur") else pq.SolveResult
        )
        today = record.fields(result)  # A field that came later needs a value too.
        np.testing.assert_equal({field: today[field] for field in expected}, expected)
        assert expected["status"] in repr(result)


@pytest.mark.filterwarnings("error")
def test_written_files_read_back(release):
    values = np.load(release / "values.npz")
    for path in release.glob("x.*"):
        np.testing.assert_array_equal(pq.io.read_vector(path), values["x"], path.name)
    for path in release.glob("image.*"):
        image = img_as_float(pq.io.read_image(path))
        assert relative_error(image, values["image"]) < 1e-6, path.name
    A = pq.io.read_matrix_market(*sorted(release.glob("A?.mtx")))
    np.testing.assert_array_equal(A.todense(), dense_counterpart(values["A"]))
