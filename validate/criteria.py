"""How a comparison is to judge."""

import math
from dataclasses import dataclass

from ruinlab.model import InputError, Settings, checks
from ruinlab.model.settings import DEFAULT_PATHS, MOST_PATHS
from ruinlab.validate.verdicts import ALPHA, KINDS, RELATIVE_TOLERANCE

# Below this, 1 - alpha / comparisons loses its digits on a large grid.
_LEAST_ALPHA = 1e-9
# The first run, and two more that are each four times as long as the last.
_DEFAULT_GROWTH = 1 + 4 + 16
# A solver's own error must leave nearly all of the tolerance to the simulation.
_SHARE_OF_TOLERANCE = 0.02


@dataclass(frozen=True)
class Criteria:
    """The options of `compare` that shape its verdicts.

    Without `follow_up` there is a single pass at full effort: no point gets a second run, and no solver stops early.
    """

    kind: str = "exact"
    tolerance: float = RELATIVE_TOLERANCE
    survival: bool = False
    witness: str = "both"
    method: str = "auto"
    alpha: float = ALPHA
    max_paths: int | None = None
    follow_up: bool = True
    table_paths: int | None = None

    def __post_init__(self) -> None:
        self.__dict__.update(
            kind=checks.choice("kind", self.kind, KINDS),
            tolerance=checks.probability("tolerance", self.tolerance),
            witness=checks.choice("witness", self.witness, ("both", "simulation")),
            alpha=checks.probability("alpha", self.alpha),
            max_paths=None if self.max_paths is None else checks.whole("max_paths", self.max_paths),
            table_paths=None if self.table_paths is None else checks.whole("table_paths", self.table_paths),
        )
        if not isinstance(self.survival, bool):
            raise InputError(f"survival must be True or False, not {checks.shown(self.survival)}")
        if self.alpha < _LEAST_ALPHA:
            raise InputError(f"alpha must be at least {_LEAST_ALPHA:g}, not {self.alpha:g}")
        if self.method == "all":
            raise InputError("a comparison uses one method at each point: name one, or leave it at 'auto'")
        if (self.max_paths or 0) > MOST_PATHS:
            raise InputError(f"max_paths is above the limit of {MOST_PATHS:.0e}")

    @property
    def kind_for_ruin(self) -> str:
        """A bound on survival is the opposite bound on ruin."""
        opposite = {"upper_bound": "lower_bound", "lower_bound": "upper_bound"}
        return opposite.get(self.kind, self.kind) if self.survival else self.kind

    def first_paths(self, settings: Settings) -> int | None:
        """`paths` for the first run, which must fit in the budget."""
        if self.max_paths is None:
            return settings.paths
        if settings.paths is None:
            return self.max_paths if settings.rel_error else min(DEFAULT_PATHS, self.max_paths)
        if settings.paths > self.max_paths:
            raise InputError(f"max_paths ({self.max_paths:,}) must be at least paths ({settings.paths:,})")
        return settings.paths

    def accuracy(self, settings: Settings) -> float:
        """The relative error at which a solver that is tested against simulation may stop: about a standard error."""
        if not self.follow_up:
            return 0.0
        paths = max(self.first_paths(settings) or 0, DEFAULT_PATHS)
        return min(1 / math.sqrt(paths), settings.rel_error or 1, _SHARE_OF_TOLERANCE * self.tolerance)

    def spare_paths(self, settings: Settings) -> int:
        """What later runs may spend, if they could improve on the first. `rel_error` sets its own effort."""
        if settings.rel_error is not None or not self.follow_up:
            return 0
        first = self.first_paths(settings) or DEFAULT_PATHS
        spare = (self.max_paths or min(_DEFAULT_GROWTH * first, MOST_PATHS)) - first
        return spare if spare > first else 0
