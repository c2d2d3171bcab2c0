"""Replaces a set of files in a folder, all or none, and only ever files that were written this way.

A manifest in the folder holds the hashes of those files. The folder may hold other files too, so it cannot simply
be swapped for a new one: the new files are written aside, and then renamed into place.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ruinlab.model import InputError
from ruinlab.model.staging import PREVIOUS, clear_abandoned, staging

MANIFEST = ".ruinlab-manifest.json"
_LOCAL = ".ruinlab_cache"

Hashes = dict[str, list[str]]


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Raise InputError unless files of these names can be written."""
    with explained(folder):
        nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
        if not nearest.is_dir():
            raise InputError(f"cannot write the report to {folder}: {nearest} is not a folder")
        ours = _ours(folder)
        for name in names:
            if link := next((part for part in Path(name).parents[:-1] if (folder / part).is_symlink()), None):
                raise InputError(f"{folder / link} is a link, where the report needs a folder. Choose another folder")
            if os.path.lexists(folder / name) and name not in ours:
                raise InputError(
                    f"{folder / name} was not written by ruinlab, or has been changed since, so it will not be "
                    "overwritten. Move it, or choose another folder"
                )
        with staging(nearest):
            pass


def write_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """Put `files` in place of the previous set. On any failure, the folder is left as it was.

    Even if the process is killed, the last of `files` is there only while all the others of its set are.
    """
    check_folder(folder, files)
    with explained(folder), ExitStack() as tidy:
        for place in reversed((folder, *folder.parents)):
            if not place.exists():
                tidy.callback(_remove_if_empty, place)
                place.mkdir()
        stage = tidy.enter_context(staging(folder))
        fresh, previous = stage / "new", stage / PREVIOUS
        fresh.mkdir()
        previous.mkdir()
        inner = {part for name in (*files, *_ours(folder)) for part in Path(name).parents[:-1]}
        for part in sorted(inner):
            tidy.callback(_remove_if_empty, folder / part)
            for place in (folder, fresh, previous):
                (place / part).mkdir(exist_ok=True)

        old = _ours(folder)
        manifest = _manifest({name: [_hash(data)] for name, data in files.items()})
        for name, data in {MANIFEST: manifest, **files}.items():
            _write(fresh / name, data)
        # In this order a killed run never mixes two sets, and never leaves a file that the manifest does not own.
        leaving = [name for name in dict.fromkeys([*reversed(list(files)), *old]) if name in old]
        away = [(folder / name, previous / name) for name in (*leaving, MANIFEST) if os.path.lexists(folder / name)]
        _move_all([*away, *((fresh / name, folder / name) for name in (MANIFEST, *files))])
        shutil.rmtree(previous, ignore_errors=True)
    clear_abandoned(folder, superseded=True)
    _keep_local_copy(folder, manifest)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move or none. A file that cannot be moved back stays in the stage."""
    begun = []
    try:
        for source, target in moves:
            if os.path.lexists(target):
                raise InputError(f"{target} appeared while the report was being written, and was left alone")
            # Noted first, since Ctrl-C can come right after the move.
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        while begun:
            with suppress(KeyboardInterrupt):  # a second Ctrl-C must not stop the repair
                source, target = begun[-1]
                with suppress(OSError):
                    if not os.path.lexists(source):
                        os.replace(target, source)
                begun.pop()
        raise


def _keep_local_copy(folder: Path, manifest: bytes) -> None:
    """Git may replace a committed manifest and leave the files that it ignores, so keep a copy out of its reach."""
    with suppress(OSError, InputError):
        if any((place / ".git").exists() for place in (folder, *folder.resolve().parents)):
            copy = folder / _LOCAL / MANIFEST
            if not os.path.lexists(copy.parent):
                copy.parent.mkdir()
                _write(copy.parent / ".gitignore", b"*\n")
            # Raises if the file in that place is not a manifest.
            _owned(folder, copy)
            copy.unlink(missing_ok=True)
            _write(copy, manifest)


def _ours(folder: Path) -> set[str]:
    """The files in the folder that are still as ruinlab wrote them."""
    ours = _owned(folder, folder / MANIFEST)
    with suppress(OSError, InputError):
        ours |= _owned(folder, folder / _LOCAL / MANIFEST)
    return ours


def _owned(folder: Path, manifest: Path) -> set[str]:
    if not os.path.lexists(manifest):
        return set()
    try:
        recorded = json.loads(manifest.read_bytes())["sha256"]
        # Going by the folder's own entries keeps a name in the manifest from pointing outside it.
        present = _files_in(folder, list(recorded))
        hashes = {name: _hash((folder / name).read_bytes()) for name in present}
        return {name for name, digest in hashes.items() if digest in recorded[name]}
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{manifest} is damaged. Move the old report, or choose another folder") from None


def _files_in(folder: Path, names: list[str], within: str = "") -> Iterator[str]:
    """Those of the `names` that are plain files, with no link on the way to them."""
    for entry in (folder / within).iterdir():
        name = within + entry.name
        if entry.is_symlink():
            continue
        if entry.is_file() and name in names:
            yield name
        elif entry.is_dir() and any(other.startswith(f"{name}/") for other in names):
            yield from _files_in(folder, names, f"{name}/")


def _manifest(hashes: Hashes) -> bytes:
    return json.dumps({"schema": 1, "sha256": hashes}, indent=1).encode() + b"\n"


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _write(file: Path, data: bytes) -> None:
    with file.open("wb") as stream:
        stream.write(data)
        stream.flush()
        # Some file systems report a full disk only now.
        os.fsync(stream.fileno())


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    """A failure to write becomes an InputError that names the folder."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write the report to {folder}: {error.strerror or error}") from None
