"""The tables of the report on a comparison."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ruinlab.model import Array, Result
from ruinlab.model.printing import bound_if_unknown, with_error
from ruinlab.render import Block, Heading, Table, Tone
from ruinlab.render.numerals import number, p_value
from ruinlab.validate.findings.heat_map import residual_text
from ruinlab.validate.outcome import Outcome
from ruinlab.validate.ranking import error_text
from ruinlab.validate.verdicts import AGREE, DISCREPANCY, INCONCLUSIVE

TONES: dict[str, Tone] = {AGREE: "good", DISCREPANCY: "bad", INCONCLUSIVE: "doubt"}
_WITNESSES = {"simulation": "simulation", "exact": "exact method", "sanity": "basic check", "formula_error": "no value"}
_LONGEST_REMARK = 300


def worst_first(rows: Result) -> Array:
    rank = np.select([rows["verdict"] == DISCREPANCY, rows["verdict"] == INCONCLUSIVE], [0, 1], 2)
    return np.lexsort((-np.nan_to_num(np.abs(rows["residual"])), rank))


def points(rows: Result, shown: Array, caption: str) -> Table:
    at = {name: column[shown] for name, column in rows.columns.items()}
    # Seven digits or so, and more where a discrepancy lies beyond them.
    with np.errstate(invalid="ignore"):
        gap = np.where(at["verdict"] == DISCREPANCY, np.abs(at["reference"] - at["exact"]), math.nan)
    step = np.fmin(1e-6 * np.abs(at["exact"]), gap)
    own_step = np.fmin(1e-6 * np.abs(at["reference"]), gap)
    # A solver may have stopped early. A user's own digits are shown as they were given.
    solved = ~np.isin(at["reference_method"], ["formula", "table"])
    own_step = np.where(solved, np.fmax(own_step, at["reference_error"]), own_step)
    columns = _places(rows, shown) | {
        "Under test": [_value(*cell) or "none" for cell in zip(at["reference"], own_step, strict=True)],
        "Its error": [_size(error) for error in np.where(solved, at["reference_error"], math.nan)],
        "Its std. error": [_size(se) for se in at["reference_se"]],
        "Exact": [
            bound_if_unknown(*cell) or _value(*cell)
            for cell in zip(at["exact"], np.fmax(step, at["exact_error"]), strict=True)
        ],
        "Simulation": [_value(*cell) for cell in zip(at["value"], at["se"], strict=True)],
        "Std. error": [_size(se) for se in at["se"]],
        "Detectable": [_size(error) for error in at["detectable"]],
        "Residual": [residual_text(residual) for residual in at["residual"]],
        "Witness": [_WITNESSES.get(witness, "") for witness in at["witness"]],
        "Verdict": list(at["verdict"]),
    }
    tones = [None if verdict == AGREE else TONES[verdict] for verdict in at["verdict"]]
    return _filled(columns, ("Witness", "Verdict"), caption, tones)


def remarks(rows: Result, most: int) -> Table | None:
    """Each distinct remark once, with the worst point that has it."""
    places: dict[str, list[int]] = {}
    for row in worst_first(rows):
        if isinstance(remark := rows["remark"][row], str) and remark:
            places.setdefault(remark, []).append(row)
    if not places:
        return None
    shown = list(places)[:most]
    columns = _places(rows, np.array([places[remark][0] for remark in shown])) | {
        "Remark": [text if len(text) <= _LONGEST_REMARK else text[:_LONGEST_REMARK] + "…" for text in shown],
        "Points": [f"{len(places[remark]):,}" for remark in shown],
    }
    cut = f" These are {most} of {len(places):,} remarks; results.csv has them all." if len(places) > most else ""
    return _filled(columns, ("Remark",), f"Each remark is listed at the worst of the points that have it.{cut}")


def witnesses(comparison: Outcome) -> Table:
    """How many points each witness decided, and how."""
    lines = [
        (scenario.title, words, rows["verdict"][rows["witness"] == witness])
        for scenario, rows in comparison.parts()
        for witness, words in _WITNESSES.items()
        if (rows["witness"] == witness).any()
    ]
    columns = {
        "Scenario": [title for title, _, _ in lines] if len(comparison.scenarios) > 1 else [],
        "Witness": [words for _, words, _ in lines],
        "Points": [f"{found.size:,}" for _, _, found in lines],
        **{kind.capitalize(): [f"{np.count_nonzero(found == kind):,}" for _, _, found in lines] for kind in TONES},
    }
    return _filled(columns, ("Witness",), "The witness is the evidence that decided a point.")


def shapes(comparison: Outcome, most: int) -> Table:
    tests = sorted(comparison.shape_tests, key=lambda test: (not test.rejected, test.p_value))[:most]
    columns = {
        "Quantity": [test.quantity.replace("_", " ") for test in tests],
        "Distribution of": ["time of ruin" if test.variable == "time" else test.variable for test in tests],
        "u": [number(test.u, ".10g") for test in tests],
        "t": [number(test.t, ".10g") for test in tests],
        "Ruined paths": [f"{test.sample:,}" for test in tests],
        "Largest gap": [number(test.statistic, ".3g") for test in tests],
        "p-value": [p_value(test.p_value).removeprefix("= ") for test in tests],
        "Level": [number(test.level, ".2g") for test in tests],
        "Result": ["rejected" if test.rejected else "not rejected" for test in tests],
    }
    caption = (
        "These tests look between the points of the grid. The gap is that between the share of paths in a range and "
        "the formula's probability of it. A p-value at or below the level rejects the formula."
    )
    if len(comparison.shape_tests) > most:
        caption += f" These are the {most} worst of {len(comparison.shape_tests):,} tests."
    tones: list[Tone | None] = ["bad" if test.rejected else None for test in tests]
    return _filled(columns, ("Distribution of", "Result"), caption, tones)


def _places(rows: Result, shown: Array) -> dict[str, list[str]]:
    several = {name: len(set(rows[name])) > 1 for name in ("scenario", "quantity")}
    return {
        "Scenario": list(rows["scenario"][shown]) if several["scenario"] else [],
        "Quantity": [name.replace("_", " ") for name in rows["quantity"][shown]] if several["quantity"] else [],
        **{
            axis: [number(x, ".10g" if abs(x) >= 1e6 else ".7g") for x in rows[axis][shown]] for axis in ("u", "t", "y")
        },
    }


def _filled(
    columns: dict[str, list[str]], words: Collection[str], caption: str, tones: Sequence[Tone | None] = ()
) -> Table:
    """Without its empty columns."""
    filled = {name: column for name, column in columns.items() if any(column)}
    cells = list(zip(*filled.values(), strict=True))
    return Table(tuple(filled), cells, words=("Scenario", "Quantity", *words), caption=caption, tones=tones)


def _value(value: float, error: float) -> str:
    return with_error(value, error) if math.isfinite(value) else number(value)


def _size(error: float) -> str:
    return number(error, ".1e" if 0 < error < 1 else ".2g")


def ranking_blocks(ranking: list[dict[str, Any]]) -> list[Block]:
    if not ranking:
        return []
    header = ("Rank", "Column", "Largest relative error", "Discrepancies", "Verdict")
    cells = [
        (str(c["rank"]), c["column"], error_text(c), f"{c['discrepancies']} of {c['points']}", c["verdict"])
        for c in ranking
    ]
    caption = "Each error is that of the value as printed, so it includes its rounding."
    tones = [TONES[c["verdict"]] for c in ranking]
    return [
        Heading("The columns, ranked"),
        Table(header, cells, words=("Column", "Verdict"), caption=caption, tones=tones),
    ]
