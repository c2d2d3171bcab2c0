"""Turns failures into exit statuses. Python and click would use 1 for most, and here 1 means a discrepancy."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from ruinlab.cli import output

BAD_INPUT = 2
FAILED = 70
INTERRUPTED = 130


class GuardedGroup(click.Group):
    def make_context(self, *args: Any, **kwargs: Any) -> click.Context:
        output.prepare_streams()
        with _statuses():
            return super().make_context(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        with _statuses():
            return super().invoke(ctx)


@contextmanager
def _statuses() -> Iterator[None]:
    try:
        yield
    except (click.UsageError, click.exceptions.Exit):
        raise
    except (KeyboardInterrupt, click.Abort):
        output.tell("Interrupted.")
        raise SystemExit(INTERRUPTED) from None
    except Exception as error:
        if output.is_closed_pipe(error) and _was_printing(error):
            # Only click's own help gets here: results go through `output`, which keeps the command's status.
            output.discard()
            raise SystemExit(0) from None
        _explain(error)
        raise SystemExit(BAD_INPUT if _is_bad_input(error) else FAILED) from None


def _was_printing(error: Exception) -> bool:
    """The same error from a file or a worker's pipe is a failure."""
    return any(frame.f_code is click.echo.__code__ for frame, _ in traceback.walk_tb(error.__traceback__))


def _is_bad_input(error: Exception) -> bool:
    # Not an import: if the failure was that NumPy cannot load, importing the model would fail again here.
    errors = sys.modules.get("ruinlab.model.errors")
    return errors is not None and isinstance(error, errors.InputError)


def _explain(error: Exception) -> None:
    if _is_bad_input(error) or isinstance(error, OSError):
        output.tell(f"Error: {error}")
    elif isinstance(error, MemoryError):
        output.tell("Error: there is not enough memory. Use a smaller grid, sweep or file, or fewer --jobs.")
    else:
        traceback.print_exception(error)
        output.tell("Error: ruinlab failed unexpectedly. If you report this, include the lines above.")
