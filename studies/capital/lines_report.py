"""The report's section on which line needs the capital."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ruinlab.model import Result
from ruinlab.model.printing import amount
from ruinlab.render import Block, Heading, Paragraph, Picture, Table
from ruinlab.render.figures import STYLES, legend_above, named_rows
from ruinlab.render.words import money
from ruinlab.studies.capital.line_tables import Columns, by_horizon, by_line, error_of

_MOST_BARS = 15
_HEADINGS = {"t": "Horizon t", "name": "Line", "share": "Share of the tail value", "benefit": "Benefit"}


def lines_section(result: Result, currency: str) -> Iterator[Block]:
    """Nothing, if the result has no lines."""
    if "lines" not in result.info:
        return
    lines, pooled = result.info["lines"], result.info["diversification"]
    error = "one standard error" if "se" in result else "the error"
    yield Heading("Which line needs the capital")
    if known := [row for row in pooled if math.isfinite(row["benefit"])]:
        yield Paragraph(_benefit_in_words(known[-1], currency))
        yield _chart([row for row in lines if row["t"] == known[-1]["t"]])
    columns, caption = by_line(lines), f"± {error}."
    if any(columns["share"]):
        caption += " The shares add up to the tail value, and a negative one is a profit."
    else:
        del columns["share"]
    caption += " The row “other” stands for the floor, payments, volatility and any stop loss on all lines."
    yield _table(columns, {"stand_alone": "Stand-alone capital"}, caption)
    yield _table(
        by_horizon(pooled),
        {"stand_alone": "Sum of stand-alone capitals", "together": "The lines together"},
        f"The benefit of diversification, ± {error}. Both capitals leave out what “other” holds.",
    )


def _benefit_in_words(row: dict[str, Any], currency: str) -> str:
    apart, together, benefit = (money(amount(row[key], 3), currency) for key in ("stand_alone", "together", "benefit"))
    text = (
        f"For t = {amount(row['t'])}, the lines would need about {apart} if each stood alone, and need {together} "
        f"together, before any floor or payments. The benefit of diversification is {benefit}."
    )
    if row["benefit"] < -2 * error_of(row, "benefit"):
        text += " It is negative: a large claim that is too rare to count in one line alone does count among them all."
    return text


def _table(columns: Columns, headings: dict[str, str], caption: str) -> Table:
    header = [(_HEADINGS | headings)[name] for name in columns]
    return Table(header, list(zip(*columns.values(), strict=True)), words={"Line"}, caption=caption)


def _chart(rows: list[dict[str, Any]]) -> Picture:
    """For one horizon. The last row is `other`."""
    *lines, other = rows
    shown = sorted(lines, key=lambda row: -np.nan_to_num(row["share"]))[:_MOST_BARS] + [other] * bool(
        np.nan_to_num(other["share"])
    )
    axes, places = named_rows([row["name"] for row in shown], 0.45), np.arange(len(shown))
    series = ("stand_alone", "stand-alone capital", -0.2, ""), ("share", "share of the tail value", 0.2, "//")
    for (key, label, shift, hatch), (colour, _) in zip(series, STYLES, strict=False):
        if all(math.isnan(row[key]) for row in shown):
            continue
        values, errors = np.nan_to_num([(row[key], error_of(row, key)) for row in shown], posinf=0).T
        bars: dict[str, Any] = {"color": colour, "hatch": hatch, "edgecolor": "white", "label": label}
        axes.barh(places + shift, values, 0.38, xerr=np.where(errors, 2 * errors, np.nan), **bars)
    axes.axvline(0, color="#555555", lw=0.8)
    legend_above(axes)
    some = f" Only the {_MOST_BARS} lines with the largest shares are drawn." * (len(lines) > _MOST_BARS)
    return Picture.of(axes, f"By line, for t = {amount(other['t'])}. Whiskers reach twice the error.{some}")
