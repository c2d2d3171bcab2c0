"""Loads matplotlib for reports, and keeps a session's settings out of them."""

import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ruinlab.render.sharing import showing_progress

CHANGING_SETTINGS = threading.RLock()
"""Held while settings of the whole process are changed, or two threads would each put back the other's."""

_LOOK = {
    "font.size": 9.5,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # or each drawing would measure every label, to find room for a title
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e4e7eb",
    "grid.linewidth": 0.6,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "legend.borderaxespad": 0.1,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.4,
}
_LOADING = "ruinlab-loading"
_LIBRARIES = ("matplotlib.figure", "matplotlib.backends.backend_agg", "matplotlib.style", "jinja2", "openpyxl")


def start_loading(*others: str) -> None:
    """Load the libraries of a report on a thread, while compiled code has the others and leaves Python idle."""

    def load() -> None:
        # A failure comes again where the library is needed, and is explained there.
        with suppress(Exception), CHANGING_SETTINGS:
            for name in (*_LIBRARIES, *others):
                importlib.import_module(name)

    threading.Thread(target=load, name=_LOADING).start()


def finish_loading() -> None:
    """Call it before a report's modules are imported: two threads that load one library can each wait for the other."""
    for thread in threading.enumerate():
        if thread.name == _LOADING:
            thread.join()


@contextmanager
def report_style() -> Iterator[None]:
    """The same settings for every report, while it is built. Matplotlib reads them both to draw and to save."""
    with showing_progress():
        import matplotlib.style

        with CHANGING_SETTINGS, matplotlib.style.context(["default", _LOOK]):
            yield
