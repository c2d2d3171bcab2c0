"""The numbers of a stress test, from which its charts and its report are made."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ruinlab.model import Array, Result, Scenario

TITLES = {
    "ruin_probability": "Probability of ruin",
    "ruin_time_density": "Density of the time of ruin",
    "deficit_density": "Density of the deficit",
    "joint_density": "Joint density of the time of ruin and the deficit",
    "surplus_density": "Density of the surplus before ruin",
    "deficit_distribution": "Distribution of the deficit",
    "discounted_penalty": "Discounted penalty",
}
_IN_TEXT = ("scenario", "u", "t", "y", "value", "se", "bias", "lower", "upper", "difference", "difference_se", "exact")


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
        parts = []
        for quantity in self.scenario.grid.quantities:
            rows = self["quantity"] == quantity
            table = {name: self[name][rows] for name in _IN_TEXT if name in self.columns}
            if rows.any():
                parts += [TITLES[quantity], _for_reading(table).to_text(most, style)]
        capital = _for_reading({name: self.capital[name] for name in _IN_TEXT if name in self.capital.columns})
        return "\n\n".join([*parts, f"Capital for ψ ≤ {self.info['target']:g}", capital.to_text(most, style)])


def _for_reading(table: dict[str, Array]) -> Result:
    """With no more digits than the eye needs."""
    for name, digits in (("exact", 6), ("difference", 4), ("bias", 2)):
        if name in table:
            table[name] = np.array([f"{x:.{digits}g}" if np.isfinite(x) else None for x in table[name]], object)
    return Result(table)
