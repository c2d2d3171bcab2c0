"""A stress test's result."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ruinlab.model import Result, Scenario, checks
from ruinlab.model.shocks import BASE
from ruinlab.render import write_report
from ruinlab.render.rerunning import SCENARIO_FILE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_IN_TEXT = ("scenario", "u", "t", "value", "se", "lower", "upper", "difference", "difference_se")


@dataclass(frozen=True, eq=False, repr=False)
class Stress(Result):
    """ψ under the base, each shock and each cell of the sweep. `capital` has the capital under each, for each t."""

    scenario: Scenario = field(kw_only=True)
    capital: Result = field(kw_only=True)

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

    def plot(self, ax: "Axes | None" = None, *, quantity: str | None = None, x: str | None = None) -> "Axes":
        """The ranked chart of shocks: of "ruin_probability" or of "capital". With `x`, the base against "u" or "t"."""
        from ruinlab.model.plot import axes_or_new
        from ruinlab.studies.stress import charts

        if x is not None:
            base = self["scenario"] == BASE
            return Result({name: cells[base] for name, cells in self.columns.items()}).plot(ax, quantity=quantity, x=x)
        measure = checks.choice("quantity", quantity or "ruin_probability", ("ruin_probability", "capital"))
        return charts.draw_ranking(axes_or_new(ax), self, charts.Measure.of(self, measure))

    def write(self, folder: str | PathLike[str]) -> Path:
        """Write the report, and return the path of report.html."""
        from ruinlab.studies.stress.pages import document

        extra = {"capital.csv": self.capital.to_csv(), SCENARIO_FILE: self.scenario.to_toml()}
        return write_report(folder, document(self), self, extra)
