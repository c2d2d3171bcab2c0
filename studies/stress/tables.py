"""The numbers of a stress test, from which its charts and its report are made."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ruinlab.model import Array, Result, Scenario
from ruinlab.model.printing import amount, as_table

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
        """Whether the run was cut short, by `max_time`, Ctrl-C or the loss of its cluster.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> storms = {"name": "Storms", "scale": {"claim_rate": 1.1}}
        >>> result = rl.stress(model, u=10, t="inf", shocks=[storms], paths=5000, seed=1)
        >>> result.partial
        False
        """
        return bool(self.info["partial"])

    @property
    def reverse(self) -> list[dict[str, Any]]:
        """A dict for each shock that was reversed, with its `scenario`, its `outcome` and a `statement` in words.

        Where the outcome is "reached", `size` is the multiple of the shock at which ψ meets the target, between `lower`
        and `upper`.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.stress(model, u=10, t="inf", shocks=[], reverse="claim_rate", paths=5000, seed=1)
        >>> result.reverse[0]["outcome"]
        'already_above'
        """
        return list(self.info["reverse"])

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"capital": self.capital.rows}

    def to_text(self, most: int | None = None, style: str = "simple") -> str:
        parts = []
        for quantity in self.scenario.grid.quantities:
            rows = self["quantity"] == quantity
            if rows.any():
                table = {name: column[rows] for name, column in readable(self, self).items()}
                # Beside a simulated value, six digits of an exact one are plenty.
                table["exact_error"] = np.fmax(table["exact_error"], 1e-4 * np.abs(table["exact"]))
                parts += [TITLES[quantity], as_table(table, most, style, _IN_TEXT)]
        capital = as_table(readable(self, self.capital), most, style, _IN_TEXT)
        return "\n\n".join([*parts, f"Capital for ψ ≤ {self.info['target']:g}", capital])


def readable(result: StressTables, table: Result) -> dict[str, Array]:
    """The columns of one of its tables, with the amounts in the names of the sweep's cells written out."""
    names = {
        each["scenario"]: re.sub(r"(?<== )[^,]+", lambda found: amount(float(found[0]), 15), each["scenario"])
        for each in result.info["scenarios"]
        if each["kind"] == "sweep"
    }
    return table.columns | {"scenario": np.array([names.get(name, name) for name in table["scenario"]], object)}
