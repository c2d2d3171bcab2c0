"""A hidden folder in which files are written before they are renamed into place.

Its writer holds a lock, which the system releases however the process ends. So a later run can tell what a killed
run left behind from the work of one that is alive.
"""

import os
import platform
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

PREVIOUS = "previous"
"""The folder, in a stage, for the files that are being replaced. While it holds any, the stage is kept."""

_PREFIX = ".ruinlab-writing-"
_LOCK = "lock"
# Where no lock can tell, as for another machine's run, a stage counts as abandoned at this age.
_ABANDONED_SECONDS = 3600


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A new stage in `folder`, for as long as the block lasts."""
    clear_abandoned(folder)
    # Not tempfile: on Windows it takes a denial for a clash of names, and tries again almost for ever.
    stage = folder / f"{_PREFIX}{secrets.token_hex(6)}"
    try:
        stage.mkdir()
        with (stage / _LOCK).open("xb", buffering=0) as lock:
            if _take(lock):
                lock.write(_machine())
            yield stage
    finally:
        if not _holds_previous(stage):
            shutil.rmtree(stage, ignore_errors=True)


def clear_abandoned(folder: Path, *, superseded: bool = False) -> None:
    """Delete what killed runs left. The files that they were replacing go only once they are `superseded`."""
    with suppress(OSError):
        for stage in list(folder.glob(f"{_PREFIX}*")):
            with suppress(OSError):
                if not stage.is_symlink() and (superseded or not _holds_previous(stage)) and _is_abandoned(stage):
                    # Releases 1 and 2 drafted a checkpoint in a file of such a name.
                    (shutil.rmtree if stage.is_dir() else os.unlink)(stage)


def _is_abandoned(stage: Path) -> bool:
    with suppress(FileNotFoundError, NotADirectoryError), (stage / _LOCK).open("r+b", buffering=0) as lock:
        # An empty file is left untouched, since its writer may be just about to lock it.
        if os.fstat(lock.fileno()).st_size:
            if not _take(lock):
                return False
            if lock.read() == _machine():
                return True
    return time.time() - stage.stat().st_mtime > _ABANDONED_SECONDS


def _holds_previous(stage: Path) -> bool:
    try:
        return bool(os.listdir(stage / PREVIOUS))
    except OSError:
        return False


def _machine() -> bytes:
    return f"{platform.node()}\n".encode(errors="replace")


def _take(lock: BinaryIO) -> bool:
    """Lock the file until it is closed. False if another holds it, or the file system has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True
