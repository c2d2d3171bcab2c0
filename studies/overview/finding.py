"""The finding of `simulate` or `exact`: one sentence for a board, and the chances of ruin at a glance."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ruinlab.model import Result, Scenario
from ruinlab.model.axes import few
from ruinlab.model.grid import AT_AN_INSTANT, PENALTY, PROBABILITIES, WITH_Y
from ruinlab.model.plot import quantity_label
from ruinlab.model.printing import amount, uncertainty, with_error
from ruinlab.render import Banner, Block, Table
from ruinlab.render.words import chance_in_words, money, percentage, ruin_in_words, within
from ruinlab.studies.overview.curves import banded
from ruinlab.studies.overview.focus import PSI, middle

_MOST_SURPLUSES, _MOST_HORIZONS = 7, 4
_HEDGES = {"upper_bound": "at most ", "lower_bound": "at least ", "approximation": "approximately "}


def finding(result: Result, scenario: Scenario) -> Iterator[Block]:
    """It takes the grid's longest finite horizon and its middle surplus, and ψ if that was asked for."""
    rows = banded(result).drop_duplicates(["quantity", "u", "t", "y"]).sort_values(["u", "t", "y"])
    known = rows[rows["value"].notna()]
    if not len(known):
        yield Banner("doubt", "No value was reached", "")
        return
    names = [name for name in scenario.grid.quantities if name in set(known["quantity"])]
    # Given ruin, ψ is 1.
    quantity = min(names, key=lambda name: (name == PSI) == scenario.grid.given_ruin)
    own = known[known["quantity"] == quantity]
    row = _leading_row(own)
    yield Banner("plain", _sentence(row, scenario), _in_symbols(row, scenario, len(rows)))
    if quantity == PSI and len(own) > 1 and not scenario.grid.given_ruin:
        yield _at_a_glance(rows[rows["quantity"] == PSI], row, scenario)


def _leading_row(rows: pd.DataFrame) -> Any:
    dated = rows[np.isfinite(rows["t"]) & (rows["t"] > 0)]
    rows = rows[rows["t"] == (dated if len(dated) else rows)["t"].max()]
    rows = rows[rows["u"] == middle(rows["u"].to_numpy())]
    return rows.iloc[len(rows) // 2]


def _is_vague(row: Any) -> bool:
    """Whether its limits are too far apart for the value to be quoted alone."""
    return not row["upper"] - row["lower"] <= row["value"]


def _sentence(row: Any, scenario: Scenario) -> str:
    quantity, given, ruin = row["quantity"], scenario.grid.given_ruin, ruin_in_words(scenario.model)
    y, when = money(row["y"], scenario.currency), within(row["t"])
    opening = f"With capital of {money(row['u'], scenario.currency)}"
    if quantity == PSI and not given:
        subject = f"the chance of {ruin} {when}"
    elif quantity == "deficit_distribution":
        subject = f"if ruin comes {when}, the chance of a" if given else f"the chance of {ruin} {when} with a"
        subject += f" shortfall of at most {y}"
    elif quantity == PENALTY and (mean := _plain_mean(scenario)):
        subject = f"if ruin comes {when}, the mean {mean}"
    else:
        at = [f"at t = {amount(row['t'])}" if quantity in AT_AN_INSTANT else f"for ruin {when}"]
        subject = ", ".join([f"the {quantity_label(quantity, given)}", *at, *[f"at {y}"] * (quantity in WITH_Y)]) + ","
    return f"{opening}, {subject} is {_HEDGES.get(row.get('kind'), '')}{_figure(row, scenario)}."


def _plain_mean(scenario: Scenario) -> str | None:
    """What the penalty is the mean of, where a board has a word for it."""
    grid = scenario.grid
    if not grid.given_ruin or grid.discount or list(grid.penalty.powers.values()) != [1]:
        return None
    (name,) = grid.penalty.powers
    return {"time": "number of years to ruin", "deficit": "shortfall", "surplus": "surplus just before ruin"}[name]


def _figure(row: Any, scenario: Scenario) -> str:
    value, lower, upper, chance = row["value"], row["lower"], row["upper"], row["quantity"] in PROBABILITIES
    if _is_vague(row):
        low, high = ((percentage if chance else lambda limit: amount(limit, 2))(limit) for limit in (lower, upper))
        if math.isinf(upper):
            return "not known with any precision"
        return f"known only to lie between {low} and {high}" if lower else f"known only to be below {high}"
    if chance:
        return chance_in_words(value)
    in_money = row["quantity"] == PENALTY and _plain_mean(scenario) and not scenario.grid.penalty.time
    return money(amount(value, 3), scenario.currency if in_money else "")


def _in_symbols(row: Any, scenario: Scenario, rows: int) -> str:
    error = uncertainty(row["value"], row["se"], row["lower"], row["upper"]) if "se" in row else float(row["error"])
    value, lower, upper = (with_error(row[name], error) for name in ("value", "lower", "upper"))
    plain = row["quantity"] == PSI and not scenario.grid.given_ruin
    name = f"ψ({amount(row['u'])}, {amount(row['t']).replace('inf', '∞')})" if plain else "The value"
    if "se" not in row:
        origin = f"by the method {row['method']}, with a numerical error of about {amount(error, 2)}"
    elif row["paths"]:
        level = 100 * scenario.settings.level
        origin = f"from {row['paths']:,} simulated paths, with a {level:g}% interval from {lower} to {upper}"
    else:
        origin = "which needs no simulation"
    interval, checks = scenario.model.check_every, ""
    if interval:
        dates = "year-ends" if interval == 1 else f"checks, every {amount(interval)} years"
        checks = f" Ruin counts only at {dates}."
    others = f" It is one of {rows:,} values." * (rows > 1)
    return f"{name} is {value}, {origin}.{checks}{others}"


def _at_a_glance(rows: pd.DataFrame, leading: Any, scenario: Scenario) -> Table:
    u, t = (
        np.union1d(few(np.unique(rows[axis]), most), leading[axis])
        for axis, most in (("u", _MOST_SURPLUSES), ("t", _MOST_HORIZONS))
    )
    by_point = rows.set_index(["u", "t"]).reindex(pd.MultiIndex.from_product([u, t]))

    def cell(row: Any) -> str:
        if math.isnan(row["value"]):
            return "no value"
        return f"below {percentage(row['upper'])}" if _is_vague(row) else percentage(row["value"])

    header = ["Capital", *("Ever" if math.isinf(horizon) else within(horizon).capitalize() for horizon in t)]
    cells = [[money(each, scenario.currency), *(cell(by_point.loc[each, at]) for at in t)] for each in u]
    what = f"The chance of {ruin_in_words(scenario.model)}"
    hedge = {"upper_bound": "Upper bounds", "lower_bound": "Lower bounds", "approximation": "Approximations"}
    what = f"{hedge[kind]} for {what.lower()}" if (kind := leading.get("kind")) in hedge else what
    return Table(header, cells, caption=f"{what}, rounded. The section “The numbers” gives the errors.")
