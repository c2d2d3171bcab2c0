"""Reads and writes the file of a checkpoint.

It has three lines: "ruinlab checkpoint" and the format's version, the SHA-256 of the third line, and a JSON object.
Arrays are little-endian, compressed by zlib and in base 64, so that no bit is lost. Names are joined by spaces first.
"""

import base64
import hashlib
import json
import os
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ruinlab.model import Array, InputError
from ruinlab.model.result import plain
from ruinlab.model.staging import staging
from ruinlab.sim.run.batch import Batch
from ruinlab.sim.scores.tally import RatioTally, Tally

FORMAT = 2
ADVICE = "It is left as it is; name another file, or delete it to start afresh"

_HEADING = re.compile(rb"ruinlab checkpoint (\d{1,9})\r?\n")
_TYPES = {"points": "<i8", "counted": "?", "suspect": "?"}


@dataclass(frozen=True)
class Saved:
    """What a checkpoint holds.

    `batches` are those of the latest plan. `earlier` ones were drawn under `restarts` other plans or streams, and
    will not grow.
    """

    stream_version: int
    scenario: dict[str, Any]
    seed: int
    seed_drawn: bool
    restarts: int = 0
    notes: list[str] = field(default_factory=list)
    earlier: list[Batch] = field(default_factory=list)
    batches: list[Batch] = field(default_factory=list)


@dataclass(frozen=True)
class SavedInFormat1:
    """`parts` give each estimator's name, chunk and budget, and a digest of its points."""

    stream_version: int
    scenario: dict[str, Any]
    seed: int
    seed_drawn: bool
    parts: list[dict[str, Any]]
    tallies: list[Tally | None]


def read(path: Path) -> Saved | SavedInFormat1 | None:
    """None if there is no such file."""
    try:
        if not path.exists():
            return None
        if not path.is_file():
            raise InputError(f"the checkpoint {path} is not a file")
        with path.open("rb") as file:
            heading = _HEADING.fullmatch(file.readline(40))
            checksum, body = (file.readline().strip(), file.read().strip()) if heading else (b"", b"")
    except OSError as error:
        raise InputError(f"cannot read the checkpoint {path}: {error.strerror or error}") from None
    if not heading:
        raise InputError(f"{path} is not a ruinlab checkpoint, or is damaged. It is left as it is; name another file")
    if not 1 <= (version := int(heading[1])) <= FORMAT:
        raise InputError(
            f"the checkpoint {path} has format version {version}, and this release reads up to {FORMAT}. {ADVICE}"
        )
    if hashlib.sha256(body).hexdigest().encode() == checksum:
        with suppress(ValueError, KeyError, TypeError, zlib.error):
            fields = json.loads(body)
            if version == 1:
                return SavedInFormat1(**fields | {"tallies": [each and _tally_1(**each) for each in fields["tallies"]]})
            return Saved(**fields | {key: [_batch(each) for each in fields[key]] for key in ("earlier", "batches")})
    raise InputError(f"the checkpoint {path} is damaged. {ADVICE}")


def write(path: Path, saved: Saved) -> None:
    """Whenever the process or the machine dies, `path` holds the old contents or the new."""
    body = json.dumps(saved, default=_encoded).encode()
    target = Path(os.path.realpath(path))
    with staging(target.parent) as stage:
        draft = stage / "checkpoint"
        with draft.open("xb") as file:
            file.write(f"ruinlab checkpoint {FORMAT}\n{hashlib.sha256(body).hexdigest()}\n".encode() + body + b"\n")
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(plain(value), sort_keys=True).encode()).hexdigest()


def _encoded(record: Saved | Batch | Tally) -> dict[str, Any]:
    def text(name: str, array: Array) -> str:
        data = " ".join(array).encode() if name == "method" else array.astype(_TYPES.get(name, "<f8")).tobytes()
        return base64.b64encode(zlib.compress(data, 1)).decode()

    return {name: text(name, item) if isinstance(item, np.ndarray) else item for name, item in vars(record).items()}


def _decoded(fields: dict[str, Any]) -> dict[str, Any]:
    def array(name: str) -> Array:
        data, kind = zlib.decompress(base64.b64decode(fields[name])), _TYPES.get(name, "<f8")
        return np.array(data.decode().split(), object) if name == "method" else np.frombuffer(data, kind)

    return fields | {name: array(name) for name in fields if isinstance(fields[name], str)}


def _batch(fields: dict[str, Any]) -> Batch:
    if sums := fields["tally"]:
        fields["tally"] = (RatioTally if "ruins" in sums else Tally)(**_decoded(sums))
    return Batch(**_decoded(fields))


def _tally_1(paths: int, shape: list[int], **texts: str) -> Tally:
    sums = {name: np.frombuffer(base64.b64decode(text), "<f8") for name, text in texts.items()}
    return Tally(paths, **{name: array.astype(float).reshape(shape) for name, array in sums.items()})
