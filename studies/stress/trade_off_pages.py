"""Capital saved against profit given up, as a table and a chart."""

import math
from typing import TYPE_CHECKING

from ruinlab.model.shocks import BASE
from ruinlab.model.text import for_plot
from ruinlab.render import Table
from ruinlab.render.numerals import number, short
from ruinlab.studies.stress.tables import MOST_TABLE_ROWS, Measure, Row, StressTables, interval_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLE = "Reinsurance: capital saved against profit given up"
_MOST_LABELLED = 16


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


def trade_off_chart(result: StressTables) -> "Figure | None":
    """None if there is nothing to draw. Cover that has changed at its old price is left out."""
    from ruinlab.render.figures import STYLES, new_figure, open_axes

    names = ("profit_given_up", "capital_saved", "capital_saved_lower", "capital_saved_upper")
    priced = [row for row in result.info["reinsurance"] if not row["price_is_stale"]]
    rows = [row for row in priced if all(math.isfinite(row[name]) for name in names)]
    if not rows:
        return None
    figure, labels = new_figure(4.0), Measure.of(result, "capital").rows
    ax, colour = open_axes(figure.subplots()), STYLES[0][0]
    ax.axhline(0, color="#777777", lw=1)
    ax.axvline(0, color="#777777", lw=1)
    x, y, lower, upper = ([row[name] for row in rows] for name in names)
    ax.vlines(x, lower, upper, color=colour, lw=3, alpha=0.45)
    ax.plot(x, y, "o", color=colour, mfc="white", ms=5)
    middle = sum(ax.get_xlim()) / 2
    for row, across, up in zip(rows, x, y, strict=True) if len(rows) <= _MOST_LABELLED else ():
        side, label = -1 if across > middle else 1, for_plot(labels[row["scenario"]]["label"][:60])
        ax.annotate(
            label, (across, up), (7 * side, 3), textcoords="offset points", size=8, ha="right" if side < 0 else "left"
        )
    ax.set(xlabel="expected profit given up a year", ylabel="capital saved")
    return figure
