"""Results go to standard output, and all else to standard error.

Commands print their numbers before they write a report, so that a full disk does not lose them.
"""

import errno
import io
import os
import sys
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from ruinlab.model import Result


def prepare_streams() -> None:
    """Escape a letter such as ψ where the terminal's encoding lacks it."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def discard(*, err: bool = False) -> None:
    """Send the rest of a failed stream nowhere, or Python's last flush would change the exit status."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), (sys.stderr if err else sys.stdout).fileno())


def is_closed_pipe(error: BaseException) -> bool:
    """Whether a write failed because its reader has gone. Windows calls that an invalid argument."""
    invalid = isinstance(error, OSError) and error.errno == errno.EINVAL
    return isinstance(error, BrokenPipeError) or (invalid and sys.platform == "win32")


def write(text: str, *, err: bool = False) -> None:
    """A reader that stops early, as `head` does, is no error."""
    try:
        click.echo(text, err=err)
    except OSError as error:
        discard(err=err)
        if not err and not is_closed_pipe(error):
            raise


def tell(message: str, *, err: bool = True) -> None:
    """Write to standard error. Messages quote users' text, so terminal controls are blanked."""
    write("".join(c if c.isprintable() or c == "\n" else " " for c in message), err=err)


def remark(message: str, form: str) -> None:
    """Words that belong with the result. They follow a table, but must stay out of JSON and CSV."""
    tell(message, err=form != "table")


def show(result: "Result", form: str, text: str | None = None) -> None:
    """Print the rows, the notes and the warnings. `text`, if given, stands in for the table of rows."""
    if form == "table":
        write((text or result.to_text()) + ("\n" if result.notes else ""))
    else:
        write(result.to_json() if form == "json" else result.to_csv().removesuffix("\n"))
    for note in result.notes:
        remark(note, form)
    warn(result)


def warn(result: "Result") -> None:
    for warning in result.warnings:
        tell(f"Warning: {warning}")
    for caveat in result.info.get("caveats", ()):
        tell(f"Caveat: {caveat}")
