"""The opening of the report: the amount in a board's words, and how far it can be relied on."""

import math
from collections.abc import Iterator

import numpy as np

from ruinlab.model import Result, Scenario
from ruinlab.model.printing import amount
from ruinlab.render import Banner, Block, Paragraph
from ruinlab.render.words import money, one_in, ruin_in_words, within
from ruinlab.studies.capital import remarks
from ruinlab.studies.capital.remarks import CONFIRMED, DISAGREES


def opening(result: Result, scenario: Scenario, sought: str) -> Iterator[Block]:
    """No banner is green: that the sum is right does not make the amount enough, or the model true."""
    if disagree := "second_route" in result and (result["second_route"] == DISAGREES).any():
        yield Banner("bad", "The two routes disagree", result.warnings[0])
    else:
        yield Banner(
            "plain", _headline(result, scenario, sought), f"{remarks.finding(result, sought)} {_basis(result)}"
        )
    if not (result.complete or disagree):
        headline = "The run was cut short" if result.info["partial"] else "The answer is not complete"
        yield Banner("doubt", headline, result.warnings[0])
    yield from (Paragraph(warning, "Warning") for warning in result.warnings[0 if result.complete else 1 :])


def _headline(result: Result, scenario: Scenario, sought: str) -> str:
    if (row := remarks.leading_row(result)) is None:
        return f"No {sought} was found."
    value, currency = float(remarks.best_values(result)[0][row]), scenario.currency
    aim = f"the chance of {ruin_in_words(scenario.model)} {within(float(result['t'][row]))}"
    aim = f"hold {aim} to {_target_in_words(result.info['target'])}"
    if sought == "capital":
        if math.isinf(value) or not value:
            return f"No capital is {'enough' if value else 'needed'} to {aim}."
        return f"It takes capital of about {money(amount(value, 3), currency)} to {aim}."
    start = f"With capital of {money(result['u'][row], currency)}"
    if math.isinf(value) or not value:
        return f"{start}, no premium is {'enough' if value else 'needed'} to {aim}."
    if sought == "premium":
        return f"{start}, it takes a premium of about {money(amount(value, 4), currency)} a year to {aim}."
    return f"{start}, it takes about {amount(100 * value, 4)}% of the planned premiums to {aim}."


def _target_in_words(target: float) -> str:
    """With all its digits, since the user chose it."""
    odds = "about " * (not math.isclose(1 / target, float(f"{1 / target:.2g}"))) + one_in(target)
    if 1e-12 <= target < 1e-6:
        return odds
    return f"{100 * target:.6g}%" + f", or {odds}" * (1e-6 <= target < 0.15)


def _basis(result: Result) -> str:
    """What the rows rest on."""
    if "se" not in result:
        return "No path was drawn to check it."
    agreeing, rows = int((result["second_route"] == CONFIRMED).sum()), int((result["paths"] > 0).sum())
    if not agreeing:
        return "No second method has checked it." if np.isfinite(result["value"]).any() else ""
    where = "" if agreeing >= rows else f" in {agreeing:,} of the {rows:,} simulated rows; the others have only one"
    return f"The two routes agree{where}. That checks the calculation, and not the model."
