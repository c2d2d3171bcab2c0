"""The numbers of a stress test, from which its charts and its report are made."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ruinlab.model import Array, Result, Scenario
from ruinlab.model.printing import amount, as_table
from ruinlab.render.numerals import number, short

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
MOST_TABLE_ROWS = 200
Row = dict[str, Any]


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
                parts += [title_of(self, quantity), as_table(table, most, style, _IN_TEXT)]
        capital = as_table(readable(self, self.capital), most, style, _IN_TEXT)
        return "\n\n".join([*parts, f"Capital for ψ ≤ {self.info['target']:g}", capital])


def title_of(result: StressTables, quantity: str) -> str:
    grid = result.scenario.grid
    penalty = f" ({grid.penalty})" if quantity == "discounted_penalty" and grid.penalty.powers else ""
    return TITLES[quantity] + penalty + " given ruin" * (grid.given_ruin and quantity != "ruin_probability")


def readable(result: StressTables, table: Result) -> dict[str, Array]:
    """The columns of one of its tables, with each shock's dates, and the amounts of the sweep's cells written out."""
    names = {
        each["scenario"]: re.sub(
            r"(?<= = )-?\d+\.?\d*(e[+-]\d+)?(?=, |$)", lambda found: amount(float(found[0]), 15), each["scenario"]
        )
        for each in result.info["scenarios"]
        if each["kind"] == "sweep"
    }
    names |= {
        each["scenario"]: f"{each['scenario']} ({each['when']})" for each in result.info["scenarios"] if "when" in each
    }
    return table.columns | {"scenario": np.array([names.get(name, name) for name in table["scenario"]], object)}


@dataclass(frozen=True)
class Measure:
    """ψ or the capital at the report's point: the row of each scenario that has one, with its name as `label`."""

    label: str
    rows: dict[str, Row]

    @classmethod
    def of(cls, result: StressTables, quantity: str) -> "Measure":
        u, t = result.info["at"]["u"], result.info["at"]["t"]
        horizon = f"t = {number(t)}"
        table = result.capital if quantity == "capital" else result
        frame = table.to_frame().assign(label=readable(result, table)["scenario"])
        frame = frame[(frame["quantity"] == quantity) & (frame["t"] == t)]
        if quantity == "capital":
            label = f"capital for ψ ≤ {result.info['target']:g} by {horizon}"
        else:
            label, frame = f"ψ at u = {number(u, '.10g')}, {horizon}", frame[frame["u"] == u]
        return cls(label, {row["scenario"]: row for row in frame.to_dict("records")})


def interval_text(row: Row, name: str = "") -> str:
    """The value and its limits, to the digits that tell them apart."""
    value, lower, upper = (
        row[key] for key in ((name, f"{name}_lower", f"{name}_upper") if name else ("value", "lower", "upper"))
    )
    if lower == upper:
        return short(value, 4)
    digits = 3 if not value or math.isinf(upper) else math.floor(math.log10(abs(value) / (upper - lower)) + 0.3) + 2
    return "{} ({} to {})".format(*(short(x, min(max(digits, 2), 5)) for x in (value, lower, upper)))


def ranked(result: StressTables, measure: Measure) -> list[Row]:
    """The base and the shocks, the worst first."""
    names = [each["scenario"] for each in result.info["scenarios"] if each["kind"] != "sweep"]
    return sorted((measure.rows[name] for name in names if name in measure.rows), key=lambda row: -row["value"])


def rivals(row: Row, rows: list[Row]) -> list[Row]:
    """The other rows that cannot be told from `row`: by their intervals, or by those of their paired differences."""

    def overlap(other: Row, prefix: str) -> bool:
        low, high = f"{prefix}lower", f"{prefix}upper"
        return low not in row or not (other[low] > row[high] or other[high] < row[low])

    return [other for other in rows if other is not row and overlap(other, "") and overlap(other, "difference_")]


def clear_lowest(rows: list[Row]) -> Row | None:
    """The lowest row, if it can be told from all the others."""
    best = min(rows, key=lambda row: row["value"])
    return None if rivals(best, rows) or math.isinf(best["value"]) else best
