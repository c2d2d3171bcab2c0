"""A stress test's result."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from ruinlab.model import Result, checks
from ruinlab.model.shocks import BASE
from ruinlab.render import write_report
from ruinlab.render.rerunning import SCENARIO_FILE
from ruinlab.sim import RunOptions
from ruinlab.studies.sampling import EarlyStop
from ruinlab.studies.stress.answers import PSI
from ruinlab.studies.stress.curves import MOST_SHOCKS, curves_of
from ruinlab.studies.stress.tables import StressTables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Stress(StressTables):
    """ψ under the base, each shock and each cell of the sweep. `capital` has the capital under each, for each t."""

    jobs: int | None = field(kw_only=True, default=None)

    def plot(self, ax: "Axes | None" = None, *, quantity: str | None = None, x: str | None = None) -> "Axes":
        """The ranked chart of shocks: of "ruin_probability" or of "capital". With `x`, the base against that axis."""
        from ruinlab.model.plot import axes_or_new
        from ruinlab.studies.stress.charts import Measure, draw_ranking

        if x is not None:
            base = self["scenario"] == BASE
            return Result({name: cells[base] for name, cells in self.columns.items()}).plot(ax, quantity=quantity, x=x)
        measure = checks.choice("quantity", quantity or "ruin_probability", ("ruin_probability", "capital"))
        return draw_ranking(axes_or_new(ax), self, Measure.of(self, measure))

    def write(self, folder: str | PathLike[str]) -> Path:
        """Write the report, and return the path of report.html. Its curves take further paths."""
        return write_stress(self, folder, RunOptions(jobs=self.jobs), EarlyStop())


def write_stress(result: Stress, folder: str | PathLike[str], run: RunOptions, stop: EarlyStop) -> Path:
    """`Stress.write`, leaving out the curves that are not ready by an early stop."""
    from ruinlab.studies.stress.charts import Measure, ranked
    from ruinlab.studies.stress.pages import document

    names = [row["scenario"] for row in ranked(result, Measure.of(result, PSI)) if row["scenario"] != BASE]
    curves = curves_of(result, names[:MOST_SHOCKS], run, stop) if names and not result.partial else None
    extra = {"capital.csv": result.capital.to_csv(), SCENARIO_FILE: result.scenario.to_toml()}
    if curves:
        extra["curves.csv"] = curves.to_csv()
    return write_report(folder, document(result, curves), result, extra)
