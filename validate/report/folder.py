"""Replaces a set of files in a folder, all or none, and only ever files that were written this way.

A manifest in the folder holds the hashes of those files. The folder may hold other files too, so it cannot simply
be swapped for a new one: the new files are written aside, and then renamed into place.
"""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ruinlab.model import InputError

MANIFEST = ".ruinlab-manifest.json"
_STAGE = ".ruinlab-writing-"

Hashes = dict[str, list[str]]


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Raise InputError unless files of these names can be written."""
    with _explained(folder):
        nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
        if not nearest.is_dir():
            raise InputError(f"cannot write the report to {folder}: {nearest} is not a folder")
        ours = _ours(folder)
        for name in names:
            if os.path.lexists(folder / name) and name not in ours:
                raise InputError(
                    f"{folder / name} was not written by ruinlab, or has been changed since, so it will not be "
                    "overwritten. Move it, or choose another folder"
                )
        os.rmdir(tempfile.mkdtemp(prefix=_STAGE, dir=nearest))


def write_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """Put `files` in place of the previous set. On any failure, the folder is left as it was."""
    check_folder(folder, files)
    with _explained(folder), ExitStack() as undo:
        for place in reversed((folder, *folder.parents)):
            if not place.exists():
                place.mkdir()
                undo.callback(_remove_if_empty, place)
        stage = Path(tempfile.mkdtemp(prefix=_STAGE, dir=folder))
        fresh, previous = stage / "new", stage / "previous"
        # If a previous file cannot be moved back, it is kept here and not deleted.
        undo.callback(_remove_if_empty, stage)
        undo.callback(_remove_if_empty, previous)
        undo.callback(shutil.rmtree, fresh, ignore_errors=True)
        fresh.mkdir()
        previous.mkdir()

        old = _ours(folder)
        new = {name: [_hash(data)] for name, data in files.items()}
        # While files move, the manifest owns both sets, so that even a killed run does not block the next one.
        both = {name: old.get(name, []) + new.get(name, []) for name in old | new}
        for name, data in {**files, MANIFEST: _manifest(both), MANIFEST + ".final": _manifest(new)}.items():
            _write(fresh / name, data)
        for name in (MANIFEST, *both):
            if os.path.lexists(folder / name):
                os.replace(folder / name, previous / name)
                undo.callback(os.replace, previous / name, folder / name)
            if name == MANIFEST or name in new:
                os.replace(fresh / name, folder / name)
                undo.callback(os.unlink, folder / name)
        os.replace(fresh / (MANIFEST + ".final"), folder / MANIFEST)
        undo.pop_all()
        shutil.rmtree(stage, ignore_errors=True)


def _ours(folder: Path) -> Hashes:
    """The files in the folder that are still as the manifest records them."""
    if not os.path.lexists(folder / MANIFEST):
        return {}
    try:
        recorded = json.loads((folder / MANIFEST).read_bytes())["sha256"]
        # Going by the folder's own entries keeps a name in the manifest from pointing outside it.
        present = [file for file in folder.iterdir() if file.name in recorded and file.is_file()]
        hashes = {file.name: _hash(file.read_bytes()) for file in present if not file.is_symlink()}
        return {name: [digest] for name, digest in hashes.items() if digest in recorded[name]}
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder / MANIFEST} is damaged. Move the old report, or choose another folder") from None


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
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write the report to {folder}: {error.strerror or error}") from None
