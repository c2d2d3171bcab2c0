"""The numbers of a stress test, from which its charts and its report are made."""

from dataclasses import dataclass, field
from typing import Any

from ruinlab.model import Result, Scenario

_IN_TEXT = ("scenario", "u", "t", "value", "se", "lower", "upper", "difference", "difference_se")


@dataclass(frozen=True, eq=False, repr=False)
class StressTables(Result):
    """ψ under the base, each shock and each cell of the sweep. `capital` has the capital under each, for each t."""

    scenario: Scenario = field(kw_only=True)
    capital: Result = field(kw_only=True)

    @property
    def partial(self) -> bool:
        """Whether the run was cut short, by `max_time`, Ctrl-C or the loss of its cluster."""
        return bool(self.info["partial"])

    @property
    def reverse(self) -> list[dict[str, Any]]:
        """One answer for each shock that was reversed."""
        return list(self.info["reverse"])

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"capital": self.capital.rows}

    def to_text(self, most: int | None = None, style: str = "simple") -> str:
        capital = Result({name: self.capital[name] for name in ("scenario", "t", "value", "se", "lower", "upper")})
        parts = [
            "Probability of ruin",
            Result({name: self[name] for name in _IN_TEXT}).to_text(most, style),
            f"Capital for ψ ≤ {self.info['target']:g}",
            capital.to_text(most, style),
        ]
        return "\n\n".join(parts)
