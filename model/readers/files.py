"""Opens users' files, and says plainly why when that fails."""

import os
from contextlib import ExitStack
from pathlib import Path

from ruinlab.model.errors import InputError

MOST_BYTES = 500_000_000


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
