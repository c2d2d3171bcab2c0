"""The frame that every report shares: the finding, a study's own sections, and then all that is needed to file it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from ruinlab.model import Result, Scenario
from ruinlab.render.document import Block, Document, Heading, Paragraph
from ruinlab.render.provenance import provenance
from ruinlab.render.rerunning import SCENARIO_FILE, in_the_folder, only_in_python
from ruinlab.render.writing import write_report


@dataclass(frozen=True)
class Report:
    """What a study gives the frame.

    `finding` opens with a `Banner` in a board's words, and has no heading. `sections` have their own. The `scenarios`
    carry the seeds that were used, and the frame writes them into the folder. `command` has the words that repeat the
    run there, without `ruinlab` and `--out`; it is empty if only Python can. `about_rerun` comes before it, and
    `rerun_lead` introduces it. The `appendix` comes last. `files` are any others for the folder.
    """

    kind: str
    title: str
    finding: Sequence[Block]
    sections: Sequence[Block]
    scenarios: Sequence[Scenario] = ()
    command: Sequence[str] = ()
    about_rerun: Sequence[Block] = ()
    rerun_lead: str = "To get the same numbers, run this in the report's folder, wherever that has been moved:"
    appendix: Sequence[Block] = ()
    files: Mapping[str, str | bytes] = field(default_factory=dict)


def scenario_files(count: int) -> list[str]:
    """The names under which a report keeps its scenarios."""
    return [SCENARIO_FILE] if count == 1 else [f"rerun-{number}.toml" for number in range(1, count + 1)]


def write_framed(folder: str | PathLike[str], report: Report, result: Result) -> Path:
    """Write the report's folder. Returns the path of report.html."""
    document, files = framed(report, result)
    return write_report(folder, document, result, files)


def framed(report: Report, result: Result) -> tuple[Document, dict[str, str | bytes]]:
    """The whole document, and the further files that it refers to."""
    files = dict(report.files)
    blocks = [*report.finding, *_without_bare_headings(report.sections)]
    blocks += [*provenance(result, report.scenarios), *_rerun(report, files), *report.appendix]
    return Document(report.title, report.kind, blocks), files


def _without_bare_headings(blocks: Sequence[Block]) -> list[Block]:
    return list(blocks)


def _rerun(report: Report, files: dict[str, str | bytes]) -> Iterator[Block]:
    yield from (Heading("To rerun it"), *report.about_rerun)
    if instead := only_in_python(*report.scenarios):
        yield from instead
        return
    for name, scenario in zip(scenario_files(len(report.scenarios)), report.scenarios, strict=True):
        files.setdefault(name, scenario.to_toml())
    if report.command:
        yield from (Paragraph(report.rerun_lead), in_the_folder(report.command)[1])
