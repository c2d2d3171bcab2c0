"""Names the likely cause of a discrepancy, where one common slip accounts for the evidence."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ruinlab.model import Array, Grid, InputError, Refusal, RiskModel, Scenario
from ruinlab.model.grid import WITH_Y
from ruinlab.model.risk_model import FORCES
from ruinlab.render.numerals import number
from ruinlab.validate.verdicts import DISCREPANCY

Truth = Callable[[RiskModel, Grid], tuple[Array, Array]]

FEATURES = FORCES | {"no_premium", "waits", "reinsurance"}

# The rounding of the arithmetic here; the values' own errors come with the rows.
_RELATIVE_SLACK, _ABSOLUTE_SLACK = 1e-12, 1e-300
# An explanation counts only if the room that it is given is this small a share of the error that it explains.
_SHARP = 0.25
# Each other model costs a solution, so it is tried on no more points than this.
_MOST_TRIED = 24
_MOST_MISPRINTS = 5


@dataclass(frozen=True)
class _Evidence:
    """Values under test, `given` to within `slack`, whose true values lie between `low` and `high`."""

    quantity: str
    u: Array
    t: Array
    y: Array
    given: Array
    slack: Array
    low: Array
    high: Array
    wrong: Array

    @property
    def centre(self) -> Array:
        return (self.low + self.high) / 2

    @property
    def room(self) -> Array:
        return (self.high - self.low) / 2 + self.slack

    @property
    def error(self) -> Array:
        return np.abs(self.given - self.centre)

    def explained_by(self, expected: Array, room: Array, at: Array | slice = slice(None)) -> bool:
        """Whether every value is as `expected`, and so closely at some wrong point that it is no accident."""
        fits = np.abs(self.given[at] - expected) <= room
        return bool(fits.all() and (self.wrong[at] & (room <= _SHARP * self.error[at])).any())

    def place(self, row: int) -> str:
        axes = {"u": self.u[row], "t": self.t[row], "y": self.y[row]}
        return ", ".join(f"{name} = {number(x)}" for name, x in axes.items() if not math.isnan(x))


def diagnose(scenario: Scenario, rows: Mapping[str, Array], truth: Truth, *, survival: bool = False) -> list[str]:
    """Sentences that explain the discrepancies among one scenario's `rows`; none if nothing fits.

    `truth` gives values and their errors for any model and grid. `survival` says that the user gave 1 - reference.
    """
    quantities = list(dict.fromkeys(rows["quantity"]))
    found = []
    for quantity in quantities:
        points = _points(rows, quantity)
        if not points.wrong.any():
            continue
        flipped = survival and quantity == "ruin_probability"
        with np.errstate(all="ignore"):
            causes = (
                list(_complement(points))
                # Before the forces: where they cancel, ignoring both also gives the values in real money.
                or list(_other_money(points, scenario, truth))
                or [*_swapped(points, scenario, truth), *_ignored_force(points, scenario, truth)]
                or list(_other_deficit(points, scenario, truth))
                or list(_constant_factor(points))
                or [*_growth(points, "u"), *_growth(points, "t")]
                or list(_wrong_digits(points, flipped))
            )
        prefix = f"{quantity.replace('_', ' ').capitalize()}: " if len(quantities) > 1 else ""
        found += [prefix + cause for cause in causes]
    return list(dict.fromkeys(found))


def _points(rows: Mapping[str, Array], quantity: str) -> _Evidence:
    known = np.isfinite(rows["exact"] + rows["exact_error"])
    low = np.where(known, rows["exact"] - rows["exact_error"], rows["band_lower"])
    high = np.where(known, rows["exact"] + rows["exact_error"], rows["band_upper"])
    # A band of [0, 0] from a sample that saw nothing says nothing.
    usable = np.isfinite(rows["reference"]) & np.isfinite(low) & np.isfinite(high) & (known | (high > 0))
    at = usable & (rows["quantity"] == quantity)
    given = rows["reference"][at]
    slack = np.nan_to_num(rows["reference_error"][at]) + _RELATIVE_SLACK * np.abs(high[at]) + _ABSOLUTE_SLACK
    u, t, y = (np.asarray(rows[axis][at], dtype=float) for axis in "uty")
    return _Evidence(quantity, u, t, y, given, slack, low[at], high[at], rows["verdict"][at] == DISCREPANCY)


def _everywhere(count: int, total: int) -> str:
    if count < total:
        return f"at all {count} points tried, of {total:,}"
    return f"at all {count:,} points" if count > 1 else "at the one point"


def _complement(points: _Evidence) -> Iterator[str]:
    if points.quantity != "ruin_probability" or not points.explained_by(1 - points.centre, points.room):
        return
    row, size = int(np.argmax(points.error)), points.given.size
    yield (
        f"Survival seems to be given for ruin, or the reverse: 1 minus the value fits {_everywhere(size, size)}. "
        f"At {points.place(row)} the value is read as a ruin probability of {points.given[row]:.6g}, and the true "
        f"one is about {points.centre[row]:.6g}. Add the survival option, or drop it if it was set."
    )


def _other_question(
    points: _Evidence, scenario: Scenario, truth: Truth, model: RiskModel, u: Array, t: Array
) -> str | None:
    """The evidence that the values are those of `model` at (u, t), or None if they are not."""
    possible = np.flatnonzero(np.isfinite(u))
    if not points.wrong[possible].any():
        return None
    # A value of 0, as at t = 0, would match too easily to make a telling example.
    telling = np.where(points.wrong, np.minimum(points.error, np.abs(points.given)) / points.room, -1)
    row = int(possible[np.argmax(telling[possible])])
    # Drawn and not evenly spaced, since a stride can fall in step with the grid and meet only one of its columns.
    others = np.random.default_rng(0).permutation(possible[possible != row])[: _MOST_TRIED - 1]
    # The worst point alone rules out most explanations, at little cost.
    for at in (np.array([row]), np.append(row, others)):
        asked = (u[at], t[at], np.nan_to_num(points.y[at]))
        axes, places = zip(*(np.unique(axis, return_inverse=True) for axis in asked), strict=True)
        try:
            y = None if np.isnan(points.y).all() else axes[2]
            grid = Grid(u=axes[0], t=axes[1], y=y, quantities=points.quantity, money=scenario.grid.money)
            value, error = (np.reshape(part, [axis.size for axis in axes])[places] for part in truth(model, grid))
        except (Refusal, InputError):
            return None
        if not points.explained_by(value, error + points.slack[at] + _RELATIVE_SLACK * np.abs(value), at):
            return None
    return (
        f"{_everywhere(at.size, points.given.size)}. At {points.place(row)} that gives {value[0]:.6g}, the value "
        f"under test is {points.given[row]:.6g}, and the true one is about {points.centre[row]:.6g}."
    )


def _swapped(points: _Evidence, scenario: Scenario, truth: Truth) -> Iterator[str]:
    if evidence := _other_question(points, scenario, truth, scenario.model, points.t, points.u):
        yield f"The arguments u and t seem to be swapped: exchanging them reproduces the values {evidence}"


def _ignored_force(points: _Evidence, scenario: Scenario, truth: Truth) -> Iterator[str]:
    model = scenario.model
    forces = [name for name in ("interest", "inflation") if getattr(model, name)]
    for ignored in [[name] for name in forces] + ([forces] if len(forces) > 1 else []):
        without = model.replace(**dict.fromkeys(ignored, 0.0))
        if evidence := _other_question(points, scenario, truth, without, points.u, points.t):
            subject = " and ".join(ignored).capitalize() + (" seem" if len(ignored) > 1 else " seems")
            change = " and ".join(f"{name} 0 in place of {getattr(model, name):g}" for name in ignored)
            yield f"{subject} to be ignored: the model with {change} reproduces the values {evidence}"
            return


def _other_deficit(points: _Evidence, scenario: Scenario, truth: Truth) -> Iterator[str]:
    """Papers state the deficit's law in several ways, which are easily taken for one another."""
    if points.quantity not in ("deficit_density", "deficit_distribution"):
        return
    twin = "deficit_density" if points.quantity == "deficit_distribution" else "deficit_distribution"

    def ruin(model: RiskModel, grid: Grid) -> list[Array]:
        return [np.repeat(part, len(grid) // part.size) for part in truth(model, Grid(u=grid.u, t=grid.t))]

    def given_ruin(model: RiskModel, grid: Grid) -> tuple[Array, Array]:
        (value, error), (psi, psi_error) = truth(model, grid), ruin(model, grid)
        share = np.where(psi > psi_error, value / psi, 0.0)
        return share, np.where(psi > psi_error, (error + share * psi_error) / (psi - psi_error), math.inf)

    def beyond_y(model: RiskModel, grid: Grid) -> tuple[Array, Array]:
        (value, error), (psi, psi_error) = truth(model, grid), ruin(model, grid)
        return psi - value, error + psi_error

    def of_twin(model: RiskModel, grid: Grid) -> tuple[Array, Array]:
        return truth(model, Grid(**grid.to_dict() | {"quantities": twin}))

    slips: dict[str, Truth] = {
        "The values seem to be conditional on ruin: dividing by ψ(u, t)": given_ruin,
        f"The values seem to be those of {twin}: that quantity": of_twin,
    }
    if points.quantity == "deficit_distribution":
        slips["The values seem to be for a deficit above y, not up to y: subtracting from ψ(u, t)"] = beyond_y
    for slip, other in slips.items():
        if evidence := _other_question(points, scenario, other, scenario.model, points.u, points.t):
            yield f"{slip} reproduces them {evidence}"
            return


def _other_money(points: _Evidence, scenario: Scenario, truth: Truth) -> Iterator[str]:
    if points.quantity not in WITH_Y or not scenario.model.inflation:
        return
    money = "real" if scenario.grid.money == "nominal" else "nominal"
    words = "at time-0 prices" if money == "real" else "in money of the day"
    other = replace(scenario, grid=Grid(**scenario.grid.to_dict() | {"money": money}))
    if evidence := _other_question(points, other, truth, scenario.model, points.u, points.t):
        yield f'The amounts y seem to be {words}: money = "{money}" reproduces the values {evidence}'


def _constant_factor(points: _Evidence) -> Iterator[str]:
    at = points.low > 0
    if len(set(points.given[points.wrong & at])) < 3:
        return
    ends = [(points.given + side * points.slack)[at] / x[at] for side in (-1, 1) for x in (points.low, points.high)]
    least, most = np.min(ends, axis=0), np.max(ends, axis=0)
    low, high = least.max(), most.min()
    factor = (low + high) / 2
    # Two ratios at least must be sharp, or there is nothing to show that they are the same.
    sharp = np.count_nonzero((most - least) / 2 <= _SHARP * abs(factor - 1)) >= 2
    if low > high or low <= 0 <= high or not sharp:
        return
    if points.explained_by(factor * points.centre, points.slack + abs(factor) * (points.high - points.low)):
        digits = max(5, 2 - math.floor(math.log10(abs(factor - 1))))
        span = " to ".join(dict.fromkeys(f"{end:.{digits}g}" for end in (low, high)))
        yield (
            f"A constant factor fits: the values are {span} times the true ones "
            f"{_everywhere(points.given.size, points.given.size)}."
        )


def _growth(points: _Evidence, axis: str) -> Iterator[str]:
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
    if never_falls and wrong[-2:].all() and least[-2] > most[0] and least[-1] > max(3 * most[0], most[-3]):
        last = number(levels[-1])
        yield (
            f"The error grows with {axis}: relative to the true value it is at most {100 * most[0]:.2g}% at {axis} = "
            f"{levels[0]:g}, and reaches {100 * least[-1]:.3g}% or more at {axis} = {last}. A series cut short, or "
            f"an approximation for small {axis}, behaves like this."
        )


def _wrong_digits(points: _Evidence, survival: bool) -> Iterator[str]:
    wrong = np.flatnonzero(points.wrong)
    # Among many wrong values, some would be one digit out by chance.
    if wrong.size > min(_MOST_MISPRINTS, max(1, points.given.size // 5)):
        return
    for row in wrong.tolist():
        given, true = (1 - x[row] if survival else x[row] for x in (points.given, points.centre))
        places = next((n for n in range(1, 13) if abs(round(given, n) - given) < 2e-16 * max(1, given)), None)
        if places is None or given < 0:
            continue
        # Trailing zeros are lost in the number, but the rounding error still shows them.
        places = max(places, min(12, math.floor(-math.log10(2 * points.slack[row]) + 0.5)))
        printed = f"{given:.{places}f}"
        mended = list(_one_digit_away(printed, true, points.room[row]))
        if len(mended) == 1:
            yield (f"One digit seems to be wrong at {points.place(row)}: {printed} would fit if it read {mended[0]}.")


def _one_digit_away(printed: str, true: float, room: float) -> Iterator[str]:
    """The numbers within `room` of `true` that differ from `printed` in one digit, which that room pins down."""
    point = printed.index(".")
    for position in (n for n, character in enumerate(printed) if character.isdigit()):
        unit = 10.0 ** (point - position - (position < point))
        # Either the following digits confirm the match, or this is the last digit and the truth fixes it.
        if room <= (0.6 if position == len(printed) - 1 else 0.06) * unit:
            changed = (printed[:position] + digit + printed[position + 1 :] for digit in "0123456789")
            yield from (text for text in changed if text != printed and abs(float(text) - true) <= room)
