"""What the report of `simulate` or `exact` says."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path

import pandas as pd

from ruinlab.model import InputError, Refusal, Result, Scenario
from ruinlab.model.features import CHECKS, PLANS, UNCERTAIN_RETURNS
from ruinlab.model.grid import PENALTY
from ruinlab.model.plot import GIVEN_RUIN, quantity_label
from ruinlab.render import Banner, Block, Heading, Paragraph, Table, report_style
from ruinlab.render.frame import Report, write_framed
from ruinlab.render.numerals import number
from ruinlab.render.rerunning import SCENARIO_FILE, flags
from ruinlab.render.sharing import side_by_side
from ruinlab.sim import Estimate
from ruinlab.sim.paths import SamplePaths
from ruinlab.studies.accounts_pages import accounts_blocks
from ruinlab.studies.overview.convergence import convergence_picture, running_estimates
from ruinlab.studies.overview.curves import MAP, OWN, View, banded, curves_for, views
from ruinlab.studies.overview.fan import affordable_paths, fan
from ruinlab.studies.overview.files import CONVERGENCE_FILE, CURVES_FILE, PERCENTILES_FILE, YEARS_FILE, check_room
from ruinlab.studies.overview.finding import finding
from ruinlab.studies.overview.focus import PSI, Focus
from ruinlab.studies.overview.plots import curve_picture, map_picture
from ruinlab.studies.overview.years import percentile_fan, ruin_by_year

_MOST_ROWS, _ROWS_BEFORE_PICTURES = 200, 40
_HEADINGS = {
    PSI: "The probability of ruin",
    "ruin_time_density": "The time of ruin",
    "deficit_density": "The deficit at ruin",
    "deficit_distribution": "The deficit at ruin",
    "joint_density": "Time and deficit together",
    "surplus_density": "The surplus before ruin",
    PENALTY: "The discounted penalty",
}
_COLUMNS = {"u": "u", "t": "t", "y": "y", "se": "Standard error", "hits": "Paths counted"}
_WORDS = {"inf": "∞", "True": "yes", "False": "no"}
_KINDS = {"upper_bound": "upper bounds on the true ones", "approximation": "approximations"}


@report_style()
def write_overview(folder: str | PathLike[str], result: Result, scenario: Scenario) -> Path:
    """Write the report on a result of `simulate` or `exact` for this scenario. Returns the path of report.html."""
    check_room(folder)
    simulated = isinstance(result, Estimate)
    if simulated:
        scenario = replace(scenario, settings=replace(scenario.settings, seed=result.info["seed"]))
    pictures = _Pictures(result, scenario).made()
    numbers: list[Block] = [Heading("The numbers"), *_tables(result, scenario)]
    sections = numbers + pictures.blocks if len(result) <= _ROWS_BEFORE_PICTURES else pictures.blocks + numbers
    sections += [Heading("How the numbers were found"), *map(Paragraph, result.notes), Paragraph(_limits(result))]
    report = Report(
        kind="Simulation report" if simulated else "Analytic report",
        title=scenario.title or (scenario.path.stem if scenario.path else "Ruin of an insurer"),
        finding=list(_opening(result, scenario)),
        sections=sections,
        scenarios=[scenario],
        command=_command(result),
        files=pictures.files,
    )
    if lead := _why_a_rerun_differs(result):
        report = replace(report, rerun_lead=lead)
    return write_framed(folder, report, result)


@dataclass
class _Part:
    """Some blocks of the report, and the numbers that only they have: as files, or as rows of the file of curves."""

    blocks: list[Block]
    files: dict[str, str] = field(default_factory=dict)
    lines: pd.DataFrame | None = None


@dataclass
class _Pictures:
    """Makes the pictures, each by itself, so that they can be made side by side."""

    result: Result
    scenario: Scenario

    def made(self) -> _Part:
        sections = list(self._sections())
        parts = side_by_side([partial(_attempt, name, make) for _, name, make in sections])
        whole, last = _Part([]), ""
        for (heading, _, _), part in zip(sections, parts, strict=True):
            whole.blocks += [Heading(heading)] * (heading not in (last, "")) + part.blocks
            whole.files |= part.files
            last = heading
        if lines := [part.lines for part in parts if part.lines is not None]:
            whole.files[CURVES_FILE] = _as_csv(pd.concat(lines))
        return whole

    def _sections(self) -> Iterator[tuple[str, str, Callable[[], _Part]]]:
        """For each part, its heading, its name if it should fail, and how to make it."""
        yield "Paths of the surplus", "of the paths", self._paths
        if self.scenario.model.features & (PLANS | UNCERTAIN_RETURNS | CHECKS):
            yield "Year by year", "of ruin in each year", self._ruin_by_year
        yield "", "of the accounts", self._accounts
        wanted = list[View]()

        def choose() -> _Part:
            wanted.extend(views(self.scenario, self._focus))
            return _Part([])

        any_failure = _attempt("of each curve", choose)
        yield "", "", lambda: any_failure
        for view in wanted:
            against = "" if view.x == MAP else f" against {view.x}"
            yield _HEADINGS[view.quantity], f"of the {view.label}{against}", partial(self._curves, view)
        if isinstance(self.result, Estimate):
            yield "Convergence", "of the estimate against the number of paths", partial(self._convergence, self.result)

    @cached_property
    def _focus(self) -> Focus:
        return Focus.of(self.scenario.model, self.scenario.grid, self.result)

    @cached_property
    def _rows(self) -> pd.DataFrame:
        return banded(self.result)

    def _accounts(self) -> _Part:
        part = _Part([])
        t = math.inf if self._focus.chosen else self._focus.t
        part.blocks = accounts_blocks(self.scenario.model, t, part.files, self.scenario.currency)
        return part

    def _curves(self, view: View) -> _Part:
        curves = curves_for(view, self._rows, self.result, self.scenario, self._focus)
        if not len(curves.lines) and (view.x == MAP or curves.points["value"].isna().all()):
            raise Refusal(curves.reason)
        part = _Part([(map_picture if view.x == MAP else curve_picture)(curves, self.scenario)])
        if curves.source != OWN:
            kept = curves.lines[["quantity", "u", "t", "y", "value", "lower", "upper", "method"]]
            part.lines = kept.assign(against=" and ".join(view.x))
        return part

    def _paths(self) -> _Part:
        """Under a plan, the same paths give the percentiles too."""
        if not self.scenario.model.features & (PLANS | UNCERTAIN_RETURNS):
            return _Part([fan(self.scenario, self._focus)])
        sample = affordable_paths(self.scenario, self._focus.u, self._focus.t, math.inf)
        part = _attempt("of the percentiles", partial(self._percentiles, sample))
        part.blocks.insert(0, fan(self.scenario, self._focus, sample))
        return part

    def _percentiles(self, sample: SamplePaths) -> _Part:
        picture, table = percentile_fan(self.scenario, self._focus, sample)
        return _Part([picture], {PERCENTILES_FILE: _as_csv(table)})

    def _ruin_by_year(self) -> _Part:
        picture, table = ruin_by_year(self.result, self.scenario, self._focus)
        return _Part([picture], {YEARS_FILE: _as_csv(table)})

    def _convergence(self, result: Estimate) -> _Part:
        running = running_estimates(result, self.scenario)
        picture = convergence_picture(running, result, self.scenario)
        return _Part([picture], {CONVERGENCE_FILE: _as_csv(running.drop(columns="row"))})


def _as_csv(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, lineterminator="\n")


def _attempt(name: str, make: Callable[[], _Part]) -> _Part:
    """The numbers may have taken hours, so no failure of a picture may cost the report."""
    try:
        return make()
    except InputError as error:
        # A refusal's advice is for someone who asked.
        reason = str(error).partition(". Ask for")[0].removesuffix(".")
    except Exception as error:
        reason = f"ruinlab failed to make it ({type(error).__name__}: {error})"
    return _Part([Paragraph(f"The picture {name} is left out: {reason}.", "No picture")])


def _opening(result: Result, scenario: Scenario) -> Iterator[Block]:
    (headline, *at_a_glance), warnings = finding(result, scenario), list(result.warnings)
    yield headline
    if isinstance(result, Estimate) and result.partial:
        yield Banner("doubt", "Partial result", warnings.pop(0))
    elif not result.complete:
        yield Banner("doubt", "Not all that was asked for was reached", " ".join(warnings))
        warnings = []
    if result.info.get("method", "all") != "all":
        for kind in _KINDS.keys() & set(result["kind"]):
            text = f"The method {result.info['method']} gives {_KINDS[kind]}. Its error is only that of computing them."
            yield Banner("doubt", "These values are not exact", text)
    yield from (Paragraph(text, "Warning") for text in warnings)
    yield from (*at_a_glance, _terms(scenario))


def _terms(scenario: Scenario) -> Paragraph:
    terms = "ψ(u, t) is the probability of ruin by the horizon t, starting from the capital u"
    terms += "; t = ∞ means ever." if math.isinf(scenario.grid.t.max()) else "."
    if "floor" in scenario.model.features:
        terms += " Ruin is a fall below the floor, which u includes."
    if PENALTY in (grid := scenario.grid).quantities:
        terms += f" The penalty at ruin is {grid.penalty}, discounted at a force of {number(grid.discount)}."
    return Paragraph(terms + f" {GIVEN_RUIN}" * grid.given_ruin, "Terms")


def _tables(result: Result, scenario: Scenario) -> Iterator[Block]:
    """The cells are the terminal's, so that the two never differ."""
    for quantity in dict.fromkeys(result["quantity"]):
        own = result["quantity"] == quantity
        shown = {name: column[own][:_MOST_ROWS] for name, column in result.columns.items() if name != "quantity"}
        lines = Result(shown).to_text(style="tsv").split("\n")
        names, *rows = ([cell.strip() for cell in line.split("\t")] for line in lines)
        header = [_COLUMNS.get(name, name.replace("_", " ").capitalize()) for name in names]
        caption = f"The {quantity_label(quantity, scenario.grid.given_ruin)}."
        if isinstance(result, Estimate):
            caption += f" Lower and upper are the limits of the {100 * scenario.settings.level:g}% interval."
        if own.sum() > _MOST_ROWS:
            caption += f" These are the first {_MOST_ROWS} of {own.sum():,} rows; results.csv has them all."
        rows = [[_WORDS.get(cell, cell) for cell in row] + [""] * (len(names) - len(row)) for row in rows]
        yield Table(header, rows, words=("Method", "Kind", "Partial"), caption=caption)


def _limits(result: Result) -> str:
    if isinstance(result, Estimate):
        return "Intervals cover simulation error, and take the model as true."
    return (
        "Each error is a bound on the numerical error of its value, or an estimate of it. It takes the model as true."
    )


def _command(result: Result) -> list[str]:
    if isinstance(result, Estimate):
        return ["simulate", SCENARIO_FILE]
    chosen = {name: result.info[name] for name in ("method", "digits") if result.info[name] not in ("auto", None)}
    return ["exact", SCENARIO_FILE, *flags(chosen)]


def _why_a_rerun_differs(result: Result) -> str | None:
    if isinstance(result, Estimate) and result.partial:
        return "This command, in the report's folder, makes the whole run, so its numbers will differ:"
    if isinstance(result, Estimate) and result.history and result.history.restarted:
        return "Run in the report's folder, this lacks the checkpoint's older paths, so its numbers will differ:"
    return None
