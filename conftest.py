"""Set-up that the tests and the docstring examples share."""

import importlib.util
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import pylops_quat as pq

# Importing these would start MPI in the process that runs the tests.
collect_ignore = ["pylops_quat/distributed", "tests/mpi"]
collect_ignore_glob = ["*/_mpi.py"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace: dict[str, object]) -> None:
    doctest_namespace.update(np=np, pq=pq)


@pytest.fixture
def rng() -> np.random.Generator:
    return np.random.default_rng(0)


@pytest.fixture
def three_threads(monkeypatch: pytest.MonkeyPatch) -> None:
    """Shares even small work among three threads."""
    monkeypatch.setattr("pylops_quat._runtime.threads._threads", 3)
    monkeypatch.setattr("pylops_quat._runtime.threads._BYTES_PER_THREAD", 2**14)


@pytest.fixture(scope="session")
def shared_data() -> Path:
    """Public matrices and pictures that are not part of the project."""
    folder = Path(__file__).resolve().parent.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("no folder of public data beside the checkout")
    return folder


@pytest.fixture(scope="session")
def mpiexec() -> Callable[..., subprocess.CompletedProcess[str]]:
    """``mpiexec(ranks, *arguments)`` runs Python on this machine's loopback, under a time-out."""
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if launcher is None or not all(map(importlib.util.find_spec, ["mpi4py", "pylops_mpi"])):
        pytest.skip("MPI is not installed")
    settings = {
        "PYTHONPATH": os.pathsep.join(map(str, [root := Path(__file__).parent, root / "tests"])),
        "MPIEXEC_TIMEOUT": "240",
        # For MPICH, and then for Open MPI.
        "HYDRA_IFACE": "lo" if sys.platform == "linux" else "lo0",
        "UCX_TLS": "self,sm",
        "FI_PROVIDER": "shm",
        "OMPI_MCA_btl": "self,sm",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }

    def launch(ranks: int, *arguments: object) -> subprocess.CompletedProcess[str]:
        command = [launcher, "-n", str(ranks), sys.executable, *map(str, arguments)]
        env = os.environ | settings
        return subprocess.run(command, env=env, capture_output=True, text=True, timeout=250)

    return launch
