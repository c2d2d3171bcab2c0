"""Gives each column of a comparison table its own verdict, and ranks them by their distance from the truth."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ruinlab.model import Array
from ruinlab.model.text import one_line
from ruinlab.validate.verdicts import AGREE, DISCREPANCY, INCONCLUSIVE


def rank(rows: Mapping[str, Array]) -> list[dict[str, Any]]:
    """The columns by their largest relative error, best first, each with how far the witnesses leave that in doubt."""
    exact = ~np.isnan(rows["exact"])
    band = (rows["band_upper"] - rows["band_lower"]) / 2
    exact &= ~(rows["exact_error"] > band) | (band == 0)
    truth, doubt = np.where(exact, rows["exact"], rows["value"]), np.where(exact, rows["exact_error"], band)
    usable = (truth > doubt) & ~np.isnan(rows["reference"])
    truth = np.where(usable, truth, math.nan)
    error, doubt = np.abs(rows["reference"] - truth) / truth, doubt / truth
    found = []
    for name in dict.fromkeys(rows["column"]):
        own = rows["column"] == name
        verdicts, at = list(rows["verdict"][own]), own & usable
        worst = np.flatnonzero(at)[np.argmax(error[at])] if at.any() else None
        found.append(
            {
                "column": name,
                "verdict": next((verdict for verdict in (DISCREPANCY, INCONCLUSIVE) if verdict in verdicts), AGREE),
                "points": len(verdicts),
                "discrepancies": verdicts.count(DISCREPANCY),
                "largest_relative_error": None if worst is None else float(error[worst]),
                "uncertainty": None if worst is None else float(doubt[worst]),
            }
        )
    found.sort(key=lambda each: math.inf if each["uncertainty"] is None else each["largest_relative_error"])
    return [{"rank": place, **each} for place, each in enumerate(found, 1)]


def ranking_lines(ranking: list[dict[str, Any]]) -> list[str]:
    lines = ["The columns, ranked by their largest relative error:"] if ranking else []
    for each in ranking:
        wrong = f" at {each['discrepancies']} of {each['points']} points" * bool(each["discrepancies"])
        lines.append(
            f"  {each['rank']}. {one_line(each['column'])}: {each['verdict']}{wrong}; error {error_text(each)}"
        )
    return lines


def error_text(column: dict[str, Any]) -> str:
    error, doubt = column["largest_relative_error"], column["uncertainty"]
    return "not known" if error is None else f"{error:.2g}" + f" ± {doubt:.1g}" * (doubt > error / 100)
