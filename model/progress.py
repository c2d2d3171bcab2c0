"""How far a long call has come, and the line that shows it in a notebook."""

import html
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from typing import Any

# All in seconds. A log, unlike a terminal, cannot redraw a line.
QUIET_AT_FIRST = 2.0
BETWEEN_LINES_IN_A_LOG = 30.0
BETWEEN_LOOKS = 0.5
_BETWEEN_REDRAWS = 0.1


@dataclass
class Stage:
    """The step that is under way. `share` is how much of it is done, where that is known."""

    task: str = "starting"
    detail: str = ""
    share: float | None = None

    def move_to(self, task: str, share: float | None = None) -> None:
        self.task, self.detail, self.share = task, "", share


_stage: ContextVar[Stage | None] = ContextVar("stage", default=None)


def stage() -> Stage:
    """Where work reports its progress. Nobody reads it unless a line is showing, nor in a worker's thread."""
    return _stage.get() or Stage()


def in_notebook() -> bool:
    """Whether this is a Jupyter kernel. A terminal's IPython has none, and a script has not loaded IPython."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return getattr(shell, "kernel", None) is not None


def on_standard_error(progress: bool | None) -> bool:
    """Whether progress goes there. A notebook would paint it red, and has its own line."""
    return bool(progress) and sys.stderr is not None and not in_notebook()


def begin_step(task: str, progress: bool) -> None:
    """Name one of a few long steps. A log gets a line at once, since its bars are silent for half a minute."""
    stage().move_to(task)
    if on_standard_error(progress) and not sys.stderr.isatty():
        with suppress(OSError):
            print(f"{task[0].upper()}{task[1:]}...", file=sys.stderr, flush=True)


@contextmanager
def watching(draw: Callable[[Stage], None]) -> Iterator[None]:
    """Call `draw` now and then. A thread does so, since one step may be a long call into a library."""
    watched, finished = Stage(), threading.Event()

    def refresh() -> None:
        while not finished.wait(BETWEEN_LOOKS):
            draw(watched)

    # The context tells a kernel which cell the thread's output belongs to.
    thread = threading.Thread(target=copy_context().run, args=[refresh], name="refresh", daemon=True)
    token = _stage.set(watched)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        _stage.reset(token)
        thread.join()


def progress_bar(form: str, *, shown: bool = True, **keywords: Any) -> Any:
    """A tqdm on standard error. It is quiet at first, and in a log it writes whole lines, and seldom."""
    from tqdm import tqdm

    terminal = sys.stderr is not None and sys.stderr.isatty()
    return tqdm(
        bar_format=form if terminal else f"{form}\n",
        delay=QUIET_AT_FIRST if terminal else BETWEEN_LINES_IN_A_LOG,
        mininterval=_BETWEEN_REDRAWS if terminal else BETWEEN_LINES_IN_A_LOG,
        miniters=0,
        smoothing=0,
        leave=False,
        disable=not shown or sys.stderr is None,
        **keywords,
    )


@contextmanager
def standard_error_line(words: Callable[[Stage], str]) -> Iterator[None]:
    """Show `words` and the time so far, for work whose length is not known beforehand."""
    began = time.time()
    lines: list[Any] = []

    def draw(now: Stage) -> None:
        if not lines:  # Loading tqdm takes longer than most formulas.
            lines.append(progress_bar("{desc} [{elapsed}]"))
            lines[0].start_t = lines[0].last_print_t = began
        lines[0].desc = words(now)
        lines[0].update(0)

    try:
        with watching(draw):
            yield
    finally:
        for line in lines:
            line.close()


@contextmanager
def notebook_line(name: str, progress: bool | None) -> Iterator[None]:
    """One line for the whole of a call, however many short steps it has. It needs no widgets, and goes at the end."""
    if not (progress is None or progress) or not in_notebook() or _stage.get():
        yield
        return
    from IPython.display import DisplayHandle

    handle, began, shown = DisplayHandle(), time.monotonic(), False

    def draw(now: Stage) -> None:
        nonlocal shown
        if (seconds := time.monotonic() - began) >= QUIET_AT_FIRST:
            (handle.update if shown else handle.display)(_line(name, now, int(seconds)), raw=True)
            shown = True

    try:
        with watching(draw):
            yield
    finally:
        if shown:
            handle.update({"text/plain": "", "text/html": ""}, raw=True)


def _line(name: str, now: Stage, seconds: int) -> dict[str, str]:
    share = now.share
    done, value = ("", "") if share is None else (f", {share:.0%} of this step", f' value="{share:.3f}"')
    text = f"{name}: {now.task}{now.detail}{done} [{seconds // 60:02}:{seconds % 60:02}]"
    return {"text/plain": text, "text/html": f"<progress{value}></progress> {html.escape(text)}"}
