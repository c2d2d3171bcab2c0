"""The frame that every report shares: the finding, a study's own sections, and then all that is needed to file it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ruinlab.model import InputError, Result, Scenario
from ruinlab.render.alone import standing_alone, why_no_file
from ruinlab.render.assumptions import assumption_tables, left_out
from ruinlab.render.document import Block, Bullets, Code, Document, Heading, Paragraph, Picture
from ruinlab.render.provenance import provenance
from ruinlab.render.rerunning import SCENARIO_FILE, command_line
from ruinlab.render.sharing import refresh_progress, showing_progress, side_by_side, warn
from ruinlab.render.style import report_style
from ruinlab.render.writing import write_report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NO_PICTURE = "No picture"
"""The lead of a paragraph that says why a picture is missing."""

Part = Block | Callable[[], Picture]
"""A block, or how to draw a picture. The frame shares the drawing among the cores."""


@dataclass(frozen=True)
class Report:
    """What a study gives the frame.

    `finding` opens with a `Banner` in a board's words, and has no heading. `sections` have their own. The `scenarios`
    carry the seeds that were used, and the frame writes them into the folder. `command` has the words that repeat the
    run there, without `ruinlab` and `--out`; it is empty if only Python can. `about_rerun` comes before it, and
    `rerun_lead` introduces it. The `appendix` comes last. `files` are any others for the folder. `author`
    is for a report that has no scenario to name one.
    """

    kind: str
    title: str
    finding: Sequence[Block]
    sections: Sequence[Part]
    scenarios: Sequence[Scenario] = ()
    command: Sequence[str] = ()
    about_rerun: Sequence[Block] = ()
    rerun_lead: str = "To get the same numbers, run this in the report's folder, wherever that has been moved:"
    appendix: Sequence[Block] = ()
    author: str = ""
    files: Mapping[str, str | bytes] = field(default_factory=dict)


def scenario_files(count: int) -> list[str]:
    """The names under which a report keeps its scenarios."""
    return [SCENARIO_FILE] if count == 1 else [f"rerun-{number}.toml" for number in range(1, count + 1)]


@showing_progress()
def write_framed(folder: str | PathLike[str], report: Report, result: Result) -> Path:
    """Write the report's folder. Returns the path of report.html."""
    document, files = framed(report, result)
    refresh_progress()
    pictures = (block for block in document.blocks if isinstance(block, Picture))
    if names := dict.fromkeys(name for picture in pictures for name in picture.numbered):
        listed = ", ".join(map(repr, names))
        text = f"The pictures' font cannot draw {listed}. The captions say which number stands for each."
        warn(text)
    return write_report(folder, document, result, files, report.scenarios)


def framed(report: Report, result: Result) -> tuple[Document, dict[str, str | bytes]]:
    """The whole document, and the further files that it refers to."""
    files = dict(report.files)
    blocks = [*report.finding, *_without_empty_sections(_drawn(report.sections))]
    blocks += [
        *_assumptions(report.scenarios),
        *provenance(result, report.scenarios, report.author),
        *_rerun(report, files),
        *report.appendix,
    ]
    return Document(report.title, report.kind, blocks), files


def _drawn(parts: Sequence[Part]) -> list[Block]:
    with report_style():
        pictures = iter(side_by_side([part for part in parts if callable(part)]))
    return [next(pictures) if callable(part) else part for part in parts]


def later(caption: str, draw: "Callable[..., Axes | Sequence[Axes]]", *given: Any) -> Part:
    """The picture of `draw(*given)`, for the frame to make."""
    return lambda: Picture.of(draw(*given), caption)


def _without_empty_sections(blocks: Sequence[Block]) -> list[Block]:
    """A section that only explains missing pictures goes, and those explanations close the last one."""
    starts = [place for place, block in enumerate(blocks) if isinstance(block, Heading) and block.level == 2]
    kept, explanations = list[Block](), list[Block]()
    for start, end in pairwise([0, *starts, len(blocks)]):
        section = blocks[start:end]
        body = [block for block in section if not isinstance(block, Heading)]
        if all(isinstance(block, Paragraph) and block.lead == NO_PICTURE for block in body):
            explanations += [replace(block, lead="Note") for block in body if isinstance(block, Paragraph)]
        else:
            kept += section
    return kept + explanations


def _assumptions(scenarios: Sequence[Scenario]) -> Iterator[Block]:
    if not scenarios:
        return
    yield Heading("Assumptions")
    for scenario in scenarios:
        yield from [Heading(scenario.title, 3)] * (len(scenarios) > 1)
        for table in assumption_tables(scenario.model, scenario.currency):
            # Several tables in a row are told apart best by what comes before each.
            yield from (Paragraph(table.caption), replace(table, caption=""))
    yield Heading("What the model leaves out")
    yield from (
        Paragraph(text, "Caveat") for text in dict.fromkeys(text for each in scenarios for text in each.caveats)
    )
    omissions = [left_out(scenario.model) for scenario in scenarios]
    yield Bullets([text for text in omissions[0] if all(text in others for others in omissions)])


def _rerun(report: Report, files: dict[str, str | bytes]) -> Iterator[Block]:
    """Adds the scenarios to `files`."""
    yield from (Heading("To rerun it"), *report.about_rerun)
    for name, scenario in zip(scenario_files(len(report.scenarios)), report.scenarios, strict=True):
        with suppress(InputError, TypeError):
            text, amounts = standing_alone(scenario, name.removesuffix(".toml"))
            files |= {name: text, **amounts}
    if reason := next(filter(None, map(why_no_file, report.scenarios)), None):
        yield Paragraph(f"Repeat the call in Python, since a scenario file cannot stand for it: {reason}.")
    elif report.command:
        yield from (Paragraph(report.rerun_lead), Code(command_line([*report.command, "--out", "rerun"])))
