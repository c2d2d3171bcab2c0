"""Opens users' files, and says plainly why when that fails."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from ruinlab.model.errors import InputError

MOST_BYTES = 500_000_000


class Input(NamedTuple):
    """A file that was read: its name, without its folder, and the SHA-256 of its bytes."""

    name: str
    sha256: str


_records: ContextVar[tuple[list[Input], ...]] = ContextVar("records", default=())


@contextmanager
def recording() -> Iterator[list[Input]]:
    """The files that are read within the block. A result that is made there takes them as its `inputs`."""
    read: list[Input] = []
    token = _records.set((*_records.get(), read))
    try:
        yield read
    finally:
        _records.reset(token)


def recorded() -> tuple[Input, ...]:
    """What has been read so far in the innermost `recording`, each file once."""
    return tuple(dict.fromkeys(_records.get()[-1])) if _records.get() else ()


def record(path: Path, data: bytes) -> None:
    """The hash is of the bytes that were used, which a later look at the file could not promise."""
    import hashlib  # slow to load

    file = Input(path.name, hashlib.sha256(data).hexdigest())
    for read in _records.get():
        read.append(file)


def read_bytes(path: Path, *, most: int = MOST_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A regular file tells its size; a pipe or a device has to be read to find out.
            data = b"" if size > most else file.read(size or most + 1)
    except FileNotFoundError:
        raise InputError(f"file not found: {path}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file {path}: {getattr(error, 'strerror', error)}") from None
    if max(size, len(data)) > most:
        raise InputError(f"the file {path} is larger than the limit of {most / 1e6:g} MB; keep only what is needed")
    record(path, data)
    return data


def write_new(path: Path, data: bytes) -> None:
    """Write a file where there is none, and leave no part of it on failure."""
    try:
        with ExitStack() as undo:
            with path.open("xb") as file:
                undo.callback(path.unlink)
                file.write(data)
            undo.pop_all()
    except FileExistsError:
        raise InputError(f"{path} exists, and is left as it is; name another file") from None
    except OSError as error:
        raise InputError(f"cannot write the file {path}: {error.strerror or error}") from None
