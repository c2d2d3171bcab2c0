"""Keeps BLAS to one thread while ruinlab works.

Our matrices are small and many, so BLAS's threads spend longer waiting for each other than they save, and they take
the cores from the threads that run paths.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.special  # noqa: F401  It loads SciPy's own copy of BLAS, and only a loaded library can be limited.
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()


@cache
def _libraries() -> list[ThreadpoolController]:
    """A controller for each copy of BLAS. The search takes milliseconds, which is longer than many a formula."""
    found = ThreadpoolController().select(user_api="blas")
    return [found.select(filepath=library.filepath) for library in found.lib_controllers]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A block, or a decorator, after which the user's own setting is back.

    A block undoes only what it changed itself, so blocks may nest, and overlap in several threads. One that outlasts
    the block of another thread may end on the user's setting: threadpoolctl lets only the thread that set a limit
    lift it. A function that issues warnings needs the block: under the decorator they would not name the user's line.
    """
    with ExitStack() as limits:
        with _lock:
            for library in _libraries():
                if library.lib_controllers[0].num_threads != 1:
                    limits.enter_context(library.limit(limits=1))
        yield
