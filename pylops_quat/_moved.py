"""Modules that released pickles name, and that have moved since.

Importing such a name gives a module that forwards to the new one.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: Old and new names below the package. A folder that is gone needs a row too.
MOVED = {
    "_kernels": "_loops",
    "_kernels.basis": "_loops.basis",
}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        if package != __package__ or name not in MOVED:
            return None
        return ModuleSpec(fullname, self, loader_state=f"{package}.{MOVED[name]}", is_package=True)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        new = importlib.import_module(module.__spec__.loader_state)
        vars(module)["__getattr__"] = lambda name: getattr(new, name)


def install() -> None:
    """Let the old names be imported."""
    sys.meta_path.append(_Forwarder())
