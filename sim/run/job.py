"""One part of a plan, with the rule that says how long it runs."""

from dataclasses import dataclass

import numpy as np

from ruinlab.model import Array, Settings
from ruinlab.model.settings import DEFAULT_PATHS
from ruinlab.sim.estimators.plan import Part
from ruinlab.sim.scores.tally import Evidence, Tally

# In nominal seconds of one core: what `rel_error` may spend on a part when `paths` sets no limit.
PATIENCE = 3600.0


@dataclass(frozen=True)
class Job:
    """All that it decides depends on the tally alone, so a resumed run stops where an unbroken one would."""

    part: Part
    settings: Settings

    @property
    def budget(self) -> int:
        """The paths to run; under `rel_error`, the most."""
        if self.settings.rel_error is None:
            return self.part.paths or self.settings.paths or DEFAULT_PATHS
        return self.settings.paths or max(int(PATIENCE / self.part.estimator.cost), 1000)

    def finished(self, tally: Tally | None) -> bool:
        if tally is None:
            return False
        if tally.paths >= self.budget:
            return True
        return self.settings.rel_error is not None and not self._needs(tally, self.settings.rel_error).size

    def expected(self, tally: Tally | None) -> float:
        """A guess at the paths that it will have run in the end."""
        if self.settings.rel_error is None:
            return self.budget
        if tally is None:
            return min(self.part.estimator.chunk, self.budget)
        return min(self._needs(tally, self.settings.rel_error).max(initial=tally.paths), self.budget)

    def _needs(self, tally: Tally, rel_error: float) -> Array:
        """The paths needed by each point that is still open, if its value is at the high end."""
        evidence = self.part.estimator.evidence(tally)
        settled = reached(evidence, rel_error) | ~self.part.wanted
        with np.errstate(all="ignore"):
            ratio = np.where(evidence.value > 0, evidence.se / (evidence.value + 3 * evidence.se), 0.25)
            # The allowance for unseen paths falls as 1 / paths, and lapses once it is small beside se.
            unseen = evidence.unseen / (rel_error * (evidence.value + 3 * evidence.se))
            unseen = np.where(evidence.value > 0, np.fmin(unseen, (evidence.unseen / evidence.se) ** 2), 0)
            needs = tally.paths * np.maximum((ratio / rel_error) ** 2, unseen)
        if self.settings.paths is None:
            # Give up on a point that the whole budget could not settle.
            settled |= needs > self.budget
        return np.nan_to_num(needs[~settled])


def reached(evidence: Evidence, rel_error: float) -> Array:
    close = (np.maximum(evidence.se, evidence.unseen) < rel_error * evidence.value) & ~evidence.doubtful
    return close | (evidence.paths == 0)


def paths_in(tally: Tally | None) -> int:
    return 0 if tally is None else tally.paths
