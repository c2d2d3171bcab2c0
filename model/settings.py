"""How much to simulate."""

import secrets
from dataclasses import asdict, dataclass
from typing import Any

from ruinlab.model import checks
from ruinlab.model.errors import InputError

DEFAULT_PATHS = 1_000_000
MOST_PATHS = 10**13


def seed_or_new(seed: int | None) -> int:
    """A drawn seed is short enough to retype, and to survive JSON and spreadsheets."""
    return secrets.randbits(32) if seed is None else checks.whole("seed", seed, least=0)


@dataclass(frozen=True)
class Settings:
    """A scenario file's [simulation] table.

    `rel_error` runs until se / value is below it at every point; `paths` is then the most that may be used.
    """

    paths: int | None = None
    rel_error: float | None = None
    seed: int | None = None
    level: float = 0.95
    estimator: str = "auto"

    def __post_init__(self) -> None:
        self.__dict__.update(
            paths=None if self.paths is None else checks.whole("paths", self.paths),
            rel_error=None if self.rel_error is None else checks.probability("rel_error", self.rel_error),
            seed=None if self.seed is None else checks.whole("seed", self.seed, least=0),
            level=checks.probability("level", self.level),
            estimator=checks.text("estimator", self.estimator),
        )
        if self.paths is not None and self.paths > MOST_PATHS:
            raise InputError(f"paths is above the limit of {MOST_PATHS:,}; ask for fewer")

    def override(self, **given: Any) -> "Settings":
        """These settings under a command line's. Giving `paths` or `rel_error` there sets both aside here."""
        given = {name: value for name, value in given.items() if value is not None}
        effort: dict[str, Any] = {"paths": None, "rel_error": None} if given.keys() & {"paths", "rel_error"} else {}
        return Settings(**asdict(self) | effort | given)

    def to_dict(self) -> dict[str, Any]:
        """The keys that are set, which are also keywords of `simulate`."""
        return {name: value for name, value in asdict(self).items() if value is not None}
