"""The result of a comparison."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from ruinlab.render import write_report
from ruinlab.validate.outcome import Outcome
from ruinlab.validate.ranking import ranking_lines
from ruinlab.validate.rerun import TABLE_FILE


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Outcome):
    """What `compare` returns: a row for each point, the `verdict` on the whole, its `summary`, and a report.

    `reading` says how a table was taken, and `table_text` holds one that came from no file.
    """

    reading: tuple[str, ...] = ()
    table_text: str | None = None

    @property
    def details(self) -> list[str]:
        """What follows the summary: the ranking of a table's columns, the findings, and how the table was read."""
        return [*ranking_lines(self.info.get("ranking", [])), *super().details, *self.reading]

    def write(self, folder: str | PathLike[str]) -> Path:
        """Write the report folder, and return the path of its report.html."""
        from ruinlab.validate.findings.pages import document, rerun_files  # matplotlib is slow to load

        files = rerun_files(self) | ({TABLE_FILE: self.table_text} if self.table_text else {})
        return write_report(folder, document(self, folder), self, files)
