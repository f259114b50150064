"""Dense quaternion test matrices of LAPACK's kinds, made and checked without the package."""

import numpy as np

from reference import LEFT, complex_adjoint

KINDS = [
    "random", "graded", "geometric", "clustered", "repeated", "deficient", "real", "complex",
    "disguised real", "disguised complex", "ones", "zero", "sparse", "large", "small",
]  # fmt: skip


def times(*factors):
    """The product of matrices in float64, by sixteen real ones each."""
    A = factors[0].astype(float)
    for B in factors[1:]:
        A = sum((A[..., p] @ B.reshape(len(B), 4 * B.shape[1])).reshape(len(A), B.shape[1], 4)
                @ LEFT[p].T for p in range(4))  # fmt: skip
    return A


def star(A):
    return A.swapaxes(-2, -3) * np.array([1, -1, -1, -1], A.dtype)


def lift(z):
    """A real or complex array as quaternions."""
    return np.stack([np.real(z), np.imag(z), 0 * np.real(z), 0 * np.real(z)], axis=-1).astype(float)


def adjoint(A):
    return complex_adjoint(np.moveaxis(A, -1, 0))


def unitary(rng, n):
    """The polar factor of a random matrix, which keeps the form of a complex adjoint."""
    U, _, Vh = np.linalg.svd(adjoint(rng.standard_normal((n, n, 4))))
    X, Y = np.hsplit((U @ Vh)[:n], 2)
    Q = np.stack([X.real, X.imag, Y.real, Y.imag], axis=-1)
    return 1.5 * Q - 0.5 * times(Q, star(Q), Q)


def matrix(kind, rng, m, n=None, dtype=np.float64, hermitian=False):
    n = m if n is None else n
    k, A, single = min(m, n), rng.standard_normal((m, n, 4)), dtype == np.float32
    eps, extreme = float(np.finfo(dtype).eps), 1e15 if single else 1e150
    spectra = {
        "geometric": np.geomspace(1, eps, k),
        "clustered": 1 + 10 * eps * rng.random(k),
        "repeated": rng.integers(1, 4, k) * rng.choice([-1, 1], k),
        "deficient": np.arange(k) < k // 2,
    }
    if kind in spectra or kind.startswith("disguised"):
        U = unitary(rng, m)
        V = U if m == n and (hermitian or kind not in spectra) else unitary(rng, n)
        if kind in spectra:
            A = lift(np.eye(m, k) * spectra[kind] @ np.eye(k, n))
        else:
            A = matrix(kind.split()[1], rng, m, n)
        A = times(U, A, star(V))
    else:
        A = {
            "random": A,
            "graded": A * np.outer(np.geomspace(1, eps, m), np.geomspace(1, eps, n))[..., None],
            "real": A * [1, 0, 0, 0],
            "complex": A * [1, 1, 0, 0],
            "ones": np.ones_like(A),
            "zero": 0 * A,
            "sparse": A * (rng.random((m, n, 1)) < 2 / n),
            "large": A * extreme,
            "small": A / extreme,
        }[kind]
    return ((A + star(A)) / 2 if hermitian else A).astype(dtype)


def assert_small(difference, like, n, factor=8):
    """Check that no part exceeds ``factor n eps`` times the largest part of `like`."""
    bound = factor * max(n, 4) * float(np.finfo(like.dtype).eps) * float(abs(like).max(initial=0))
    error = abs(difference).max(initial=0)
    assert error <= bound, f"{error:.2g} exceeds {bound:.2g} at order {n}"


def assert_orthonormal_columns(Q):
    identity = lift(np.eye(Q.shape[1])).astype(Q.dtype)
    assert_small(times(star(Q), Q) - identity, identity, len(Q), 4)


def assert_upper(A, diagonal=0):
    assert not A[np.tri(*A.shape[:2], diagonal - 1, bool)].any()
