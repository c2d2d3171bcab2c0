"""The verdicts as JUnit XML, which build servers read.

Each scenario is a suite, and each point or test of a whole distribution a case. A discrepancy is a failure, and what
could not be decided is skipped.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from ruinlab.model import InputError
from ruinlab.model.printing import amount, plus_minus
from ruinlab.model.text import for_xml
from ruinlab.validate.outcome import Outcome
from ruinlab.validate.papers.outcome import SuiteOutcome
from ruinlab.validate.verdicts import AGREE, DISCREPANCY, INCONCLUSIVE

_ELEMENTS = {DISCREPANCY: "failure", INCONCLUSIVE: "skipped"}
_WHOLE_RUN = "the whole run"


class _Case(NamedTuple):
    suite: str
    name: str
    verdict: str
    evidence: str


def check_junit_file(file: Path) -> None:
    """Raise InputError if the verdicts cannot go there, or would replace anything but earlier verdicts."""
    try:
        nearest = next(place for place in file.absolute().parents if place.exists())
        if file.is_dir() or not nearest.is_dir():
            raise InputError(f"--junit needs the name of a file in a folder, and {file} is not one")
        if file.is_file():
            with file.open("rb") as stream:
                opening = stream.read(300)
            if opening.strip() and b"<testsuite" not in opening:
                raise InputError(f"{file} is not a JUnit file, so --junit will not overwrite it. Choose another name")
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror or error}") from None


def write_junit(outcome: Outcome, file: Path) -> None:
    check_junit_file(file)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(to_junit(outcome))
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror or error}") from None


def to_junit(outcome: Outcome) -> bytes:
    cases = [*_points(outcome), *_beyond_the_points(outcome)]
    root = ElementTree.Element("testsuites", _counts("ruinlab validate", cases))
    suites: dict[str, list[_Case]] = {}
    for case in cases:
        suites.setdefault(case.suite, []).append(case)
    for name, members in suites.items():
        suite = ElementTree.SubElement(root, "testsuite", _counts(name, members))
        for case in members:
            element = ElementTree.SubElement(suite, "testcase", classname=for_xml(name), name=for_xml(case.name))
            if case.verdict in _ELEMENTS:
                message = for_xml(f"{case.verdict}: {case.evidence}")
                ElementTree.SubElement(element, _ELEMENTS[case.verdict], message=message).text = message
        ElementTree.SubElement(suite, "system-out").text = for_xml(outcome.summary)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"


def _counts(name: str, cases: list[_Case]) -> dict[str, str]:
    verdicts = [case.verdict for case in cases]
    counts = {"tests": len(cases), "failures": verdicts.count(DISCREPANCY), "skipped": verdicts.count(INCONCLUSIVE)}
    return {"name": for_xml(name), **{key: str(count) for key, count in counts.items()}, "errors": "0"}


def _points(outcome: Outcome) -> Iterator[_Case]:
    for cells in zip(*(column.tolist() for column in outcome.columns.values()), strict=True):
        row = dict(zip(outcome.columns, cells, strict=True))
        place = ", ".join(f"{axis} = {amount(row[axis], 12)}" for axis in "uty" if not math.isnan(row[axis]))
        yield _Case(row["scenario"] or "scenario", f"{row['quantity']} at {place}", row["verdict"], _evidence(row))


def _evidence(row: dict[str, Any]) -> str:
    parts = [f"the value under test is {'missing' if math.isnan(row['reference']) else amount(row['reference'], 10)}"]
    if not math.isnan(row["value"]):
        parts.append(f"simulation gives {plus_minus(row['value'], row['se'])}")
    if not math.isnan(row["exact"]):
        parts.append(f"{row['exact_method']} gives {plus_minus(row['exact'], row['exact_error'])}")
    return "; ".join(filter(None, [*parts, row["remark"]]))


def _beyond_the_points(outcome: Outcome) -> Iterator[_Case]:
    """All else that has a say in the verdict."""
    for number, test in enumerate(outcome.shape_tests, 1):
        name = f"{number}. the {test.variable} in {test.quantity}, u = {amount(test.u)}, t = {amount(test.t)}"
        evidence = f"the p-value is {test.p_value:.2g}, against a level of {test.level:.2g}"
        yield _Case("whole distributions", name, DISCREPANCY if test.rejected else AGREE, evidence)
    if not outcome.complete:
        yield _Case(_WHOLE_RUN, "the accuracy asked for", INCONCLUSIVE, "it was not reached")
    if isinstance(outcome, SuiteOutcome):
        for check in outcome.checks:
            verdict = DISCREPANCY if check.failures else INCONCLUSIVE if check.unchecked else AGREE
            yield _Case("methods", check.method, verdict, "; ".join(map(str, check.failures or check.unchecked)))
        yield _Case(_WHOLE_RUN, "the literature suite", outcome.verdict, outcome.summary)
