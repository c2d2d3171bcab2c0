"""Which line needs the capital: each line's capital alone, its share of the tail value, and what pooling saves."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ruinlab.model import Array, Refusal, RiskModel, Settings
from ruinlab.model.lines import line_alone
from ruinlab.model.risk_model import lines_apart
from ruinlab.model.ties import just_above, just_after
from ruinlab.sim.engine.paths import EVENT_COST, Engine
from ruinlab.sim.estimators.attritional import engine_at, event_rate_for
from ruinlab.sim.scores.maxima import running_maxima
from ruinlab.studies.capital.found import Found, TooFewPaths, paths_for
from ruinlab.studies.capital.line_tables import line_rows, lines_only
from ruinlab.studies.capital.mean import Mean, left_empty, mean_of
from ruinlab.studies.capital.question import Question
from ruinlab.studies.capital.routes import solution
from ruinlab.studies.losses import horizon_for
from ruinlab.studies.sampling import Sampling

# Batches of paths. Each capital alone has its own from the last on, so that their errors are independent.
_FOR_SHARES, _FOR_CAPITALS = 7, 100
_MOST_RUINS, _FEWEST_RUINS, _MOST_NUMBERS = 10_000, 50, 2e7
# Nominal seconds for the shares, if that takes more paths than the capital did.
_SECONDS = 3.0
_CUT_SHORT = "the run was cut short"


def allocation(
    model: RiskModel, t: Array, found: Found, tail_values: list[Mean], settings: Settings, sampling: Sampling
) -> tuple[dict[str, Any], list[str]]:
    """The `line_rows`, and warnings, for a model whose capitals at the ascending `t` were `found`."""
    names, warnings = [line.name for line in model.line], []
    shares = _shares(model, t, found.value[0], tail_values, sampling)

    def capitals(part: RiskModel, number: int, label: str) -> tuple[Array, Array]:
        """With errors that include any bias."""
        try:
            question = Question(part.net, None, t, alike=len(names) + 1)
            own = found if part == model else _capitals(question, settings, sampling, number)
        except Refusal as refusal:
            warnings.append(f"The capital of {label} is left empty, because {refusal}.")
            own = Found.empty((1, t.size))
        return own.value[0], np.where(np.isinf(own.value), 0.0, np.hypot(own.se, own.bias))[0]

    alone = [capitals(line_alone(model, name), k + 1, f"line {name!r} alone") for k, name in enumerate(names)]
    together = capitals(lines_only(model), 0, "the lines together") if len(names) > 1 else alone[0]
    rows = line_rows(
        model, t, alone, together, np.array([[(share.value, share.se) for share in row] for row in shares])
    )
    return rows, [*warnings, *_on_shares(t, shares)]


def _capitals(question: Question, settings: Settings, sampling: Sampling, number: int) -> Found:
    sampling = replace(sampling, seed=sampling.key(_FOR_CAPITALS + number))
    try:
        if not sampling.stop.reason:
            found = solution(question, settings, sampling).found
            if np.isnan(found.value).any() and not sampling.stop.reason:
                raise Refusal("no estimator reaches so rare a ruin")
            return found
    except TooFewPaths:
        pass
    return Found.empty(question.shape)


def _shares(model: RiskModel, t: Array, capitals: Array, tails: list[Mean], sampling: Sampling) -> list[list[Mean]]:
    """By t, for each line and then for what belongs to none."""
    width = len(model.line) + 1
    shares = [
        [left_empty("the tail value is infinite") if tail.value == math.inf else Mean()] * width for tail in tails
    ]
    known = np.isfinite([tail.value for tail in tails])
    # A model may refuse t = inf claim by claim, and its paths are far longer.
    for columns in filter(len, map(np.flatnonzero, (known & np.isfinite(t), known & np.isinf(t)))):
        try:
            samples = _beyond_the_capital(lines_apart(model), t[columns], capitals[columns], sampling)
        except Refusal as refusal:
            for column in columns:
                shares[column] = [left_empty(str(refusal))] * width
        else:
            for column, sample in zip(columns, samples, strict=True):
                shares[column] = _split(tails[column], sample)
    return shares


def _beyond_the_capital(model: RiskModel, t: Array, capitals: Array, sampling: Sampling) -> list[Array]:
    """For each t, the paths that need more than the capital. A row has each line's loss, and then the greatest loss."""
    width, target = len(model.line) + 1, sampling.target
    if sampling.stop.reason:
        raise Refusal(_CUT_SHORT)
    wanted = paths_for(target, min(_MOST_RUINS, _MOST_NUMBERS / (width * t.size)))
    horizon, event_rate = horizon_for(model, t, ladder=False), None
    if sampling.estimator != "crude":
        event_rate = event_rate_for(model, t, min(wanted, sampling.paths), target)
    engine = engine_at(model, horizon, event_rate)
    counted = sampling.paths * target >= _FEWEST_RUINS and math.isfinite(t[0])
    affordable = int(_SECONDS / (EVENT_COST * (engine.events_a_path + 2)))
    sampling = replace(sampling, paths=min(wanted, sampling.paths if counted else affordable))
    if sampling.paths * target < _FEWEST_RUINS:
        raise Refusal(f"it takes {paths_for(target, _FEWEST_RUINS):,} plain paths to see enough ruins. Give paths")
    chunk = partial(_in_chunk, engine, just_after(model, t), just_above(model, capitals), sampling.key(_FOR_SHARES))
    none = [[np.empty((0, width))] * t.size]
    chunks = sampling.total(chunk, none, claims=engine.events_a_path, columns=t.size)
    return [np.vstack(parts) for parts in zip(*chunks, strict=True)]


def _in_chunk(engine: Engine, t: Array, capitals: Array, key: int, paths: range) -> list[list[Array]]:
    peak = running_maxima(engine, t, key, len(paths), paths.start)
    beyond = peak > capitals
    chosen = np.flatnonzero(beyond.any(axis=1))
    if not chosen.size:
        return []
    losses = engine.losses_by_line(t, key, paths.start + chosen)
    return [[np.column_stack([losses[:, k], peak[chosen, k]])[beyond[chosen, k]] for k in range(t.size)]]


def _split(tail: Mean, sample: Array) -> list[Mean]:
    """The mean of each part of the greatest loss, with that loss as a control variate, whose mean is the tail value.

    The slopes of the parts on their sum add up to 1, so the shares add up to the tail value. Where one line has a long
    tail, its slope takes in the large claims that this sample has missed.
    """
    if len(sample) < _FEWEST_RUINS / 2:
        return [left_empty("too few paths needed more than the capital")] * sample.shape[1]
    sample = sample[np.argsort(sample[:, -1], kind="stable")]
    peak, rest = sample[:, -1], sample[:, -1] - sample[:, :-1].sum(axis=1)
    rounding = 1e-9 * np.abs(sample).max(axis=1)
    parts = np.column_stack([sample[:, :-1], rest * (np.abs(rest) > rounding).any()])
    centred, spread = peak - peak.mean(), np.ptp(peak) > rounding.max()
    slopes = centred @ (parts - parts.mean(axis=0)) / (centred @ centred) if spread else np.zeros(parts.shape[1])
    shares = []
    for part, slope in zip(parts.T, slopes.tolist(), strict=True):
        residual = part - slope * centred
        # An error in the capital adds or removes the paths that lie just beyond it.
        at_the_edge = float(residual[: len(residual) // 10].mean() - residual.mean())
        mean = mean_of(residual, extra_deviation=at_the_edge)
        se = math.hypot(mean.se, slope * tail.se) if abs(slope) > 1e-9 else mean.se
        value = float(part.mean() + slope * (tail.value - peak.mean()))
        shares.append(Mean(value, se if se > 1e-9 * abs(value) else 0.0, mean.remark if se > 1e-6 * abs(value) else ""))
    return shares


def _on_shares(t: Array, shares: list[list[Mean]]) -> Iterator[str]:
    for remark in dict.fromkeys(share.remark for row in shares for share in row if share.remark):
        ends = [f"{end:g}" for end, row in zip(t, shares, strict=True) if any(share.remark == remark for share in row)]
        yield f"A line's share for t = {', '.join(ends[:6])}{' and more' * (len(ends) > 6)} {remark}."
