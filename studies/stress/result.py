"""A stress test's result."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from ruinlab.model import Result, checks
from ruinlab.model.shocks import BASE
from ruinlab.render import write_report
from ruinlab.render.rerunning import SCENARIO_FILE
from ruinlab.studies.stress.tables import StressTables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Stress(StressTables):
    """ψ under the base, each shock and each cell of the sweep. `capital` has the capital under each, for each t."""

    def plot(self, ax: "Axes | None" = None, *, quantity: str | None = None, x: str | None = None) -> "Axes":
        """The ranked chart of shocks: of "ruin_probability" or of "capital". With `x`, the base against "u" or "t"."""
        from ruinlab.model.plot import axes_or_new
        from ruinlab.studies.stress.charts import Measure, draw_ranking

        if x is not None:
            base = self["scenario"] == BASE
            return Result({name: cells[base] for name, cells in self.columns.items()}).plot(ax, quantity=quantity, x=x)
        measure = checks.choice("quantity", quantity or "ruin_probability", ("ruin_probability", "capital"))
        return draw_ranking(axes_or_new(ax), self, Measure.of(self, measure))

    def write(self, folder: str | PathLike[str]) -> Path:
        """Write the report, and return the path of report.html."""
        from ruinlab.studies.stress.pages import document

        extra = {"capital.csv": self.capital.to_csv(), SCENARIO_FILE: self.scenario.to_toml()}
        return write_report(folder, document(self), self, extra)
