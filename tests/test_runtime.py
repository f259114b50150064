"""The package leaves no trace in the process, and survives what the process does to it."""

import contextlib
import ctypes
import os
import shutil
import subprocess
import sys
import textwrap
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pylops_quat as pq
from pylops_quat import _limits
from pylops_quat._loops import blas
from pylops_quat._runtime import threads
from pylops_quat._runtime.pool import Pool


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def python(code, **options):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=200, **options)
    assert run.returncode == 0, run.stderr
    assert "Error" not in run.stderr, run.stderr
    return run.stdout.split()


def solve(callback=None):
    A, b, _ = pq.gallery.convection_diffusion(5)
    assert pq.qgmres(A, b, callback=callback).converged


def in_thread(function):
    results = []
    thread = threading.Thread(target=lambda: results.append(function()))
    thread.start()
    thread.join()
    return results[0]


@pytest.fixture
def three_blas_threads():
    solve()  # NumPy and SciPy each load a BLAS.
    before = max(blas_threads())
    # A limit that is still open would keep other threads from setting theirs.
    in_thread(lambda: threadpool_limits(3, "blas"))
    if blas_threads() != {3}:
        pytest.skip("this BLAS has no setting for the whole process")
    yield
    in_thread(lambda: threadpool_limits(before, "blas"))


@pytest.mark.parametrize("first_is_main", [True, False])
def test_overlapping_solves_leave_blas_as_it_was(three_blas_threads, first_is_main):
    first_began, second_began, first_ended = (threading.Event() for _ in range(3))

    def first():
        solve(lambda _: (first_began.set(), second_began.wait(60)))
        first_ended.set()

    def second():
        first_began.wait(60)
        solve(lambda _: (second_began.set(), first_ended.wait(60)))

    here, there = (first, second) if first_is_main else (second, first)
    thread = threading.Thread(target=there, daemon=True)
    thread.start()
    here()
    thread.join()
    assert blas_threads() == {3}


def test_a_worker_can_limit_blas_after_a_solve(three_blas_threads):
    def limited():
        with threadpool_limits(2):
            return blas_threads()

    solve()
    assert in_thread(limited) == {2}
    assert blas_threads() == {3}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_during_a_solve_is_not_limited(three_blas_threads):
    seen = []

    def fork(state):
        if not seen:
            if not (child := os.fork()):
                os._exit(min(blas_threads()))
            seen.append(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))

    solve(fork)
    assert seen == [3]


class BlasOfEachThread(threading.local):
    """A library and its controller. As in MKL, each thread has a setting of its own."""

    num_threads = 4
    lib_controllers = property(lambda self: [self])

    def set_num_threads(self, count):
        self.num_threads = count

    @contextlib.contextmanager
    def limit(self, limits):
        before, self.num_threads = self.num_threads, limits
        yield
        self.num_threads = before


@pytest.mark.parametrize("callers", [4, 1])
def test_the_pool_has_the_limit_where_each_thread_has_a_setting(monkeypatch, callers):
    library, meeting = BlasOfEachThread(), threading.Barrier(3)
    library.num_threads = callers
    monkeypatch.setattr(threads, "_blas", lambda: library)
    monkeypatch.setattr(threads, "_pool", Pool())
    monkeypatch.setattr(threads, "_threads", 3)

    def setting(start, stop):
        meeting.wait(60)
        return library.num_threads

    assert threads.run(setting, 3, 2**40) == [callers, 4, 4]
    with threads.serial_blas():
        assert threads.run(setting, 3, 2**40) == [1, 1, 1]
    assert library.num_threads == callers


@pytest.mark.parametrize("integer", [ctypes.c_int32, ctypes.c_int64])
def test_gemm_is_given_sizes_that_a_blas_of_either_width_can_read(integer):
    sizes = []

    @ctypes.CFUNCTYPE(None, *[ctypes.POINTER(integer)] * 13)
    def gemm(*arguments):
        sizes.extend(arguments[at][0] for at in (2, 3, 4, 7, 9, 12))

    address = ctypes.cast(gemm, ctypes.c_void_p).value
    blas._multiply(address, (3, 8, 20), *np.zeros((3, 40, 4)))
    assert sizes == [20, 3, 8, 20, 8, 20]


def test_loops_compile_where_numba_is_disabled(tmp_path):
    code = """
        import numba, numpy as np
        from pylops_quat._runtime import jit, simd

        def first_four(x):
            y = np.zeros(16)
            y[:4] = x[:4]
            return simd.total(simd.load(y, 0, simd.zero(y)))

        print(jit.compiled(first_four)(np.arange(9.0)), numba.njit(first_four) is first_four)
    """
    (script := tmp_path / "script.py").write_text(textwrap.dedent(code))
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = f"import runpy; runpy.run_path({str(script)!r})"
    assert python(run, env=env) == ["6.0", "True"]


def test_a_solve_may_outlive_the_main_thread():
    code = """
        import threading
        import pylops_quat as pq
        from pylops_quat._runtime import threads

        threads._BYTES_PER_THREAD, threads._threads = 1000, 2

        def late():
            threading.main_thread().join()
            A, b, _ = pq.gallery.convection_diffusion(20)
            print(pq.qgmres(A, b).converged)

        pq.qgmres
        threading.Thread(target=late).start()
    """
    assert python(code) == ["True"]


def test_work_may_be_shared_from_within_shared_work(monkeypatch):
    monkeypatch.setattr(threads, "_threads", 3)

    def inner(start, stop):
        return sum(range(start, stop))

    def outer(start, stop):
        return sum(threads.run(inner, 100, 2**40))

    assert threads.run(outer, 3, 2**40) == [4950] * 3


def test_an_error_is_raised_once_the_other_threads_have_finished():
    began, finished = threading.Event(), []

    def fail():
        began.wait(60)
        raise KeyError("first")

    def slow():
        began.set()
        time.sleep(0.05)
        finished.append(True)

    with pytest.raises(KeyError, match="first"):
        Pool().gather([fail, slow])
    assert finished


def test_threads_inherit_numpys_error_state():
    meeting = threading.Barrier(2)

    def state():
        meeting.wait(60)
        return np.geterr()["divide"]

    with np.errstate(divide="ignore"):
        assert Pool().gather([state, state]) == ["ignore", "ignore"]


def test_the_cache_follows_the_sources_and_survives_damage(tmp_path):
    package = tmp_path / "pylops_quat"
    shutil.copytree(Path(pq.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    callee = package / "_loops" / "callee.py"
    source = "from .._runtime.jit import compiled\n{}\n@compiled\ndef f():\n    return {}\n"
    callee.write_text(source.format("", 1))
    callee.with_stem("caller").write_text(source.format("from .callee import f as g", "g()"))
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def result_and_hits():
        code = "from pylops_quat._loops.caller import f; print(f(), f.stats.cache_hits.total())"
        return python(code, cwd=tmp_path, env=env)

    assert result_and_hits() == ["1", "0"]
    assert result_and_hits() == ["1", "1"]
    callee.write_text(source.format("", 22))
    assert result_and_hits() == ["22", "0"]

    blocked, empty = sorted(package.rglob("call*.nbc"))
    empty.write_bytes(b"")
    blocked.unlink()
    blocked.mkdir()  # Not even root can write to this.
    assert result_and_hits() == ["22", "0"]
    assert result_and_hits() == ["22", "1"]


SLURM = "system.slice/slurmstepd.scope/job_7"


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 5000}),
        (
            f"0::/{SLURM}/step_0",
            {f"{SLURM}/memory.max": 5000, f"{SLURM}/step_0/memory.max": "max"},
        ),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/",
            {
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "memory/slurm/job_7/memory.limit_in_bytes": 5000,
                "memory/other/memory.limit_in_bytes": 1,
            },
        ),
        ("4:memory:/docker/0123", {"memory/memory.limit_in_bytes": 5000}),
    ],
    ids=["v2", "nested v2", "nested v1", "v1 container"],
)
def test_the_tightest_cgroup_limit_is_found(tmp_path, membership, files):
    files = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
    for name, value in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    assert min(_limits._cgroup_limits(tmp_path)) == 5000


def test_memory_is_limited_without_the_interfaces_of_unix(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "resource", None)
    assert not list(_limits._cgroup_limits(tmp_path))
    with pytest.raises(MemoryError, match="a petabyte needs"):
        _limits.require_memory(1e15, "a petabyte")
