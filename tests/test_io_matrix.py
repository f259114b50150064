"""Matrices in Matrix Market files."""

import bz2
import gzip
import io
import lzma
import tarfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import pylops_quat as pq
from pylops_quat.io import read_matrix_market, write_matrix_market
from pylops_quat.io.matrices import _market_entries

from command import save_parts
from reference import random_parts

BANNER = "%%MatrixMarket matrix coordinate real general\n"
PLAIN = BANNER + "% café\n2 3 3\n1 1 1.5\n2 1 -2.5e+02\n2 3 4\n"
VALUES = [[1.5, 0, 0], [-250, 0, 4]]


@pytest.fixture(params=["word by word", "by SciPy"])
def _both_parsers(request, monkeypatch):
    if request.param == "by SciPy":
        monkeypatch.setattr(_market_entries, "_SMALL_BLOCK", 1)


both_parsers = pytest.mark.usefixtures("_both_parsers")


def dense(Op):
    return np.array([sp.coo_array(part).toarray() for part in Op.parts])


def read(source):
    """The complex matrix in a text, in bytes, or in whatever the reader takes."""
    source = source.encode() if isinstance(source, str) else source
    parts = dense(read_matrix_market(io.BytesIO(source) if isinstance(source, bytes) else source))
    assert not parts[2:].any()
    return (parts[0] + 1j * parts[1]).tolist()


def tar_gz(members):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        for name, text in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(text.encode())
            archive.addfile(info, io.BytesIO(text.encode()))
    return file.getvalue()


@both_parsers
@pytest.mark.parametrize(
    ("kind", "lines", "expected"),
    [
        ("matrix coordinate integer general", "2 2 2|1 2 -3|2 1 7", [[0, -3], [7, 0]]),
        ("matrix coordinate pattern general", "2 2 2|1 2|2 2", [[0, 1], [0, 1]]),
        ("matrix coordinate complex general", "1 2 1|1 2 3 -4", [[0, 3 - 4j]]),
        ("matrix coordinate real general", "1 2 3|1 2 3|1 1 1|1 2 .5", [[1, 3.5]]),
        ("matrix coordinate real general", "1 2 0", [[0, 0]]),
        ("matrix coordinate real symmetric", "2 2 2|1 1 5|2 1 3", [[5, 3], [3, 0]]),
        ("matrix coordinate real symmetric", "2 2 2|1 1 5|1 2 3", [[5, 3], [3, 0]]),
        ("matrix coordinate pattern symmetric", "2 2 2|1 1|2 1", [[1, 1], [1, 0]]),
        ("matrix coordinate real skew-symmetric", "2 2 1|2 1 3", [[0, -3], [3, 0]]),
        ("matrix coordinate complex symmetric", "2 2 1|2 1 0 3", [[0, 3j], [3j, 0]]),
        ("matrix coordinate complex hermitian", "2 2 2|1 1 1 0|2 1 0 3", [[1, -3j], [3j, 0]]),
        ("matrix array real general", "2 3|1|2|3|4|5|6", [[1, 3, 5], [2, 4, 6]]),
        ("matrix array integer symmetric", "3 3|1|2|3|4|5|6", [[1, 2, 3], [2, 4, 5], [3, 5, 6]]),
        ("matrix array real skew-symmetric", "3 3|1|2|3", [[0, -1, -2], [1, 0, -3], [2, 3, 0]]),
        ("matrix array complex hermitian", "2 2|1 0|2 3|4 0", [[1, 2 - 3j], [2 + 3j, 4]]),
        ("vector array real general", "2|1|2", [[1], [2]]),
        ("vector coordinate complex general", "3 2|3 1 2|3 1 0", [[0], [0], [2 + 2j]]),
    ],
)
def test_every_kind(kind, lines, expected):
    assert read("\n".join([f"%%MatrixMarket {kind}", *lines.split("|"), ""])) == expected


ORDINARY = {
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "no last newline": PLAIN.rstrip(),
    "blank lines": "\n" + PLAIN.replace("\n", "\n \n\n"),
    "tabs and indents": PLAIN.replace(" ", "\t").replace("\n", " \n  "),
    "upper case": PLAIN.upper(),
    "lower case": PLAIN.lower(),
    "Fortran D": PLAIN.replace("e+02", "D+02").replace("1.5", "15.d-1"),
    "Fortran without a letter": PLAIN.replace("e+02", "+002"),
    "plus sign": PLAIN.replace("1.5", "+1.5"),
    "comment among entries": PLAIN.replace("1.5\n", "1.5\n% 9 9 9\n"),
    **{e: PLAIN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1")},
    **{m.__name__: m.compress(PLAIN.encode()) for m in (gzip, bz2, lzma)},
    "SuiteSparse": tar_gz({"m/m_b.mtx": BANNER + "2 1 0", "m/m.mtx": PLAIN, "m/README.txt": "?"}),
}


@both_parsers
@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_forms_read_as_the_clean_one(name):
    assert read(ORDINARY[name]) == VALUES


def test_right_hand_side_in_a_suitesparse_archive():
    archive = tar_gz({"m/m.mtx": PLAIN, "m/m_b.mtx": BANNER + "2 1 1\n2 1 7"})
    assert pq.io.read_vector(io.BytesIO(archive)).tolist() == [[0, 0, 0, 0], [7, 0, 0, 0]]


def test_paths_and_handles(tmp_path):
    (path := tmp_path / "ä b.mtx").write_bytes(PLAIN.encode("latin-1"))
    (packed := tmp_path / "a.gz").write_bytes(ORDINARY["gzip"])
    assert dense(read_matrix_market(str(path)))[0].tolist() == VALUES
    assert read(path) == read(io.StringIO(PLAIN)) == VALUES
    for opener, name in ((open, path), (gzip.open, packed)):
        for mode in ("rb", "rt"):
            with opener(name, mode) as file:
                assert read(file) == VALUES and not file.closed


@both_parsers
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.5", "1,5", "line 4: '1,5' is not a number; write a decimal point"),
        ("1.5", "1.5x", "line 4: '1.5x' is not a number"),
        ("1.5", "1.5.2", "line 4: '1.5.2' is not a number"),
        ("1.5", "1.5 2", "line 4: .* has 4 numbers"),
        ("1.5", "", "line 4: .* has 2 numbers"),
        ("1.5", "nan", "line 4: 'nan' is NaN"),
        ("1.5", "1e999", "line 4: '1e999' is NaN, infinite or too large"),
        ("2 3 4", "3 3 4", "line 6: the row index 3 is out of range"),
        ("2 3 4", "2 0 4", "line 6: the column index 0 is out of range"),
        ("2 3 4", "2 4294967297 4", "line 6: the column index 4294967297 is out of range"),
        ("2 3 4", "2 1.5 4", "line 6: the column index 1.5"),
        ("2 3 3", "2 3 4", "it declares 4 entries, but ends after 3"),
        ("2 3 3", "2 3 2", "it has more entries than the 2"),
        ("2 3 3", "2 3", "line 3: expected the size"),
        ("2 3 3", "0 3 3", "it is 0×3"),
        ("general", "symmetric", "it is declared symmetric, but 2×3 is not square"),
        ("real", "quaternion", "the banner has 'quaternion'"),
        (BANNER, "", "not a Matrix Market file"),
        (PLAIN, BANNER, "the file ends before"),
        (PLAIN, "", "the file is empty"),
    ],
)
def test_errors_name_the_file_and_the_cause(tmp_path, old, new, message):
    (path := tmp_path / "bad.mtx").write_bytes(PLAIN.replace(old, new).encode())
    with pytest.raises(ValueError, match=f"bad.mtx: {message}"):
        read(path)


def test_symmetric_file_with_both_triangles_is_not_doubled():
    with pytest.raises(ValueError, match=r"lists both \(2, 1\) and \(1, 2\)"):
        read(BANNER.replace("general", "symmetric") + "2 2 2\n1 2 3\n2 1 3\n")


@pytest.mark.parametrize("name", ["gzip", "bz2", "lzma", "SuiteSparse"])
def test_damaged_archive_is_refused_or_read_right(name):
    data = ORDINARY[name]
    for position in range(0, len(data), 3):
        flipped = data[:position] + bytes([data[position] ^ 16]) + data[position + 1 :]
        for damaged in (data[:position], flipped):
            try:
                assert read(damaged) == VALUES
            except ValueError as error:
                assert str(error).startswith("<file>: ")


def test_large_file_across_blocks(rng):
    matrix = sp.random_array((300, 200), density=0.1, rng=rng)
    scipy.io.mmwrite(file := io.BytesIO(), matrix)
    text = file.getvalue().replace(b"\n", b"\r\n")
    assert read(text) == matrix.toarray().tolist()
    with pytest.raises(ValueError, match=f"line {len(text.splitlines())}: .* is not a number"):
        read(text.rstrip() + b",5")


def test_four_parts_and_order(rng, tmp_path):
    parts = [rng.standard_normal((n, n)) for n in (3, 5, 4, 3)]
    paths = save_parts(tmp_path, parts)
    np.testing.assert_array_equal(
        dense(read_matrix_market(*paths, order=2)), [part[:2, :2] for part in parts]
    )
    assert dense(read_matrix_market(None, None, paths[2], None))[2].tolist() == parts[2].tolist()
    with pytest.raises(ValueError, match=r"A1.mtx\) is 5×5 but A0 .* is 3×3; pass order"):
        read_matrix_market(*paths)
    with pytest.raises(ValueError, match="one file, or four"):
        read_matrix_market(*paths[:2])
    with pytest.raises(ValueError, match="each of four parts must be real"):
        read_matrix_market(*save_parts(tmp_path, [1j * np.eye(2)] * 4))


@given(
    array_shapes(min_dims=2, max_dims=2).flatmap(
        lambda shape: arrays(float, (4, *shape), elements=st.floats(-1e308, 1e308))
    )
)
def test_round_trip(parts):
    files = [io.BytesIO() for _ in parts]
    write_matrix_market(files, pq.QMatrixMult(*map(sp.csr_array, parts)))
    again = read_matrix_market(*(io.BytesIO(file.getvalue()) for file in files))
    np.testing.assert_array_equal(dense(again), parts)


@pytest.mark.parametrize("suffix", [".mtx", ".mtx.gz", ".mtx.bz2"])
def test_scipy_reads_what_is_written(rng, tmp_path, suffix):
    parts = [part.astype(np.float32) for part in random_parts(rng, 4, 3)]
    write_matrix_market(path := tmp_path / f"A{suffix}", pq.QMatrixMult(*parts[:2]))
    np.testing.assert_array_equal(
        scipy.io.mmread(path, spmatrix=False).toarray(), parts[0] + 1j * parts[1]
    )
    with pytest.raises(ValueError, match="needs four paths"):
        write_matrix_market(path, pq.QMatrixMult(*parts))


def test_public_files_agree_with_scipy(shared_data):
    paths = [*(shared_data / "mm_format").rglob("*.mtx*"), *(shared_data / "matrices").iterdir()]
    assert len(paths) > 80
    for path in paths:
        if path.parent.name == "long_double":
            with pytest.raises(ValueError, match="too large for float64"):
                read_matrix_market(path)
        elif path.name.startswith("vector"):  # SciPy reads neither these nor the next.
            assert read_matrix_market(path).qshape == (4, 1)
        elif path.name != "windows_newlines.mtx":
            real, imaginary = map(sp.csr_array, read_matrix_market(path).parts[:2])
            assert (
                real + 1j * imaginary != sp.csr_array(scipy.io.mmread(path, spmatrix=False))
            ).nnz == 0, path
