"""Keeps compiled kernels on disk, under a digest of all that went into them.

Numba's own cache looks only at the kernel's file, so it goes on running old code after a change to a helper or a
constant in another. It also fails on a damaged file, and on Windows it tries a denied folder almost for ever.
"""

import dis
import hashlib
import os
import pickle
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from enum import EnumMeta
from functools import cache
from glob import escape
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, config, serialize, types
from numba.core.runtime import rtsys
from numba.misc.appdirs import user_cache_dir

# What comes from these is known by its name and their versions.
_LIBRARIES = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}
_VERSIONS = (numba.__version__, llvmlite.__version__, np.__version__)
_PYTHON = f"py{sys.version_info.major}{sys.version_info.minor}"
_UNUSED_SECONDS = 30 * 86400


class KernelCache(caching.NullCache):
    """One file for each signature and processor. Whatever goes wrong with it, the kernel is compiled afresh."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self._source = Path(kernel.py_func.__code__.co_filename).absolute()
        self._name = f"{self._source.stem}.{kernel.py_func.__qualname__}".replace("<locals>", "locals")

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Machine code needs only the runtime. `context.refresh()` would load the whole compiler, which is slow.
        rtsys.initialize(context)
        for folder in self._folders():
            with suppress(Exception):
                file = folder / self._file_name(signature, context.codegen())
                checksum, _, data = file.read_bytes().partition(b"\n")
                # Damaged machine code would crash the process, or worse, run.
                if checksum.decode() == _hash(data):
                    with suppress(OSError):
                        os.utime(file)
                    return compiler.CompileResult._rebuild(context, *pickle.loads(data))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals or result.lifted:  # it holds addresses in this process
            return
        for folder in self._folders():
            with suppress(Exception):
                file, data = folder / self._file_name(signature, result.codegen), serialize.dumps(result._reduce())
                folder.mkdir(parents=True, exist_ok=True)
                draft = folder / f"{secrets.token_hex(6)}.kernel"
                try:
                    draft.write_bytes(_hash(data).encode() + b"\n" + data)
                    os.replace(draft, file)
                finally:
                    draft.unlink(missing_ok=True)
                self._clear_stale(file)
                return

    def _folders(self) -> list[Path]:
        """The places that Numba itself would use, best first."""
        if not os.path.isfile(self._source):
            return []
        own = f"{self._source.parent.name}_{_hash(os.fsencode(self._source.parent))}"
        if config.CACHE_DIR:  # type: ignore[attr-defined]
            return [Path(config.CACHE_DIR, own)]  # type: ignore[attr-defined]
        return [self._source.parent / "__pycache__", Path(user_cache_dir("numba", appauthor=False), own)]

    def _file_name(self, signature: Any, codegen: Any) -> str:
        code = _hash(repr((_VERSIONS, _described(self._kernel, {}))).encode())
        variant = (_described(tuple(signature), {}), codegen.magic_tuple(), config.BOUNDSCHECK)  # type: ignore[attr-defined]
        return f"{self._name}-{code}.{_PYTHON}.{_hash(repr(variant).encode())}.kernel"

    def _clear_stale(self, fresh: Path) -> None:
        """Delete this kernel's older code, with Numba's own files of it, and any kernel that has long lain unused."""
        current = fresh.name.rsplit(".", 2)[0]
        for file in fresh.parent.glob(f"{escape(self._name)}-*.{_PYTHON}.*"):
            with suppress(OSError):
                if not file.name.startswith(current):
                    file.unlink()
        for file in fresh.parent.glob("*.kernel"):
            with suppress(OSError):
                if time.time() - file.stat().st_mtime > _UNUSED_SECONDS:
                    file.unlink()


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _described(value: Any, seen: dict[FunctionType, int]) -> Any:
    """All that the compiler can see of a value, as plain data that is the same in every process."""
    if hasattr(value, "py_func"):  # a kernel or a helper
        return _described(value.targetoptions, seen), _described(value.py_func, seen)
    if hasattr(value, "_defn"):  # an intrinsic
        return _described(value._defn, seen)
    if isinstance(value, FunctionType) and not _is_library(value.__module__):
        return _function(value, seen)
    if isinstance(value, np.ndarray | np.generic):
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, types.BaseTuple):  # the type of an argument, whose name leaves out the order of its fields
        return _described((getattr(value, "instance_class", None), *value.types), seen)  # type: ignore[attr-defined]
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", None), [_described(item, seen) for item in value]
    if isinstance(value, dict):
        return [(key, _described(value[key], seen)) for key in sorted(value, key=repr)]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, EnumMeta):
        return repr(value.__members__)
    if isinstance(value, type) and hasattr(value, "_fields"):
        return repr(value), value._fields, _described(getattr(value, "_field_defaults", None), seen)
    if isinstance(value, ModuleType | FunctionType):
        return getattr(value, "__module__", None), value.__name__
    return repr(value)


def _function(function: FunctionType, seen: dict[FunctionType, int]) -> Any:
    if function in seen:
        return seen[function]
    seen[function] = len(seen)
    instructions, names = _read(function.__code__)
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    used = [_look_up(function.__globals__, name) for name in names]
    return instructions, _described((function.__defaults__, function.__kwdefaults__, cells, used), seen)


def _look_up(scope: dict[str, Any], dotted_name: tuple[str, ...]) -> Any:
    value = scope.get(dotted_name[0])
    for attribute in dotted_name[1:]:
        if isinstance(value, ModuleType) and not _is_library(value.__name__):
            value = getattr(value, attribute, None)
    return value


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


@cache
def _read(code: CodeType) -> tuple[str, list[tuple[str, ...]]]:
    """A digest of the instructions, which leave out comments and line numbers, and the globals that they name."""
    steps = list(_steps(code))
    names: list[tuple[str, ...]] = []
    dotted = False
    for operation, argument in steps:
        if operation == "LOAD_GLOBAL":
            names.append((argument,))
            dotted = True
        elif dotted and operation in ("LOAD_ATTR", "LOAD_METHOD"):
            names[-1] += (argument,)
        elif operation != "EXTENDED_ARG":
            dotted = False
    return _hash(repr(steps).encode()), list(dict.fromkeys(names))


def _steps(code: CodeType) -> Iterator[tuple[str, Any]]:
    yield "arguments", code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _steps(step.argval)
        else:
            yield step.opname, _described(step.argval, {}) if isinstance(step.argval, frozenset) else step.argval
