"""The result of a comparison."""

from os import PathLike
from pathlib import Path

from ruinlab.render import write_report
from ruinlab.validate.outcome import Outcome


class Comparison(Outcome):
    """What `compare` returns: a row for each point, the `verdict` on the whole, its `summary`, and a report."""

    def write(self, folder: str | PathLike[str]) -> Path:
        """Write the report folder, and return the path of its report.html."""
        from ruinlab.validate.findings.pages import document, rerun_files  # matplotlib is slow to load

        return write_report(folder, document(self, folder), self, rerun_files(self))
