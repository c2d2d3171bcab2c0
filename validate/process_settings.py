"""The settings of the whole process that a formula may change: they hold while it runs, and no longer."""

import decimal
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from functools import partial
from typing import Any

import numpy as np

from ruinlab.render.style import CHANGING_SETTINGS


class FormulaSettings:
    """One formula's changes. A precision or a folder that its file sets on loading holds again for each call."""

    def __init__(self) -> None:
        self._changes: dict[str, Any] = {}

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Standard output is for results, and a caller's warning filter must not turn a right value into a failure."""
        with CHANGING_SETTINGS, ExitStack() as stack:
            stack.enter_context(redirect_stdout(sys.stderr))
            stack.enter_context(redirect_stderr(sys.stderr))
            stack.enter_context(np.errstate(all="ignore"))
            stack.enter_context(np.printoptions())
            stack.callback(_restore_matplotlib, _matplotlib_settings())
            stack.callback(_refill, warnings.filters, list(warnings.filters))
            warnings.simplefilter("ignore")
            for name, (read, write) in _settings().items():
                stack.callback(self._put_back, name, read, write, read())
                if name in self._changes:
                    write(self._changes[name])
            yield

    def _put_back(self, name: str, read: Callable[[], Any], write: Callable[[Any], Any], before: Any) -> None:
        self._changes.pop(name, None)
        if (now := read()) != before:
            self._changes[name] = now
            write(before)


class _Checks:
    """Libraries save and restore the warning filters with no lock, so checks that overlap may restore each other's.

    The first check to start notes the filters, and the last to end puts them back.
    """

    def __init__(self) -> None:
        self._lock, self._running = threading.Lock(), 0

    @contextmanager
    def keeping_warning_filters(self) -> Iterator[None]:
        with self._lock:
            if not self._running:
                self._filters, self._entries = warnings.filters, list(warnings.filters)
            self._running += 1
        try:
            yield
        finally:
            with self._lock:
                self._running -= 1
                if not self._running:
                    warnings.filters = self._filters
                    _refill(self._filters, self._entries)


keeping_warning_filters = _Checks().keeping_warning_filters


def _refill(filters: Any, entries: list[Any]) -> None:
    """In place, since another thread may be holding this list to put it back later."""
    filters[:] = entries
    # Leaving this block makes Python forget which warnings it has ignored.
    with warnings.catch_warnings():
        pass


def _settings() -> dict[str, tuple[Callable[[], Any], Callable[[Any], Any]]]:
    """How to read and to write each setting on which a formula's values may depend."""
    import mpmath

    def attribute(owner: Any, name: str) -> tuple[Callable[[], Any], Callable[[Any], Any]]:
        return partial(getattr, owner, name), partial(setattr, owner, name)

    return {
        "working folder": (_working_folder, lambda folder: os.chdir(folder or ".")),
        "environment": (os.environ.copy, _set_environment),
        "recursion limit": (sys.getrecursionlimit, sys.setrecursionlimit),
        "mpmath's precision": attribute(mpmath.mp, "prec"),
        "mpmath's printing": attribute(mpmath.mp, "pretty"),
        "mpmath's precision for intervals": attribute(mpmath.iv, "prec"),
        "decimal's precision": (lambda: decimal.getcontext().prec, lambda n: setattr(decimal.getcontext(), "prec", n)),
    }


def _working_folder() -> str | None:
    try:
        return os.getcwd()
    except FileNotFoundError:
        return None


def _set_environment(variables: dict[str, str]) -> None:
    for name in os.environ.keys() - variables.keys():
        del os.environ[name]
    os.environ.update(variables)


def _matplotlib_settings() -> dict[str, Any] | None:
    """None if it is not loaded. They are read as a plain dict, or the reading itself would choose a backend."""
    if "matplotlib" not in sys.modules:
        return None
    import matplotlib  # waits, if another thread is still loading it

    return dict(dict.items(matplotlib.rcParams))


def _restore_matplotlib(before: dict[str, Any] | None) -> None:
    if (now := _matplotlib_settings()) is None:
        return
    import matplotlib

    before = before or dict(dict.items(matplotlib.rcParamsOrig))
    if isinstance(before["backend"], str) and before["backend"] != now["backend"]:
        matplotlib.use(before["backend"], force=False)
    settings: Any = matplotlib.rcParams
    dict.update(settings, before)
