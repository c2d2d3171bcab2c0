"""Saves a run's tallies, and takes them up again.

The file has three lines: "ruinlab checkpoint 1", the SHA-256 of the third line, and a JSON object. Arrays are
little-endian doubles in base 64, so that no bit is lost.
"""

import base64
import hashlib
import json
import logging
import os
import re
import secrets
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ruinlab.model import Grid, InputError, RiskModel, Settings
from ruinlab.model.laws.base import Law
from ruinlab.model.laws.discrete import Empirical
from ruinlab.model.laws.mixture import Mixture
from ruinlab.model.laws.scipy_law import Scipy
from ruinlab.model.result import plain
from ruinlab.sim.run.job import Job, paths_in
from ruinlab.sim.scores.tally import Tally

FORMAT = 1
# Raise this in any release where the same seed, estimator and chunk size give another tally.
STREAM_VERSION = 1

_HEADING = re.compile(rb"ruinlab checkpoint (\d{1,9})\r?\n")
_ADVICE = "It is left as it is; name another file, or delete it to start afresh"


@dataclass(frozen=True)
class Saved:
    """What a checkpoint holds. `parts` describe the plan, and `tallies` say how far each has come."""

    stream_version: int
    scenario: dict[str, Any]
    seed: int
    seed_drawn: bool
    parts: list[dict[str, Any]]
    tallies: list[Tally | None]


class Checkpoint:
    """The file of one scenario's run. `seed` is the file's if there is one, and else the one offered."""

    def __init__(self, path: Path, model: RiskModel, grid: Grid, settings: Settings, seed: int) -> None:
        self.path, self._saved = path, read(path)
        self.seed, self.seed_drawn = seed, settings.seed is None
        self.failure: str | None = None
        laws = {"claims": model.claims, "waits": model.waits}
        # `level` is left out: it is applied only to the finished tallies.
        self._scenario = {
            "model": _digest(model.to_dict() | {key: _contents(law) for key, law in laws.items() if law}),
            "grid": _digest(grid.to_dict()),
            "paths": settings.paths,
            "rel_error": settings.rel_error,
            "estimator": settings.estimator,
        }
        self._parts: list[dict[str, Any]] = []
        if saved := self._saved:
            other = [name for name, value in self._scenario.items() if saved.scenario.get(name) != value]
            other += [] if settings.seed in (None, saved.seed) else ["seed"]
            if other:
                named = " and ".join("model or claims data" if name == "model" else name for name in other)
                raise InputError(f"the checkpoint {path} is of another scenario: it differs in {named}. {_ADVICE}")
            self.seed, self.seed_drawn = saved.seed, self.seed_drawn and saved.seed_drawn

    def start(self, jobs: Sequence[Job]) -> list[Tally | None]:
        """The tallies to go on from. Writes the file, to fail now if that cannot be done."""
        self._parts = [_described(job) for job in jobs]
        saved = self._saved
        if saved and (saved.stream_version, saved.parts) != (STREAM_VERSION, self._parts):
            raise InputError(
                f"the checkpoint {self.path} comes from a release or a machine that simulates this scenario in "
                f"another way, and can be continued only there. {_ADVICE}"
            )
        tallies: list[Tally | None] = list(saved.tallies) if saved else [None] * len(jobs)
        if not saved or not all(map(Job.finished, jobs, tallies)):
            self.save(tallies)
        if self.failure:
            raise InputError(self.failure)
        if saved:
            logging.getLogger("ruinlab").warning(f"Resuming from {sum(map(paths_in, tallies)):,} saved paths.")
        return tallies

    def save(self, tallies: Sequence[Tally | None]) -> None:
        """A full disk must not end a run, so a failure is only noted, in `failure`."""
        try:
            write(self.path, Saved(STREAM_VERSION, self._scenario, self.seed, self.seed_drawn, self._parts, [*tallies]))
            self.failure = None
        except OSError as error:
            self.failure = f"cannot write the checkpoint {self.path}: {error.strerror or error}"


def read(path: Path) -> Saved | None:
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
    if int(heading[1]) != FORMAT:
        raise InputError(
            f"the checkpoint {path} has format version {int(heading[1])}, and this release reads {FORMAT}. {_ADVICE}"
        )
    if hashlib.sha256(body).hexdigest().encode() == checksum:
        with suppress(ValueError, KeyError, TypeError):
            fields = json.loads(body)
            return Saved(**fields | {"tallies": [tally and _decoded(**tally) for tally in fields["tallies"]]})
    raise InputError(f"the checkpoint {path} is damaged. {_ADVICE}")


def write(path: Path, saved: Saved) -> None:
    """Whenever the process or the machine dies, `path` holds the old contents or the new."""
    body = json.dumps(vars(saved) | {"tallies": [tally and _encoded(tally) for tally in saved.tallies]}).encode()
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".ruinlab-writing-{secrets.token_hex(6)}")
    try:
        with draft.open("xb") as file:
            file.write(f"ruinlab checkpoint {FORMAT}\n{hashlib.sha256(body).hexdigest()}\n".encode() + body + b"\n")
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _encoded(tally: Tally) -> dict[str, Any]:
    sums = {name: np.asarray(array, "<f8").tobytes() for name, array in vars(tally).items() if name != "paths"}
    texts = {name: base64.b64encode(data).decode() for name, data in sums.items()}
    return {"paths": int(tally.paths), "shape": tally.total.shape, **texts}


def _decoded(paths: int, shape: list[int], **texts: str) -> Tally:
    sums = {name: np.frombuffer(base64.b64decode(text), "<f8") for name, text in texts.items()}
    return Tally(paths, **{name: array.astype(float).reshape(shape) for name, array in sums.items()})


def _described(job: Job) -> dict[str, Any]:
    part, estimator = job.part, job.part.estimator
    # Sums in one unit must never be added to sums in another.
    units = [f"{unit:.7g}" for unit in np.unique(estimator.unit)]
    points = _digest([estimator.query.quantity, part.rows, part.columns, part.wanted, units])
    return {"estimator": estimator.name, "chunk": int(estimator.chunk), "budget": int(job.budget), "points": points}


def _contents(law: Law) -> Any:
    """What the law is, whatever its file is called."""
    if isinstance(law, Empirical):
        return {"law": law.law, "values": np.sort(law.observed)}
    if isinstance(law, Mixture):
        return [[weight, _contents(component)] for weight, component in law.components]
    if isinstance(law, Scipy):
        # A name and parameters do not tell two histograms apart. Rounding hides a library's last bits.
        return law.to_dict() | {"quantiles": [f"{x:.7g}" for x in law.frozen.ppf(np.arange(1, 128) / 128)]}
    return law.to_dict()


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(plain(value), sort_keys=True).encode()).hexdigest()
