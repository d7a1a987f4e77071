"""The decorator that compiles every hot loop of the distribution."""

import functools
import hashlib
import json
import logging
import numbers
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.core.dispatcher import Dispatcher

_log = logging.getLogger("cellfair")
_LIBRARIES = {"numba", "llvmlite", "numpy", "scipy", "xarray", "pandas", *sys.stdlib_module_names}
_kernels: set[Dispatcher] = set()


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile with numba: cached on disk, free of the GIL, and dividing by zero as numpy does.

    Numba's cache watches only the file of the function itself, though it compiles in the constants, kernels,
    intrinsics and overloads of other files. The name under which a kernel is cached therefore carries a
    digest of all those that its module has imported.
    """
    if function is None:
        return lambda inner: kernel(inner, **options)
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    state = hashlib.sha256(json.dumps(options, default=sorted).encode())
    for part in _compiled_in(function.__globals__, {function.__module__}):
        state.update(part)
    function.__qualname__ += "_" + state.hexdigest()[:8]
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable, so compile in every process
        compiled = numba.njit(**options)(function)
    _kernels.add(compiled)
    return compiled


def _compiled_in(names: Mapping[str, Any], seen: set[str]) -> Iterator[bytes]:
    """The constants among a module's names, and the source of each module that gives it compiled code."""
    for name, value in sorted(names.items()):
        if name.startswith("__"):
            continue
        if (constant := _as_constant(value)) is not None:
            yield name.encode() + constant
            continue
        home = _home(value)
        if home in seen or home not in sys.modules or home.partition(".")[0] in _LIBRARIES:
            continue
        seen.add(home)
        if source := _compiled_source(sys.modules[home]):
            yield source
        if source or isinstance(value, ModuleType):  # a kernel may read `module.CONSTANT`
            yield from _compiled_in(vars(sys.modules[home]), seen)


def _as_constant(value: Any) -> bytes | None:
    if isinstance(value, numbers.Number | np.generic | str | bytes | np.dtype):
        return repr(value).encode()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"{value.dtype}{value.shape}".encode() + value.tobytes()
    if isinstance(value, tuple):
        return b"(" + b",".join(_as_constant(entry) or b"" for entry in value) + b")"
    return None


def _home(value: Any) -> str:
    """The name of a module, or of that in which a function, intrinsic or class was defined."""
    return value.__name__ if isinstance(value, ModuleType) else str(getattr(value, "__module__", ""))


@functools.cache
def _compiled_source(module: ModuleType) -> bytes:
    """The module's source if it defines compiled code, so that edits of plain Python cost no compilation."""
    uses_numba = any(
        value is kernel or _home(value).partition(".")[0] == "numba" for value in vars(module).values()
    )
    path = Path(getattr(module, "__file__", None) or "")
    return path.read_bytes() if uses_numba and module.__name__ != __name__ and path.is_file() else b""


class _Announcer(event.Listener):
    """Says, once in a process, why nothing seems to happen."""

    said = False

    def on_start(self, event: Any) -> None:
        if not self.said and event.data["dispatcher"] in _kernels:
            self.said = True
            _log.warning("Compiling numerical kernels; later runs reuse them.")

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
