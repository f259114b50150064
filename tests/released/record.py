"""Record a release for `test_released.py`: its interface, and files that it wrote.

Run it with that release and MPI installed: ``python tests/released/record.py tests/released/vN``.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import pylops
import scipy.sparse as sp

import pylops_quat as pq
from pylops_quat.cli import main


def public_objects(names):
    for name in names:
        value = getattr(pq, name)
        if inspect.ismodule(value):
            yield from ((f"{name}.{each}", getattr(value, each)) for each in value.__all__)
        else:
            yield name, value


def arguments(function):
    """Each parameter with its default, and marked if it can be given by keyword only."""
    return [
        "keyword " * (p.kind is p.KEYWORD_ONLY) + str(p.replace(annotation=p.empty))
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def members(kind):
    """The public methods, properties and fields that the package gives a class."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("pylops_quat")]
    names = {name for base in ours for name in vars(base)}
    names |= getattr(kind, "__dataclass_fields__", {}).keys()
    return [name for name in names if not name.startswith("_")]


def interface(names):
    """Map the public objects under `names`, and their members, to their arguments or to None."""
    found = {}
    for name, value in public_objects(names):
        found[name] = arguments(value) if callable(value) else None
        kind = value if inspect.isclass(value) else type(value)
        for member in members(kind):
            method = getattr(kind, member, None)
            found[f"{name}.{member}"] = arguments(method) if callable(method) else None
    return dict(sorted(found.items()))


def flags(*command):
    """The options that a command's help lists, each with the choices that it offers."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main([*command, "--help"]) == 0
    found = set()
    for line in re.findall(r"^  (-\S.*?)(?:  |$)", output.getvalue(), re.M):
        choices = re.search(r"{(.*?)}", line)
        for flag in re.findall(r"(?:^|, )(-[\w-]+)", line):
            found |= {
                flag,
                *(f"{flag} {each}" for each in (choices[1].split(",") if choices else ())),
            }
    return sorted(found)


def operators(rng):
    parts = [sp.csr_array(rng.normal(size=(6, 6)) * (rng.random((6, 6)) < 0.4)) for _ in range(4)]
    A = pq.QMatrixMult(parts[0] + 6 * sp.eye_array(6), *parts[1:])
    D, G = pq.QDiagonal(rng.normal(size=(6, 4))), pq.QGradient((2, 3))
    T = pq.QToeplitz(rng.normal(size=(6, 4)))
    found = {
        "sparse": A,
        "dense": pq.QMatrixMult(*rng.normal(size=(4, 3, 5))),
        "float32": pq.QMatrixMult(*parts, dtype=np.float32),
        "diagonal": D,
        "real diagonal": pq.QDiagonal(pq.from_parts(rng.normal(size=6))),
        "lifted matrix": pq.QLift(parts[1]),
        "lifted operator": pq.QLift(pylops.FirstDerivative(6)),
        "difference": pq.QDifference((3, 4), 1),
        "gradient": G,
        "toeplitz": T,
        "quaternion blur": pq.QBlur((5, 7), rng.normal(size=(3, 2, 4))),
        "wide blur": pq.QBlur((24, 20), rng.random((19, 17)), "valid", dtype=np.float32),
        "adjoint": A.H,
        "composed": 2 * A.H @ D @ A - T,
        "stack": pylops.VStack([A, D]),
        "circulant": pq.preconditioners.circulant(T),
        "threshold superlu": pq.preconditioners.superlu(A, 1e-12),
    }
    for boundary in "zero", "reflect", "wrap", "valid":
        found[f"{boundary} blur"] = pq.QBlur((6, 7), pq.psf.gaussian(0.5), boundary)
    for name in "jacobi", "sgs", "ssor", "ilu0", "superlu":
        found[name] = getattr(pq.preconditioners, name)(A)
    mesh, graph = pq.gallery.bumpy_sphere(1), pq.gallery.pose_graph(12)
    found["dirac"] = pq.QDirac(*mesh)
    found["graph gradient"] = pq.QGraphGradient(graph.edges, graph.rotations)
    found["cholesky"] = pq.preconditioners.cholesky(A.H @ A)
    found["float32 cholesky"] = pq.preconditioners.cholesky(
        found["float32"].H @ found["float32"] + D.H @ D
    )
    found["dense cholesky"] = pq.preconditioners.cholesky(found["dense"] @ found["dense"].H)
    return found


def fields(result):
    return {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}


def write_pickles(folder, rng):
    """Store each object as bytes, beside plain values that say what it must hold or do."""
    stored = {}
    for name, Op in operators(rng).items():
        fresh = pickle.dumps(Op, 4)
        x, y = (rng.normal(size=n).astype(np.float32) for n in Op.shape[::-1])
        expected = {"x": x, "y": y, "forward": Op.matvec(x), "adjoint": Op.rmatvec(y)}
        expected["attributes"] = [key for key in vars(Op) if not key.startswith("_")]
        stored[name] = fresh, expected
        if len(used := pickle.dumps(Op, 4)) > len(fresh) + 50:  # It has cached something.
            stored[f"{name}, used"] = used, expected
    A, b, _ = pq.gallery.convection_diffusion(3)
    results = {
        "solve": pq.solve(A, b),
        "unconverged": pq.qgmres(A, b, maxiter=1),
        "qtv_fqgmres": pq.qtv_fqgmres(A, b, 0.1, dims=3),
        "restore": pq.restore(rng.random((9, 12, 3)), "gaussian:0.5", lam=0.01),
        "deblur": pq.deblur(rng.random((20, 24, 3)), "gaussian:0.5"),
    }
    for name, contents in [
        ("operators", stored),
        ("results", {name: (pickle.dumps(r, 4), fields(r)) for name, r in results.items()}),
    ]:
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(contents, 4))


def write_files(folder, rng):
    values = {"x": rng.normal(size=(5, 4)), "A": rng.normal(size=(4, 3, 5))}
    values["image"] = rng.integers(256, size=(5, 7, 3)) / 255
    np.savez(folder / "values.npz", **values)
    for suffix in "npy", "csv", "tsv", "txt", "mat", "mtx", "mtx.gz":
        pq.io.write_vector(folder / f"x.{suffix}", values["x"])
    for suffix in "png", "tif", "npy":
        pq.io.write_image(folder / f"image.{suffix}", values["image"])
    A = pq.QMatrixMult(*map(sp.csr_array, values["A"]))
    pq.io.write_matrix_market([folder / f"A{part}.mtx" for part in range(4)], A)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    commands = {name: flags(name) for name in ("demo", "restore", "deblur", "solve", "reproduce")}
    for name, mapping in ("interface", interface(pq.__all__)), ("flags", {"": flags()} | commands):
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in mapping.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    write_pickles(folder, np.random.default_rng(0))
    write_files(folder, np.random.default_rng(1))
