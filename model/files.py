"""Opens users' files, and says plainly why when that fails."""

from pathlib import Path

from ruinlab.model.errors import InputError

MOST_BYTES = 500_000_000


def read_bytes(path: Path, *, most: int = MOST_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            # A regular file tells its size; a pipe or a device has to be read to find out.
            data = b"" if path.stat().st_size > most else file.read(path.stat().st_size or most + 1)
            too_large = path.stat().st_size > most or len(data) > most
    except FileNotFoundError:
        raise InputError(f"file not found: {path}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file {path}: {getattr(error, 'strerror', error)}") from None
    if too_large:
        raise InputError(f"the file {path} is larger than the limit of {most / 1e6:g} MB")
    return data
