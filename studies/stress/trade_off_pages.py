"""Capital saved against profit given up, as a table and a chart."""

import math
from collections.abc import Iterator
from string import ascii_uppercase
from typing import TYPE_CHECKING

from ruinlab.model.shocks import BASE
from ruinlab.render import Table
from ruinlab.render.frame import Part, later
from ruinlab.render.numerals import number, short
from ruinlab.studies.stress.tables import MOST_TABLE_ROWS, Measure, Row, StressTables, interval_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TITLE = "Reinsurance: capital saved against profit given up"
_MOST_LABELLED = 16
_DRAWN = ("profit_given_up", "capital_saved", "capital_saved_lower", "capital_saved_upper")


def trade_off_table(result: StressTables) -> Table | None:
    """None if no scenario changes only a treaty."""
    if not (every := result.info.get("reinsurance")):
        return None
    rows, capital = every[:MOST_TABLE_ROWS], Measure.of(result, "capital")
    columns = {"Scenario": [capital.rows[row["scenario"]]["label"] for row in rows]}
    columns["Judgement"] = [_judgement(row) for row in rows]
    if any(row["against"] != BASE for row in rows):
        columns["Against"] = [capital.rows[row["against"]]["label"] for row in rows]
    columns["Capital saved"] = [interval_text(row, "capital_saved") for row in rows]
    columns["Profit given up a year"] = [_profit(row) for row in rows]
    caption = (
        f"Each is set against {'the scenario under “Against”' if 'Against' in columns else 'the base'}, for the "
        f"{capital.label}. Profit is the expected underwriting result at time-0 prices, as a mean up to t = "
        f"{number(result.info['profit_until'])}."
    )
    if any("%" in text for text in columns["Judgement"]):
        caption += " Cover pays for itself where the cost of capital is above the rate shown."
    if len(every) > len(rows):
        caption += f" These are the first {len(rows)} of {len(every):,} rows; results.json has them all."
    words = ["Scenario", "Against", "Judgement"]
    return Table(list(columns), list(zip(*columns.values(), strict=True)), [x for x in words if x in columns], caption)


def _profit(row: Row) -> str:
    value, error = row["profit_given_up"], row["profit_error"]
    if not math.isfinite(value + error):
        return "not known"
    return short(value, 3) + f" ± {short(error, 1)}" * (error > 1e-3 * abs(value) > 0)


def _judgement(row: Row) -> str:
    cost, error, saved = row["profit_given_up"], row["profit_error"], row["capital_saved"]
    if row["price_is_stale"]:
        return "none: the cover changed, but not its premium"
    if not math.isfinite(cost + error + saved):
        return ""
    if row["capital_saved_lower"] == row["capital_saved_upper"] == cost == 0:
        return "no change"
    if row["capital_saved_lower"] <= 0 <= row["capital_saved_upper"]:
        return "no clear change in capital"
    if abs(cost) <= error:
        return f"{'less' if saved > 0 else 'more'} capital, for about the same profit"
    if cost * saved < 0:
        return "less capital and more profit" if saved > 0 else "more capital and less profit"
    rate = f"{short(100 * cost / saved, 2)}% a year"
    return f"costs {rate} of the capital saved" if saved > 0 else f"earns {rate} on the capital added"


def trade_off_chart(result: StressTables) -> Iterator[Part]:
    """Nothing if there is nothing to draw. Cover that has changed at its old price is left out."""
    priced = [row for row in result.info["reinsurance"] if not row["price_is_stale"]]
    if not (rows := [row for row in priced if all(math.isfinite(row[name]) for name in _DRAWN)]):
        return
    caption, labels = "Higher and further left is better. Bars are the intervals of the capital saved.", []
    if len(rows) <= _MOST_LABELLED:
        scenarios = Measure.of(result, "capital").rows
        labels = [scenarios[row["scenario"]]["label"] for row in rows]
        key = "; ".join(f"{letter}, {label}" for letter, label in zip(ascii_uppercase, labels, strict=False))
        caption += f" The points are: {key}."
    yield later(caption, _draw, rows, ascii_uppercase[: len(labels)])


def _draw(rows: list[Row], letters: str) -> "Axes":
    from ruinlab.render.figures import STYLES, draw_estimates, panel

    ax = panel(2.8, xlabel="expected profit given up a year", ylabel="capital saved")
    ax.axhline(0, color="#777777", lw=1)
    ax.axvline(0, color="#777777", lw=1)
    x, y, lower, upper = ([row[name] for row in rows] for name in _DRAWN)
    draw_estimates(ax, x, y, (lower, upper), STYLES[0], "", 5)
    for letter, across, up in zip(letters, x, y, strict=False):
        ax.annotate(letter, (across, up), (4, 3), textcoords="offset points")
    return ax
