"""Keeps the batches of one scenario's run in a file, and takes them up again."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ruinlab.model import Grid, InputError, RiskModel, Settings
from ruinlab.model.laws.base import Law
from ruinlab.model.laws.capped import Capped
from ruinlab.model.laws.discrete import Empirical
from ruinlab.model.laws.mixture import Mixture
from ruinlab.model.laws.scipy_law import Scipy
from ruinlab.model.settings import seed_or_new
from ruinlab.sim.run import files
from ruinlab.sim.run.files import ADVICE, Saved, digest
from ruinlab.sim.run.format_1 import plan as format_1

# Raise this in any release where the same seed, estimator and chunk size give another tally.
STREAM_VERSION = 4


class Checkpoint:
    """Refuses the file of another scenario. `blank` has no paths yet, and the file's seed if there is a file."""

    def __init__(self, path: Path, model: RiskModel, grid: Grid, settings: Settings) -> None:
        self.path, self._asked, self._found = path, (model, grid, settings), files.read(path)
        self.failure: str | None = None
        # `level` is left out: it is applied only to the finished tallies.
        scenario = {
            "model": digest(_model_table(model, release_1=False)),
            "grid": digest(grid.to_dict() | ({"penalty": grid.penalty.fingerprint()} if grid.penalty.function else {})),
            "paths": settings.paths,
            "rel_error": settings.rel_error,
            "estimator": settings.estimator,
        }
        seed, drawn = seed_or_new(settings.seed), settings.seed is None
        if found := self._found:
            other = [name for name, value in scenario.items() if found.scenario.get(name) != value]
            if "model" in other and not isinstance(found, Saved) and _was_saved_as(model, found.scenario.get("model")):
                other.remove("model")
            other += [] if settings.seed in (None, found.seed) else ["seed"]
            if other:
                named = " and ".join("model or claims data" if name == "model" else name for name in other)
                raise InputError(f"the checkpoint {path} is of another scenario: it differs in {named}. {ADVICE}")
            seed, drawn = found.seed, drawn and found.seed_drawn
        self.blank = Saved(STREAM_VERSION, scenario, seed, drawn)

    def load(self) -> Saved:
        """Format 1 takes as long to load as its run took to plan."""
        found, (model, grid, settings) = self._found, self._asked
        if found is None:
            return self.blank
        if isinstance(found, Saved):
            return replace(found, seed_drawn=self.blank.seed_drawn)
        rebuilt = format_1.batches(model.net, grid.queries(model), settings, found.seed, found.parts, found.tallies)
        if rebuilt is None:
            raise InputError(
                f"the checkpoint {self.path} is from release 1, and its plan cannot be made again here, perhaps "
                f"because NumPy or SciPy has changed. Continue it where it was made. {ADVICE}"
            )
        return replace(self.blank, stream_version=found.stream_version, batches=rebuilt[0], notes=rebuilt[1])

    def save(self, saved: Saved) -> None:
        """A full disk must not end a run, so a failure is only noted, in `failure`."""
        try:
            files.write(self.path, saved)
            self.failure = None
        except OSError as error:
            self.failure = f"cannot write the checkpoint {self.path}: {error.strerror or error}"


def _model_table(model: RiskModel, release_1: bool) -> dict[str, Any]:
    laws = {"claims": model.claims, "waits": model.waits}
    return model.to_dict() | {key: _contents(law, release_1) for key, law in laws.items() if law}


def _was_saved_as(model: RiskModel, saved: Any) -> bool:
    """Whether release 1 gave the model this digest. It rounded a SciPy law's mean otherwise, and so the premium."""
    table = _model_table(model, release_1=True)
    steps = range(-256, 257) if model.claims.own_error or model.wait_law.own_error else [0]
    return any(digest(table | {"premium": model.premium + k * math.ulp(model.premium) / 2}) == saved for k in steps)


def _contents(law: Law, release_1: bool) -> Any:
    """What the law is, whatever its file is called."""
    if isinstance(law, Empirical):
        return {"law": law.law} | (
            {"values": np.sort(law.observed)} if law.equally_likely else {"atoms": np.array(law.atoms)}
        )
    if isinstance(law, Mixture):
        return [[weight, _contents(component, release_1)] for weight, component in law.components]
    if isinstance(law, Capped):
        return {"law": law.law, "of": _contents(law.whole, release_1), "limit": law.limit}
    if isinstance(law, Scipy) and release_1:
        # Release 1 knew a SciPy law by these alone.
        quantiles = [f"{x:.7g}" for x in law.frozen.ppf(np.arange(1, 128) / 128)]
        return {"law": law.law, "name": law.frozen.dist.name, "parameters": law.arguments, "quantiles": quantiles}
    return law.to_dict()
