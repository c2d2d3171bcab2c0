"""Keeps a session's matplotlib settings out of reports."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

CHANGING_SETTINGS = threading.RLock()
"""Held while settings of the whole process are changed, or two threads would each put back the other's."""


@contextmanager
def report_style() -> Iterator[None]:
    """Matplotlib's own defaults, for as long as a report is built. It reads them both to draw and to save."""
    import matplotlib.style

    with CHANGING_SETTINGS, matplotlib.style.context("default"):
        yield
