"""The files of a report folder."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from ruinlab.model import Result
from ruinlab.render.document import Document
from ruinlab.render.folder import check_folder, write_folder
from ruinlab.render.html_page import to_html
from ruinlab.render.markdown import to_markdown

# The pages come last, so that they appear only once all that they refer to is in place.
_IN_EVERY_REPORT = ("results.json", "results.csv", "report.md", "report.html")


def check_writable(folder: str | PathLike[str]) -> None:
    """Raise InputError now, before any long work, if a report cannot go in `folder`. Leaves nothing behind."""
    check_folder(Path(folder), _IN_EVERY_REPORT)


def write_report(
    folder: str | PathLike[str], document: Document, result: Result, extra: Mapping[str, str] | None = None
) -> Path:
    """Write the document, the result's rows and any `extra` text files. Returns the path of report.html."""
    markdown, figures = to_markdown(document)
    contents = (result.to_json() + "\n", result.to_csv(), markdown, to_html(document))
    texts = {**(extra or {}), **dict(zip(_IN_EVERY_REPORT, contents, strict=True))}
    write_folder(Path(folder), figures | {name: text.encode(errors="replace") for name, text in texts.items()})
    return Path(folder) / "report.html"
