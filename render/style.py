"""Keeps a session's matplotlib settings out of reports."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

CHANGING_SETTINGS = threading.RLock()
"""Held while settings of the whole process are changed, or two threads would each put back the other's."""

# A figure fills the page's width, where this is about the size of the page's own text.
_TYPE = {"font.size": 9, "axes.titlesize": 10}


@contextmanager
def report_style() -> Iterator[None]:
    """The same settings for every report, while it is built. Matplotlib reads them both to draw and to save."""
    import matplotlib.style

    with CHANGING_SETTINGS, matplotlib.style.context(["default", _TYPE]):
        yield
