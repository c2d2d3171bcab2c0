"""The report's comparison of the capital for ruin at any time with that for the end of the period alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ruinlab.analytic import Budget
from ruinlab.model import Array, Refusal, Result, RiskModel, Scenario
from ruinlab.model.printing import amount, plus_minus, uncertainty, with_error
from ruinlab.render import Block, Heading, Paragraph, Table
from ruinlab.render.sharing import refresh_progress
from ruinlab.studies.capital.question import Question
from ruinlab.studies.capital.solved import exact_amounts

if TYPE_CHECKING:
    from ruinlab.sim import RunOptions
    from ruinlab.studies.sampling import EarlyStop

# In nominal seconds: for the analytic values, and for paths unless a third of the result's own time is more.
_SECONDS, _SECONDS_OF_PATHS = 2.0, 3.0
# About the most steps in a path of a large book.
_MOST_STEPS = 2000
_OWN_RUN = "needs a run of its own"


def comparison(result: Result, scenario: Scenario, run: RunOptions | None, stop: EarlyStop | None) -> Iterator[Block]:
    """By the result's own witness."""
    model = scenario.model
    t, rows = np.unique(result["t"], return_index=True)
    t, rows = (column[np.isfinite(t) & (t > 0)] for column in (t, rows))
    if not t.size:
        return
    yield Heading("Ruin at any time, or at the end of the period alone")
    route: Callable[[Question], list[str]]
    if "se" in result:
        share = _affordable_share(result, model.net, t)
        route = partial(_simulated, result, scenario, run, stop, share)
        kind = f"{100 * result.info['level']:.6g}% interval"
        own = _with_intervals(*(result[name][rows] for name in ("value", "se", "lower", "upper")))
    else:
        route, kind = partial(_solved, result.info["target"], _SECONDS / (t.size + 1)), "error"
        own = list(map(plus_minus, result["value"][rows], result["error"][rows]))

    def capitals(check_every: float | None, ends: Array) -> list[str]:
        refresh_progress()
        return route(Question(model.net.replace(check_every=check_every), None, ends, alike=t.size + 1))

    columns = {"Horizon t": [amount(end, 10) for end in t], "Ruin at any time": own}
    try:
        if model.check_every:
            columns |= {"Ruin at any time": capitals(None, t), f"Ruin at checks every {model.check_every:.6g}": own}
        columns["End of the period alone"] = [
            text if end == model.check_every else capitals(end, np.array([end]))[0]
            for end, text in zip(t, own, strict=True)
        ]
    except Refusal as error:
        yield Paragraph(f"This comparison is left out: {error}.")
        return
    noise = " Each column has a run of its own, and some may have fewer paths. A gap within the intervals can be noise."
    noise *= "se" in result
    yield Table(list(columns), list(zip(*columns.values(), strict=True)), caption=_caption(model, kind) + noise)


def _caption(model: RiskModel, kind: str) -> str:
    floor = "floor" in model.features
    added = ", with any payments and the floor added" * (floor or "payment" in (model.plan or ()))
    return (
        f"The least capital, with its {kind}. The last column is the value at risk of the discounted loss at t{added}: "
        f"it lets the surplus fall below {'the floor' if floor else 0} on the way, if it recovers by then."
    )


def _solved(target: float, seconds: float, question: Question) -> list[str]:
    with Budget(seconds, enough=1e-4).applied():
        return [plus_minus(one.value, one.error) or _OWN_RUN for one in exact_amounts(question, target, tail=False)]


def _affordable_share(result: Result, model: RiskModel, t: Array) -> float:
    """Of the result's paths, for each further run that takes its claims one by one."""
    from ruinlab.sim.engine.paths import EVENT_COST
    from ruinlab.studies.capital.found import STEADY_BEYOND, paths_for

    paths = max(result.info["paths"], 1)
    steps = sum(_steps(model.replace(check_every=end), end) for end in t if end != model.check_every)
    steps += _steps(model.replace(check_every=None), t[-1]) if model.check_every else 0
    allowed = max(_SECONDS_OF_PATHS / EVENT_COST / paths, _steps(model, t[-1]) / 3)
    return min(max(allowed / max(steps, 1), paths_for(result.info["target"], STEADY_BEYOND) / paths), 1)


def _steps(model: RiskModel, t: float) -> float:
    """Roughly, in a path to t. None count where a large book's claims between two checks are drawn as totals."""
    from ruinlab.sim.engine.totals_engine import takes_totals

    claims = model.timeline(t).expected_claims(t)
    return 0 if claims > _MOST_STEPS and takes_totals(model, np.array([t])) else min(claims, _MOST_STEPS)


def _simulated(
    result: Result, scenario: Scenario, run: RunOptions | None, stop: EarlyStop | None, share: float, question: Question
) -> list[str]:
    from ruinlab.sim import RunOptions
    from ruinlab.studies.capital.found import TooFewPaths
    from ruinlab.studies.capital.routes import solution
    from ruinlab.studies.sampling import EarlyStop, Sampling

    info, settings, stop = result.info, scenario.settings, stop or EarlyStop()
    sampling = Sampling(info["paths"], info["seed"], info["level"], info["target"], run or RunOptions(), stop)
    if (result["method"] == "quantile").any():
        share = share if _steps(question.model, question.t[-1]) else 1
        settings = replace(settings, paths=math.ceil(share * info["paths"]), rel_error=None)
        # Fewer paths must not make a large book look quick enough to take claim by claim.
        question = replace(question, alike=math.ceil(question.alike / share))
    try:
        found = None if info["partial"] or stop.reason else solution(question, settings, sampling, refine=False).found
    except TooFewPaths:
        found = None
    if found is None or stop.reason:
        raise Refusal("the run was cut short")
    texts = _with_intervals(found.value[0], found.se[0], found.lower[0], found.upper[0])
    too_rough = found.bias[0] > np.maximum(found.se[0], found.value[0] / 20)
    return [_OWN_RUN if rough else text for rough, text in zip(too_rough, texts, strict=True)]


def _with_intervals(value: Array, se: Array, lower: Array, upper: Array) -> list[str]:
    errors = list(map(uncertainty, value, se, lower, upper))
    texts = zip(*(map(rounded, column, errors) for column in (value, lower, upper)), strict=True)
    return [f"{middle} ({low} to {high})" if middle else "" for middle, low, high in texts]


def rounded(value: float, error: float) -> str:
    """Blank for NaN."""
    return "" if math.isnan(value) else with_error(value, error).replace("inf", "∞")
