"""Sets every registered method against simulation and against a second method."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from ruinlab import analytic
from ruinlab.model import Exponential, Refusal
from ruinlab.validate.papers.cases import Case
from ruinlab.validate.papers.limits import LIMITS, Convergence, converge
from ruinlab.validate.papers.points import Point, Points, Row, outside_band, point

# Approximations that are identities when claims are exponential.
EXACT_FOR_EXPONENTIAL = ("cramer_lundberg", "de_vylder", "beekman_bowers")

# Two values whose stated errors exceed this share of them could hardly disagree, so they do not count as a check.
SHARP = 0.01
# Methods read an input such as 1.1 either as a decimal or as the nearest double.
ROUNDING = 1e-13


@dataclass
class MethodCheck:
    """What was learnt of one method. `unchecked` lists the quantities for which a check is still lacking.

    `gap` is the largest relative difference from the second method where the two should be equal, and `ratios` the
    least and greatest ratio to it where they need not be.
    """

    method: str
    kind: str
    unchecked: list[str]
    against_simulation: int = 0
    against_methods: int = 0
    second_methods: list[str] = field(default_factory=list)
    gap: float | None = None
    ratios: dict[str, tuple[float, float]] = field(default_factory=dict)
    limit: Convergence | None = None
    failures: list[str] = field(default_factory=list)


def check_methods(cases: Iterable[Case], simulated: Mapping[str, Points]) -> list[MethodCheck]:
    listed = analytic.methods().sort_values("name")
    checks = {
        name: MethodCheck(name, kind, quantities.split(", "))
        for name, kind, quantities in zip(listed["name"], listed["kind"], listed["quantities"], strict=True)
    }
    for case in cases:
        answers: dict[Point, list[Row]] = {}
        for row in _answers(case, [name for name in checks if case.only is None or name in case.only]):
            answers.setdefault(point(row), []).append(row)
        for place, rows in answers.items():
            for row in rows:
                others = [other for other in rows if other is not row and other["kind"] == "exact"]
                second = min(others, key=lambda other: other["error"], default=None)
                _judge(checks[row["method"]], case, row, second, simulated[case.title][place])
    for name in LIMITS.keys() & checks.keys():
        _judge_limit(checks[name])
    return list(checks.values())


def _answers(case: Case, names: list[str]) -> Iterator[Row]:
    for name in names:
        try:
            rows = analytic.evaluate(case.model, case.grid, name).rows
        except Refusal:
            continue
        yield from (row for row in rows if row["method"] == name)


def _judge(check: MethodCheck, case: Case, row: Row, second: Row | None, simulated: Row) -> None:
    value, error, bound = row["value"], row["error"] + ROUNDING * abs(row["value"]), check.kind == "upper_bound"
    equal = check.kind == "exact" or (
        check.method in EXACT_FOR_EXPONENTIAL and isinstance(case.model.claims, Exponential)
    )
    if not equal and second and second["value"] > 0:
        ratio = value / second["value"]
        least, most = check.ratios.get(case.title, (math.inf, 0.0))
        check.ratios[case.title] = min(least, ratio), max(most, ratio)
    if not (equal or bound):
        return

    def fail(fault: str) -> None:
        where = f"{case.title}, {row['quantity']} at u = {row['u']:g}, t = {float(row['t']):g}"
        check.failures.append(f"{where}: {value:.15g} ± {row['error']:.1e} {fault}")

    if value + error < simulated["band_lower"] if bound else outside_band(simulated, value, error):
        fail(f"against the band {simulated['band_lower']:.6g} to {simulated['band_upper']:.6g} from simulation")
    by_simulation = simulated["verdict"] != "inconclusive" and error <= SHARP * value
    check.against_simulation += by_simulation
    if second is None:
        return
    shortfall, allowed = second["value"] - value, error + second["error"]
    if (shortfall if bound else abs(shortfall)) > allowed:
        fail(f"against {second['value']:.15g} ± {second['error']:.1e} from {second['method']}")
    if (lower := row.get("lower_bound")) is not None:
        slack = second["error"] + ROUNDING * value
        if not lower - slack <= second["value"] <= row["upper_bound"] + slack:
            fail(f"has bounds {lower:.15g} and {row['upper_bound']:.15g}, which exclude {second['method']}")
    if allowed < SHARP * value:
        check.against_methods += 1
        check.second_methods = sorted({*check.second_methods, second["method"]})
        if equal:
            check.gap = max(check.gap or 0.0, abs(shortfall) / value)
        if by_simulation and row["quantity"] in check.unchecked:
            check.unchecked.remove(row["quantity"])


def _judge_limit(check: MethodCheck) -> None:
    check.limit = converge(check.method)
    if not check.limit.holds:
        check.failures.append(f"it does not approach the exact value as {check.limit.limit}")
    if check.ratios and check.method not in EXACT_FOR_EXPONENTIAL:
        check.unchecked = [quantity for quantity in check.unchecked if quantity != "ruin_probability"]
