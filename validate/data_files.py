"""Notes the data files that a formula opens, so that its report can name what a rerun needs."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

_CODE = (".py", ".pyc", ".so", ".pyd", ".nbi", ".nbc")
_OF_LIBRARIES = {"site-packages", "dist-packages", "__pycache__", ".cache"}
_OF_THE_SYSTEM = ("/dev", "/etc", "/proc", "/sys", "/usr", os.path.dirname(os.__file__))

_opened: ContextVar[set[str] | None] = ContextVar("opened", default=None)


@contextmanager
def noting_reads(paths: set[str]) -> Iterator[None]:
    """Add the files that Python opens for reading in this block. A compiled library may open others unseen."""
    _listen()
    token = _opened.set(paths)
    try:
        yield
    finally:
        _opened.reset(token)


def data_files(paths: set[str]) -> list[Path]:
    """Those that are neither code nor part of a library or of the system."""
    return [
        file
        for file in map(Path, sorted(paths))
        if file.suffix not in _CODE
        and not _OF_LIBRARIES.intersection(file.parts)
        and not any(map(file.is_relative_to, _OF_THE_SYSTEM))
        and os.path.isfile(file)
    ]


@cache
def _listen() -> None:
    """Once, since a hook cannot be taken off again."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and (paths := _opened.get()) is not None and not arguments[2] & os.O_WRONLY:
            with suppress(TypeError, OSError):  # an open descriptor has no path
                paths.add(os.path.abspath(os.fsdecode(arguments[0])))

    sys.addaudithook(hook)
