"""The process that `metis.py` starts. It imports as little as it can, so as to start quickly."""

import array
import importlib
import sys
from importlib.machinery import PathFinder

# One pass of refinement in place of ten saves a quarter of the time, for 2 to 6% more fill.
_PASSES = 1


def _by_extension(indptr: memoryview, indices: memoryview) -> list[int]:
    """Call the compiled part of pymetis alone. Its package takes several times as long to load."""
    sys.modules["pymetis"] = package = type(sys)("pymetis")
    try:
        package.__path__ = PathFinder.find_spec("pymetis").submodule_search_locations  # type: ignore
        extension = importlib.import_module("pymetis._internal")
    finally:
        del sys.modules["pymetis"]
    options = extension.Options()
    options._set(extension.options_indices.NITER, _PASSES)  # noqa: SLF001
    return list(extension.edge_nd(indptr, indices, None, options)[0])


def _by_package(indptr: memoryview, indices: memoryview) -> list[int]:
    pymetis = importlib.import_module("pymetis")
    graph, options = pymetis.CSRAdjacency(indptr, indices), pymetis.Options(niter=_PASSES)
    return list(pymetis.nested_dissection(graph, options=options)[0])


def _main() -> None:
    size, sys.path[:] = int(sys.argv[1]), sys.argv[2:]
    data = memoryview(sys.stdin.buffer.read())
    graph = data[:size].cast("q"), data[size:].cast("q")
    try:
        order = _by_extension(*graph)
    except (ImportError, AttributeError, TypeError):  # The extension is private, and may change.
        order = _by_package(*graph)
    sys.stdout.buffer.write(array.array("q", order))


if __name__ == "__main__":
    _main()
