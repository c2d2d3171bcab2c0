"""Diagnoses for a printed table: digits cut off or misprinted, rounded points, and undeclared estimates."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from ruinlab.model import Array, Grid, InputError, Refusal, Scenario
from ruinlab.model.grid import PROBABILITIES
from ruinlab.validate.estimates import binomial_limits, counts
from ruinlab.validate.evidence import MOST_TRIED, SHARP, Evidence, Truth, everywhere
from ruinlab.validate.rounded_points import Columns, Points, at_each
from ruinlab.validate.subject import locate, points_of

_MOST_MISPRINTS = 5
# Rounding moves some point by a fair share of the most that it can. A far smaller gap has another cause.
_LEAST_SHIFT = 0.1
_ROUND_PATHS = [int(m * 10**k) for k in range(2, 9) for m in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8)]
# The greatest chance that values fall on the multiples of one of those by accident.
_COINCIDENCE = 0.005
_REMEDY = "If they were simulated, give table_paths (--table-paths) or a column se, and they are judged as estimates."


def cut_off(points: Evidence, survival: bool) -> Iterator[str]:
    given, true = (1 - x if survival else x for x in (points.given, points.centre))
    unit, doubt = 2 * points.rounding, points.room - points.rounding
    # One last digit that is too low may as well be a misprint, unless several others could have told.
    if not unit.any() or (points.wrong.sum() < 2 and given.size < 4):
        return
    fits = (true - given >= -doubt) & (true - given <= unit + doubt)
    if fits.all() and (doubt <= SHARP * unit)[points.wrong].all():
        row = int(np.argmax(np.where(points.wrong, points.error / points.room, 0)))
        places = max(round(-math.log10(unit[row])), 0)
        yield (
            f"The digits seem to be cut off and not rounded: cutting the true values short gives the printed ones "
            f"{everywhere(given.size, given.size)}. At {points.place(row)}, {true[row]:.{places + 2}f} is printed as "
            f"{given[row]:.{places}f}."
        )


def rounded_points(points: Evidence, scenario: Scenario, truth: Truth, *, plain: bool) -> Iterator[str]:
    """Whether one shift for each printed u, t or y, within its rounding, gives all the values.

    Points that look chosen, such as 0.5, 1, 1.5, are tried only if `plain`, and those such as 1, 2, 5, 10 never.
    """
    axes = [axis for axis, half in points.reach.items() if _may_be_rounded(getattr(points, axis)[half > 0], plain)]
    if not axes:
        return
    worst_first = np.argsort(-points.error / points.room, kind="stable")
    at = np.append(worst_first[0], np.random.default_rng(0).permutation(worst_first[1:])[: MOST_TRIED - 1])
    if not np.any([points.reach[axis][at] > 0 for axis in axes], axis=0)[points.wrong[at]].all():
        return

    def evaluate(grid: Grid, places: Points) -> Columns:
        value, error = truth(scenario.model, grid)
        order = locate(places, points_of(grid))
        return {"value": value[order], "error": error[order]}

    here = {"quantity": np.full(at.size, points.quantity, dtype=object)} | {a: getattr(points, a)[at] for a in "uty"}
    moved = [here | {axis: here[axis] + side * points.reach[axis][at]} for axis in axes for side in (-1, 1)]
    try:
        found = at_each(moved, scenario.grid, evaluate)
    except (Refusal, InputError):
        return
    down, up = (np.array([part["value"] for part in found[side::2]]) for side in (0, 1))
    slope, centre = (up - down) / 2, points.centre[at]
    # What a straight line misses at the ends of the range: the bend along each axis, and the axes' joint effect.
    joint = np.abs(slope).sum(axis=0) ** 2 - (slope**2).sum(axis=0)
    bend = np.abs((up + down) / 2 - centre).sum(axis=0) + joint / np.maximum(np.abs(centre), 1e-300)
    room = points.room[at] + np.max([part["error"] for part in found], axis=0)
    # A point that is printed twice may be two points that round alike, so each gets a shift of its own.
    _, point, copies = np.unique(locate(here, here), return_inverse=True, return_counts=True)
    labels = [np.where(copies[point] > 1, -1 - np.arange(at.size), here[axis]) for axis in axes]
    same = [label[:, None] == np.unique(label) for label in labels]
    effects = np.hstack([change[:, None] * rows for change, rows in zip(slope, same, strict=True)])
    weight = 1 / (room + bend)
    if not np.isfinite(effects * weight[:, None]).all():
        return
    gap = points.given[at] - centre
    shifts = scipy.optimize.lsq_linear(effects * weight[:, None], gap * weight, bounds=(-1, 1), method="bvls").x
    largest = np.abs(shifts).max()
    # Least squares does not make the worst miss least, so twice the room is allowed.
    if largest >= _LEAST_SHIFT and points.explained_by(centre + effects @ shifts, 2 * (room + bend * largest**2), at):
        names = " and ".join(axes)
        yield (
            f"Rounding of the printed {names} would explain the gap: points that round to the printed ones give the "
            f"values {everywhere(at.size, points.given.size)}. A point is taken as exact unless it has a fraction and "
            f"four significant digits or more, so give {names} in full to settle this."
        )


def _may_be_rounded(printed: Array, plain: bool) -> bool:
    levels = np.unique(printed)
    if plain:
        return bool(((levels % 1 != 0) | ((levels > 10) & (levels % 5 != 0))).any())
    even = levels.size > 2 and np.allclose(np.diff(levels), levels[1] - levels[0])
    return bool((levels % 0.25 != 0).any()) and not even


def shares_of_paths(points: Evidence) -> Iterator[str]:
    """Values that are whole counts out of a round number, and miss the truth as such counts do."""
    if points.quantity not in PROBABILITIES or not points.rounding.any():
        return
    inner = (points.given > 0) & (points.given < 1)
    rounding = points.rounding[inner][np.unique(points.given[inner], return_index=True)[1]]
    for paths in _ROUND_PATHS:
        least, most = counts(points.given, points.rounding, paths)
        if (least > most).any() or not _like_counts(points, least, most, paths):
            continue
        # Where every printed value is some count's share, only the scatter can tell.
        chance = np.prod(np.minimum(2 * rounding * paths, 1))
        if chance <= _COINCIDENCE or (chance <= 20 * _COINCIDENCE and _turns(points)[0] >= 1):
            yield (
                f"The values look like estimates from a simulation: each is a whole count out of {paths:,}, and they "
                f"scatter about the true values as shares of that many paths do. {_REMEDY}"
            )
            return


def _like_counts(points: Evidence, least: Array, most: Array, paths: int) -> bool:
    """Neither further from the truth than chance allows, nor far closer."""
    lower, upper = binomial_limits(least, most, paths, 1e-4 / least.size)
    possible = ((lower <= points.high) & (points.low <= upper)).all()
    return bool(possible and np.max(_scores(points), initial=0) * math.sqrt(paths) > 0.2)


def scatter(points: Evidence) -> Iterator[str]:
    """Errors at most points, of one size on the scale of sampling noise, that rise and fall with no pattern."""
    scores = _scores(points)
    if points.quantity not in PROBABILITIES or not points.rounding.any() or scores.size < 4:
        return
    turns, chances = _turns(points)
    paths = 1 / np.mean(scores**2)
    widespread = points.wrong.sum() >= max(3, scores.size / 3) and np.median(scores) >= scores.max() / 8
    if widespread and turns >= max(2, 0.35 * chances) and paths >= 100:
        yield (
            "The values look like estimates from a simulation: their errors rise and fall with no pattern, and have "
            f"the size of the noise of very roughly {float(f'{paths:.0e}'):,.0f} paths. {_REMEDY}"
        )


def _scores(points: Evidence) -> Array:
    """Errors in units of the standard deviation of one path, where the value is not certain."""
    at = (points.centre > 0) & (points.centre < 1)
    return points.error[at] / np.sqrt(points.centre * (1 - points.centre))[at]


def _turns(points: Evidence) -> tuple[int, int]:
    """How often the error changes direction along the table's longest axis, and how often it could."""
    along = max("uty", key=lambda axis: np.unique(getattr(points, axis)).size)
    others = np.nan_to_num([getattr(points, axis) for axis in "uty" if axis != along]).T
    line = np.unique(others, axis=0, return_inverse=True)[1].ravel()
    turns = chances = 0
    for number in range(line.max() + 1):
        rows = np.flatnonzero(line == number)
        rows = rows[np.argsort(getattr(points, along)[rows])]
        steps = np.diff((points.given - points.centre)[rows])
        signs = np.sign(steps[np.abs(steps) > points.room[rows][1:] + points.room[rows][:-1]])
        turns, chances = turns + int(np.count_nonzero(np.diff(signs))), chances + max(signs.size - 1, 0)
    return turns, chances


def wrong_digits(points: Evidence, survival: bool) -> Iterator[str]:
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
