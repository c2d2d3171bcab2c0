"""The files of a report folder."""

import base64
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from ruinlab.model import Result, Scenario
from ruinlab.model.text import one_line
from ruinlab.render import table_layout
from ruinlab.render.contents import contents
from ruinlab.render.document import MARKS, PIXELS_AN_INCH, Document
from ruinlab.render.folder import check_folder, explained, write_folder
from ruinlab.render.markdown import to_markdown

if TYPE_CHECKING:
    import jinja2

# The pages come last, so that they appear only once all that they refer to is in place.
_IN_EVERY_REPORT = ("results.json", "results.csv", "results.xlsx", "report.md", "report.html")


def check_writable(folder: str | PathLike[str]) -> None:
    """Raise InputError now, before any long work, if a report cannot go in `folder`. Leaves nothing behind."""
    check_folder(Path(folder), _IN_EVERY_REPORT)


def write_report(
    folder: str | PathLike[str],
    document: Document,
    result: Result,
    extra: Mapping[str, str | bytes] | None = None,
    scenarios: Sequence[Scenario] = (),
) -> Path:
    """Write the document, the result's rows and any `extra` files. Returns the path of report.html.

    The workbook holds the assumptions of the `scenarios`.
    """
    from ruinlab.render.workbook import workbook  # openpyxl is slow to load

    markdown, figures = to_markdown(document)
    # openpyxl writes each sheet to a temporary file, which a full disk refuses too.
    with explained(Path(folder)):
        rows: tuple[str | bytes, ...] = (result.to_json() + "\n", result.to_csv(), workbook(result, scenarios))
    contents = (*rows, markdown, to_html(document))
    texts = {**(extra or {}), **dict(zip(_IN_EVERY_REPORT, contents, strict=True))}
    data = {name: text.encode(errors="replace") if isinstance(text, str) else text for name, text in texts.items()}
    write_folder(Path(folder), figures | data)
    return Path(folder) / "report.html"


def to_html(document: Document) -> str:
    """One HTML file that needs nothing else, and runs no script."""
    return _page().render(document=document, contents=contents(document), marks=MARKS, layout=table_layout)


@cache
def _page() -> "jinja2.Template":
    import jinja2

    def source(name: str) -> str:
        return resources.files("ruinlab.render").joinpath(name).read_text(encoding="utf-8")

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(source),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode("ascii")
    # A PNG's header has its width here.
    environment.filters["inches"] = lambda png: round(int.from_bytes(png[16:20]) / PIXELS_AN_INCH, 2)
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["line"] = one_line
    return environment.get_template("page.jinja")
