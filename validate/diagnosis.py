"""Names the likely cause of a discrepancy, where one common slip accounts for the evidence."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ruinlab.model import Array, Grid, InputError, Refusal, RiskModel, Scenario
from ruinlab.model.features import CHECKS, COSTS, FLUCTUATIONS, FORCES, ON_THE_TIMELINE, UNCERTAIN_RETURNS
from ruinlab.model.grid import AT_AN_INSTANT, PENALTY, PROBABILITIES, WITH_Y
from ruinlab.model.penalty import HIGHEST_POWER, Penalty
from ruinlab.model.printing import amount
from ruinlab.render.numerals import number
from ruinlab.validate import printing_slips
from ruinlab.validate.evidence import MOST_TRIED, RELATIVE_SLACK, SHARP, Evidence, Truth, everywhere, evidence_in
from ruinlab.validate.simpler_models import Simpler, simpler_books, simpler_plans, without

FEATURES = FORCES | FLUCTUATIONS | CHECKS | COSTS | ON_THE_TIMELINE | UNCERTAIN_RETURNS | {"no_premium", "waits"}

# Sampling noise is of one size on its own scale, so an error in a table must outgrow it by this factor.
_BEYOND_NOISE = 10
# A wrong rate or factor gives a relative error that grows about linearly. Lost terms give a higher power.
_STEEP = 2.5


def diagnose(
    scenario: Scenario,
    rows: Mapping[str, Array],
    truth: Truth,
    *,
    survival: bool = False,
    reach: Mapping[str, Array] | None = None,
) -> list[str]:
    """Sentences that explain the discrepancies among one scenario's `rows`; none if nothing fits.

    `truth` gives values and their errors for any model and grid. `survival` says that the user gave 1 - reference.
    `reach` is half a unit of the last digit of each printed u, t or y that was taken as exact.
    """
    quantities = list(dict.fromkeys(rows["quantity"]))
    found = []
    for quantity in quantities:
        points = evidence_in(rows, quantity, reach or {})
        if not points.wrong.any():
            continue
        flipped = survival and quantity == "ruin_probability"
        with np.errstate(all="ignore"):
            causes = (
                list(printing_slips.cut_off(points, flipped))
                or list(_complement(points))
                # Before the forces: where they cancel, ignoring both also gives the values in real money.
                or list(_other_money(points, scenario, truth))
                or list(_ultimate(points, scenario, truth))
                or list(_ignored(simpler_plans(scenario.model), points, scenario, truth))
                or [*_swapped(points, scenario, truth), *_ignored_force(points, scenario, truth)]
                or list(_ignored_risk(points, scenario, truth))
                or list(_ignored(simpler_books(scenario.model), points, scenario, truth))
                or list(_other_divisor(points, scenario, truth))
                or list(_other_deficit(points, scenario, truth))
                or list(_other_penalty(points, scenario, truth))
                or list(_constant_factor(points))
                or list(() if scenario.grid.given_ruin else printing_slips.shares_of_paths(points))
                or [
                    *printing_slips.wrong_digits(points, flipped),
                    *printing_slips.rounded_points(points, scenario, truth, plain=False),
                ]
                or list(printing_slips.scatter(points))
                or [*_growth(points, "u"), *_growth(points, "t")]
                or list(printing_slips.rounded_points(points, scenario, truth, plain=True))
            )
        prefix = f"{quantity.replace('_', ' ').capitalize()}: " if len(quantities) > 1 else ""
        found += [prefix + cause for cause in causes]
    return list(dict.fromkeys(found))


def _complement(points: Evidence) -> Iterator[str]:
    if points.quantity != "ruin_probability" or not points.explained_by(1 - points.centre, points.room):
        return
    row, size = int(np.argmax(points.error)), points.given.size
    yield (
        f"Survival seems to be given for ruin, or the reverse: 1 minus the value fits {everywhere(size, size)}. "
        f"At {points.place(row)} the value is read as a ruin probability of {amount(points.given[row])}, and the true "
        f"one is about {amount(points.centre[row])}. Add the survival option, or drop it if it was set."
    )


def _other_question(
    points: Evidence, scenario: Scenario, truth: Truth, model: RiskModel, u: Array, t: Array
) -> str | None:
    """The evidence that the values are those of `model` at (u, t), or None if they are not."""
    possible = np.flatnonzero(np.isfinite(u))
    if not points.wrong[possible].any():
        return None
    # A value of 0, as at t = 0, would match too easily to make a telling example.
    telling = np.where(points.wrong, np.minimum(points.error, np.abs(points.given)) / points.room, -1)
    row = int(possible[np.argmax(telling[possible])])
    # Drawn and not evenly spaced, since a stride can fall in step with the grid and meet only one of its columns.
    others = np.random.default_rng(0).permutation(possible[possible != row])[: MOST_TRIED - 1]
    # The worst point alone rules out most explanations, at little cost.
    for at in (np.array([row]), np.append(row, others)):
        asked = (u[at], t[at], np.nan_to_num(points.y[at]))
        axes, places = zip(*(np.unique(axis, return_inverse=True) for axis in asked), strict=True)
        try:
            y = None if np.isnan(points.y).all() else axes[2]
            grid = scenario.grid.replace(u=axes[0], t=axes[1], y=y, quantities=points.quantity)
            value, error = (np.reshape(part, [axis.size for axis in axes])[places] for part in truth(model, grid))
        except (Refusal, InputError):
            return None
        if not points.explained_by(value, error + points.slack[at] + RELATIVE_SLACK * np.abs(value), at):
            return None
    return (
        f"{everywhere(at.size, points.given.size)}. At {points.place(row)} that gives {amount(value[0])}, the value "
        f"under test is {amount(points.given[row])}, and the true one is about {amount(points.centre[row])}."
    )


def _ultimate(points: Evidence, scenario: Scenario, truth: Truth) -> Iterator[str]:
    endless = np.full(points.t.size, math.inf)
    finite = np.isfinite(points.t[points.wrong]).all()
    if finite and (evidence := _other_question(points, scenario, truth, scenario.model, points.u, endless)):
        yield f"These seem to be the values for t = ∞: ultimate ruin, with t = inf, reproduces them {evidence}"


def _swapped(points: Evidence, scenario: Scenario, truth: Truth) -> Iterator[str]:
    if evidence := _other_question(points, scenario, truth, scenario.model, points.t, points.u):
        yield f"The arguments u and t seem to be swapped: exchanging them reproduces the values {evidence}"


def _ignored(simpler: Iterator[Simpler], points: Evidence, scenario: Scenario, truth: Truth) -> Iterator[str]:
    for slip, change, other in simpler:
        with suppress(InputError):  # the simpler model need not be a valid one
            if evidence := _other_question(points, scenario, truth, other(), points.u, points.t):
                yield f"{slip} to be ignored: the model {change} reproduces the values {evidence}"
                return


def _ignored_force(points: Evidence, scenario: Scenario, truth: Truth) -> Iterator[str]:
    model = scenario.model
    forces = [name for name in ("interest", "inflation") if name in model.features]
    for ignored in [[name] for name in forces] + ([forces] if len(forces) > 1 else []):
        if evidence := _other_question(points, scenario, truth, without(model, *ignored), points.u, points.t):
            subject = " and ".join(ignored).capitalize() + (" seem" if len(ignored) > 1 else " seems")
            was = {
                name: "the plan's" if name in (model.plan or ()) else f"{getattr(model, name):g}" for name in ignored
            }
            change = " and ".join(f"{name} 0 in place of {value}" for name, value in was.items())
            yield f"{subject} to be ignored: the model with {change} reproduces the values {evidence}"
            return


def _ignored_risk(points: Evidence, scenario: Scenario, truth: Truth) -> Iterator[str]:
    model = scenario.model
    slips: list[tuple[str, str, float | None]] = [
        ("The Brownian term seems to be ignored", "volatility", 0.0),
        ("The Brownian term's variance seems to be σ, not σ²", "volatility", math.sqrt(model.volatility)),
        ("The Brownian term's variance seems to be 2σ², not σ²", "volatility", math.sqrt(2) * model.volatility),
        ("The Brownian term's variance seems to be σ²/2, not σ²", "volatility", model.volatility / math.sqrt(2)),
        ("The claim rate seems to be taken as certain", "claim_rate_cv", 0.0),
        ("The return on assets seems to be taken as certain", "interest_sd", 0.0),
        ("Ruin seems to count at any time, not only at the checks", "check_every", None),
    ]
    for slip, key, value in slips:
        planned = key in (model.plan or ())
        if key in model.features and (not value if planned else value != getattr(model, key)):
            other = without(model, key) if planned else model.replace(**{key: value})
            if evidence := _other_question(points, scenario, truth, other, points.u, points.t):
                change = f"{key} {amount(value)} in place of {amount(getattr(model, key))}" if value else f"no {key}"
                yield f"{slip}: the model with {change} reproduces the values {evidence}"
                return


def _other_penalty(points: Evidence, scenario: Scenario, truth: Truth) -> Iterator[str]:
    if points.quantity != PENALTY:
        return
    grid, w = scenario.grid, scenario.grid.penalty
    slips = {
        "The time of ruin seems to be left out of the penalty: time = 0": grid.replace(penalty=w.of_amounts),
        "The discount seems to be ignored: discount = 0": grid.replace(discount=0),
        "The discount seems to be taken for a yearly rate, not a force: discount = log(1 + discount)": grid.replace(
            discount=math.log1p(grid.discount)
        ),
        "The penalty seems to be ignored: a penalty of 1": grid.replace(penalty=None),
        "The surplus before ruin and the deficit seem to be swapped: exchanging their powers": grid.replace(
            penalty=replace(w, surplus=w.deficit, deficit=w.surplus)
        ),
    }
    for power in [power for power in (w.time - 1, w.time + 1) if w.time and 0 < power <= HIGHEST_POWER]:
        slips[f"This seems to be another moment of the time of ruin: time = {power:g}"] = grid.replace(
            penalty=replace(w, time=power)
        )
    for slip, other in slips.items():
        if (other.discount, other.penalty) != (grid.discount, w) and (
            evidence := _other_question(
                points, replace(scenario, grid=other), truth, scenario.model, points.u, points.t
            )
        ):
            yield f"{slip} reproduces the values {evidence}"
            return


def _ruin(truth: Truth, model: RiskModel, grid: Grid, *, ever: bool = False) -> list[Array]:
    """ψ by t or `ever`, and its error, at each of the grid's points."""
    found = truth(model, Grid(u=grid.u, t=math.inf if ever else grid.t))
    return [np.repeat(part, len(grid) // part.size) for part in found]


def _other_divisor(points: Evidence, scenario: Scenario, truth: Truth) -> Iterator[str]:
    """A law given ruin is easily taken for the defective one, and ruin by t for ruin at any time."""
    if points.quantity == "ruin_probability":
        return

    def undivided(model: RiskModel, grid: Grid) -> tuple[Array, Array]:
        return truth(model, grid.replace(given_ruin=False))

    def divided(ever: bool, model: RiskModel, grid: Grid) -> tuple[Array, Array]:
        (value, error), (psi, psi_error) = undivided(model, grid), _ruin(truth, model, grid, ever=ever)
        share = np.where(psi > psi_error, value / psi, 0.0)
        return share, np.where(psi > psi_error, (error + share * psi_error) / (psi - psi_error), math.inf)

    ever = points.quantity in AT_AN_INSTANT
    usual, unusual = ("ψ(u, ∞)", "ψ(u, t)") if ever else ("ψ(u, t)", "ψ(u, ∞)")
    slips: list[tuple[str, Truth, str]] = [
        (f"The values seem not to be conditional on ruin: not dividing by {usual}", undivided, " Drop given_ruin.")
        if scenario.grid.given_ruin
        else (
            f"The values seem to be conditional on ruin: dividing by {usual}",
            partial(divided, ever),
            " Set given_ruin.",
        ),
        (
            f"The values seem to be conditional on ruin in another sense: dividing by {unusual}",
            partial(divided, not ever),
            "",
        ),
    ]
    for slip, other, advice in slips:
        if evidence := _other_question(points, scenario, other, scenario.model, points.u, points.t):
            yield f"{slip} reproduces them {evidence}{advice}"
            return


def _other_deficit(points: Evidence, scenario: Scenario, truth: Truth) -> Iterator[str]:
    """Papers state the deficit's law, and a second moment, in several ways, which are easily taken for one another."""
    twin = "deficit_density" if points.quantity == "deficit_distribution" else "deficit_distribution"

    def beyond_y(model: RiskModel, grid: Grid) -> tuple[Array, Array]:
        (value, error), (psi, psi_error) = truth(model, grid), (1, 0) if grid.given_ruin else _ruin(truth, model, grid)
        return psi - value, error + psi_error

    def of_twin(model: RiskModel, grid: Grid) -> tuple[Array, Array]:
        return truth(model, grid.replace(quantities=twin))

    def variance(model: RiskModel, grid: Grid) -> tuple[Array, Array]:
        root = Penalty(**{name: power / 2 for name, power in grid.penalty.powers.items()})  # type: ignore[arg-type]
        (square, error), (mean, mean_error) = truth(model, grid), truth(model, grid.replace(penalty=root))
        return square - mean**2, error + (2 * mean + mean_error) * mean_error

    slips: dict[str, Truth] = {}
    if points.quantity in ("deficit_density", "deficit_distribution"):
        slips[f"The values seem to be those of {twin}: that quantity"] = of_twin
    if points.quantity == "deficit_distribution":
        whole = "1" if scenario.grid.given_ruin else "ψ(u, t)"
        slips[f"The values seem to be for a deficit above y, not up to y: subtracting from {whole}"] = beyond_y
    if points.quantity == PENALTY and list(scenario.grid.penalty.powers.values()) == [2]:
        slips["The values seem to be a variance, not a second moment: subtracting the square of the mean"] = variance
    for slip, other in slips.items():
        if evidence := _other_question(points, scenario, other, scenario.model, points.u, points.t):
            yield f"{slip} reproduces them {evidence}"
            return


def _other_money(points: Evidence, scenario: Scenario, truth: Truth) -> Iterator[str]:
    if points.quantity not in (*WITH_Y, PENALTY) or "inflation" not in scenario.model.features:
        return
    money = "real" if scenario.grid.money == "nominal" else "nominal"
    words = "at time-0 prices" if money == "real" else "in money of the day"
    other = replace(scenario, grid=scenario.grid.replace(money=money))
    if evidence := _other_question(points, other, truth, scenario.model, points.u, points.t):
        amounts = "penalty's amounts" if points.quantity == PENALTY else "amounts y"
        yield f'The {amounts} seem to be {words}: money = "{money}" reproduces the values {evidence}'


def _constant_factor(points: Evidence) -> Iterator[str]:
    at = points.low > 0
    if len(set(points.given[points.wrong & at])) < 3:
        return
    ends = [(points.given + side * points.slack)[at] / x[at] for side in (-1, 1) for x in (points.low, points.high)]
    least, most = np.min(ends, axis=0), np.max(ends, axis=0)
    low, high = least.max(), most.min()
    factor = (low + high) / 2
    # Two ratios at least must be sharp, or there is nothing to show that they are the same.
    sharp = np.count_nonzero((most - least) / 2 <= SHARP * abs(factor - 1)) >= 2
    if low > high or low <= 0 <= high or not sharp:
        return
    if points.explained_by(factor * points.centre, points.slack + abs(factor) * (points.high - points.low)):
        digits = max(5, 2 - math.floor(math.log10(abs(factor - 1))))
        span = " to ".join(dict.fromkeys(f"{end:.{digits}g}" for end in (low, high)))
        yield (
            f"A constant factor fits: the values are {span} times the true ones "
            f"{everywhere(points.given.size, points.given.size)}."
        )


def _growth(points: Evidence, axis: str) -> Iterator[str]:
    offset = points.given - points.centre
    # Relative to a falling probability even a constant error grows, which would mislead.
    if (offset - points.room).max() <= (offset + points.room).min():
        return
    at = points.low > 0
    levels, level = np.unique(getattr(points, axis)[at], return_inverse=True)
    if levels.size < 3:
        return
    least, most, wrong = np.zeros((3, levels.size))
    np.maximum.at(least, level, ((points.error - points.room) / points.high)[at])
    np.maximum.at(most, level, ((points.error + points.room) / points.low)[at])
    np.maximum.at(wrong, level, points.wrong[at])
    never_falls = (most >= np.maximum.accumulate(least)).all()
    if not (never_falls and wrong[-2:].all() and least[-2] > most[0] and least[-1] > max(3 * most[0], most[-3])):
        return
    # Noise grows too, relative to a falling value. Unlike a fault of method, it has no side and no trend of its own.
    if np.unique(np.sign(offset[at][(level >= levels.size - 2) & points.wrong[at]])).size > 1:
        return
    noise = np.sqrt(np.abs(points.centre * (1 - points.centre) if points.quantity in PROBABILITIES else points.centre))
    at_first, at_last = (
        np.max(((points.error + side * points.room) / noise)[at][chosen & (noise[at] > 0)], initial=0)
        for side, chosen in ((1, level < levels.size / 2), (-1, level == levels.size - 1))
    )
    if points.rounding.any() and at_last < _BEYOND_NOISE * at_first:
        return
    steep = np.isfinite(levels[-1]) and (least[-1] > most * (levels[-1] / levels) ** _STEEP)[:-1].any()
    cause = (
        f"It grows as steeply as that of a series cut short, or of an approximation for small {axis}."
        if steep
        else "A wrong rate or exponent, or an approximation, behaves like this."
    )
    yield (
        f"The error grows with {axis}: relative to the true value it is at most {100 * most[0]:.2g}% at {axis} = "
        f"{amount(levels[0])}, and reaches {100 * least[-1]:.3g}% or more at {axis} = {number(levels[-1])}. {cause}"
    )
