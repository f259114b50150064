"""Compiled loops on disk.

Numba's own cache notices a change only in the file that defines a function, though the code of the
functions that it calls is compiled into it. It also raises on a file that it cannot read or write.
"""

import ast
import contextlib
import functools
import hashlib
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps


class CachedDispatcher(CPUDispatcher):
    """A function that Numba compiles on first use, unless a `LoopCache` has the code."""

    def __init__(self, function: Callable[..., Any], *args: Any, **options: Any) -> None:
        super().__init__(function, *args, **options)
        # Raised if neither the installation nor the home folder can be written to.
        with contextlib.suppress(RuntimeError, OSError):
            self._cache = LoopCache(function)

    def compile(self, sig: Any) -> Any:
        """Compile in spite of ``NUMBA_DISABLE_JIT``, since intrinsics cannot be interpreted."""
        with global_compiler_lock:
            disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
            try:
                return super().compile(sig)
            finally:
                numba.config.DISABLE_JIT = disabled


class LoopCache(NullCache):
    """One file for each signature of a function, which starts with a digest of the sources.

    A file that is stale or unusable costs a compilation. Without an index to share, processes that
    compile at the same time cannot mix up each other's entries.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._format = CompileResultCacheImpl(function)
        self._digest = _digest(Path(function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled code, or None."""
        context.refresh()
        with contextlib.suppress(Exception):
            content = self._path(signature, context.codegen()).read_bytes()
            if content.startswith(self._digest):
                return self._format.rebuild(context, pickle.loads(content[len(self._digest) :]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the compiled code, if the file can be written."""
        if not self._format.check_cachable(compiled):
            return
        path = self._path(signature, compiled.codegen)
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        with contextlib.suppress(OSError):
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(self._digest + dumps(self._format.reduce(compiled)))
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path:
        constants = [cell.cell_contents for cell in self._function.__closure__ or ()]
        key = f"{signature} {codegen.magic_tuple()}".encode() + dumps(constants)
        name = f"{self._format.filename_base}.{hashlib.sha256(key).hexdigest()[:16]}.nbc"
        return Path(self._format.locator.get_cache_path(), name)


@functools.cache
def _digest(file: Path) -> bytes:
    """Return a digest of Numba's version, of `file`, and of what it imports from the package."""
    source = file.read_bytes()
    digest = hashlib.sha256(numba.__version__.encode() + source)
    # Any other module can give a loop constants, but no code.
    if file.parent.name == "_runtime" or "loops" in file.parent.name + file.stem:
        for imported in _relative_imports(file, source):
            digest.update(_digest(imported))
    return digest.digest()


def _relative_imports(file: Path, source: bytes) -> list[Path]:
    candidates = []
    for node in ast.parse(source).body:
        if isinstance(node, ast.ImportFrom) and node.level:
            module = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            candidates += [module, *(module / alias.name for alias in node.names)]
    return [path for each in candidates if (path := each.with_suffix(".py")).is_file()]
