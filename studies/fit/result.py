"""The result of a fit."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from ruinlab.model import Result, Scenario
from ruinlab.render import write_report
from ruinlab.studies.fit.arrivals import Rate
from ruinlab.studies.fit.candidates import Candidate
from ruinlab.studies.fit.sample import Sample


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
    """ψ under each `law`. `se`, `lower` and `upper` are Monte Carlo error; `estimation_*` come from the bootstrap.

    `info["fits"]` holds the ranked laws with their parameters, and `scenario` is ready to run. `source` is the
    claims file, if there was one, and `options` are the keywords that repeat the fit.
    """

    scenario: Scenario
    candidates: tuple[Candidate, ...]
    sample: Sample
    rate: Rate
    source: Path | None
    options: dict[str, Any]

    def to_text(self, most: int | None = None, style: str = "simple") -> str:
        from ruinlab.studies.fit.tables import as_text

        return as_text(self, style)

    def write(self, folder: str | PathLike[str]) -> Path:
        """Write the report and scenario.toml. Returns the path of report.html."""
        from ruinlab.studies.fit.pages import document
        from ruinlab.studies.fit.scenario_file import scenario_files

        return write_report(folder, document(self, folder), self, scenario_files(self))
