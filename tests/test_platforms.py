"""What is required on each platform, and METIS, which some lack and which meddles with signals."""

import os
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from packaging.requirements import Requirement

from pylops_quat._factorization import metis, ordering
from pylops_quat._factorization.analysis import analyse_graph

needs_metis = pytest.mark.skipif(not metis.is_available(), reason="needs pymetis")


def cube(side):
    path = sp.eye_array(side, k=1)
    return ordering.Graph.from_pattern(sp.csr_array(sp.kronsum(sp.kronsum(path, path), path) != 0))


@pytest.mark.parametrize(
    ("platform", "machine", "has_metis", "has_new_numba"),
    [
        ("linux", "x86_64", True, True),
        ("linux", "aarch64", False, True),
        ("win32", "AMD64", False, True),
        ("darwin", "arm64", True, True),
        ("darwin", "x86_64", True, False),
    ],
)
def test_only_what_has_a_wheel_is_required(platform, machine, has_metis, has_new_numba):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    where = {"sys_platform": platform, "platform_machine": machine, "python_version": "3.12"}
    needs = map(Requirement, project["dependencies"])
    needs = [each for each in needs if not each.marker or each.marker.evaluate(where)]
    assert any(each.name == "pymetis" for each in needs) == has_metis
    assert all("0.63" in each.specifier for each in needs if each.name == "numba") == has_new_numba


@pytest.mark.filterwarnings("error")
def test_minimum_degree_serves_without_metis(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    monkeypatch.setattr(metis, "is_available", metis.is_available.__wrapped__)
    monkeypatch.delattr(metis, "order")
    assert sorted(analyse_graph(cube(6), np.inf, effort=1e9).tree.order) == [*range(216)]


def test_minimum_degree_serves_if_metis_fails(monkeypatch):
    graph = cube(5)
    expected = ordering.minimum_degree(graph)
    with (
        monkeypatch.context() as patch,
        pytest.warns(UserWarning, match="METIS failed .*No module"),
    ):
        patch.setattr(sys, "path", [])
        order = ordering.nested_dissection(graph)
    np.testing.assert_array_equal(order, expected)


@needs_metis
def test_the_order_is_that_of_metis():
    import pymetis

    graph = cube(7)
    adjacency = pymetis.CSRAdjacency(*(array.tolist() for array in graph))
    expected, _ = pymetis.nested_dissection(adjacency, options=pymetis.Options(niter=1))
    np.testing.assert_array_equal(ordering.nested_dissection(graph), expected)


@needs_metis
@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_sigterm_reaches_the_programs_handler_while_a_thread_runs_metis():
    code = """if True:
        import signal, threading
        from test_platforms import cube, ordering

        graph, caught, orders = cube(25), [], []
        signal.signal(signal.SIGTERM, lambda *_: caught.append(True))
        thread = threading.Thread(target=lambda: orders.append(ordering.nested_dissection(graph)))
        print(flush=True)
        thread.start()
        thread.join()
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        assert caught and sorted(orders[0]) == [*range(25**3)]
    """
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, env=env) as child:
        child.stdout.readline()
        for _ in range(6000):
            child.send_signal(signal.SIGTERM)
            try:
                child.wait(0.02)
                break
            except subprocess.TimeoutExpired:
                pass
    assert child.returncode == 0
