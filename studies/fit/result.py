"""The result of a fit."""

from os import PathLike
from pathlib import Path

from ruinlab.render import write_report
from ruinlab.studies.fit.outcome import FitOutcome
from ruinlab.studies.fit.scenario_file import scenario_files
from ruinlab.studies.fit.tables import as_text


class Fit(FitOutcome):
    """What `fit` returns: ψ under each law, the ranked laws in `info["fits"]`, a `scenario`, and a report."""

    def to_text(self, most: int | None = None, style: str = "simple") -> str:
        return as_text(self, style)

    def write(self, folder: str | PathLike[str]) -> Path:
        """Write the report and scenario.toml. Returns the path of report.html."""
        from ruinlab.studies.fit.pages import document  # matplotlib is slow to load

        return write_report(folder, document(self, folder), self, scenario_files(self))
