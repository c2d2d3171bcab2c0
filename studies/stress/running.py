"""Runs a scenario's shocks and sweep."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import Array, Grid, InputError, Refusal, Result, RiskModel, Scenario, Settings, checks
from ruinlab.model.risk_model import as_model
from ruinlab.model.settings import seed_or_new
from ruinlab.model.shocks import BASE, Shock, as_shocks, as_sweep, sweep_cells, value_of
from ruinlab.model.text import one_line
from ruinlab.sim import RunOptions
from ruinlab.studies.stress import paired
from ruinlab.studies.stress.paired import Case, Counts, Effort
from ruinlab.studies.stress.result import Stress
from ruinlab.studies.stress.reverse import reverse_stress
from ruinlab.studies.stress.standard import BY_KEY, standard_shocks

DEFAULT_PATHS = 200_000
# The ceiling beside rel_error, where paths sets none.
MOST_PATHS_UNASKED = 100 * DEFAULT_PATHS
MOST_ROWS = 2_000_000
# The largest losses that the capitals need, all held at once, and the claims of a run that would take days.
MOST_KEPT = 100_000_000
MOST_CLAIMS = 1e14
_NAMED_IN_A_WARNING = 5
# A longer run starts afresh, so it takes a margin against falling just short.
_SPARE = 1.2


@dataclass(frozen=True)
class _Entry:
    """A scenario that can be run. `kind` is base, shock or sweep, and `values` are the keys that it changes."""

    name: str
    kind: str
    values: dict[str, float]
    premium: float
    case: Case


def stress(
    model: RiskModel,
    *,
    u: ArrayLike,
    t: ArrayLike,
    shocks: Sequence[Mapping[str, Any]] | None = None,
    sweep: Mapping[str, Any] | None = None,
    target: float = 0.005,
    reverse: str | Sequence[str] = (),
    at: tuple[float, float] | None = None,
    paths: int | None = None,
    rel_error: float | None = None,
    seed: int | None = None,
    level: float = 0.95,
    title: str = "",
    jobs: int | None = None,
    progress: bool = False,
    scheduler: str | None = None,
) -> Stress:
    """ψ(u,t), and the capital for ψ ≤ `target`, under each of `shocks` and each combination in `sweep`.

    Both are written as in a scenario file: `shocks=[{"name": "Storms", "scale": {"claim_rate": 1.2}}]` and
    `sweep={"inflation": [0, 0.05]}`. Without `shocks` a standard set is used. All scenarios share their random
    numbers, so each difference from the base has a small, paired standard error.

    `reverse` names shocks, keys or "all", and finds how large each must be for ψ to reach `target`. That, and the
    report's charts, are for the point `at` = (u, t) of the grid, which is chosen for you by default.

    With `rel_error`, paths are added until se / value is below it for every ψ, and `paths` is the most to use.
    """
    scenario = Scenario(
        as_model(model),
        Grid(u=u, t=t),
        Settings(paths=paths, rel_error=rel_error, seed=seed, level=level),
        checks.text("title", title),
        shocks=None if shocks is None else as_shocks(shocks),
        sweep=as_sweep({} if sweep is None else sweep),
    )
    run = RunOptions(jobs=jobs, progress=progress, scheduler=scheduler)
    return stress_scenario(scenario, target=target, reverse=reverse, at=at, run=run).warn()


def stress_scenario(
    scenario: Scenario, *, target: float, reverse: str | Sequence[str], at: Any, run: RunOptions
) -> Stress:
    """`stress` for a scenario. Warnings stay in the result."""
    model, grid, settings = scenario.model, scenario.grid, scenario.settings
    if densities := [name for name in grid.quantities if name != "ruin_probability"]:
        raise Refusal(
            f"stress gives ruin_probability and capital, not {densities[0]}. Take it out of quantities in [grid], "
            "or use `simulate` on the shocked model"
        )
    # Beside rel_error, paths is only a ceiling.
    paths = min(settings.paths or DEFAULT_PATHS, DEFAULT_PATHS if settings.rel_error else math.inf)
    seed = seed_or_new(settings.seed)
    effort = Effort(int(paths), seed, settings.level, checks.probability("target", target), run)
    shocks = standard_shocks(model) if scenario.shocks is None else scenario.shocks
    u, t = np.unique(grid.u), np.unique(grid.t)
    point, to_reverse = _point(at, u, t), _to_reverse(reverse, shocks, model)
    entries, skipped = _entries(model, t, {"shock": shocks, "sweep": sweep_cells(scenario.sweep)})
    _check_size(entries, len(grid), effort)

    counts = paired.count([entry.case for entry in entries], u, effort)
    while more := _more_paths(entries, counts, effort, settings):
        effort = replace(effort, paths=more)
        counts = paired.count([entry.case for entry in entries], u, effort)
    point = point or _telling_point(entries, counts, u, effort)
    answers = [reverse_stress(model, shock, *point, effort) for shock in to_reverse]
    rows = _stacked(
        [
            _rows(each, found, entries[0], counts[0], scenario, effort)
            for each, found in zip(entries, counts, strict=True)
        ]
    )
    capital = _stacked([_capital(each, found, scenario) for each, found in zip(entries, counts, strict=True)])

    warnings = _warnings(rows, capital, skipped, settings)
    short = settings.rel_error is not None and bool((rows["se"] > settings.rel_error * rows["value"]).any())
    if short:
        warnings.append(
            f"rel_error was not reached in every row: the rarest need over {_most_paths(entries, effort, settings):,} "
            "paths. Raise paths, or leave those points out."
        )
    info = {
        "model": model.to_dict(),
        "grid": grid.to_dict(),
        "paths": effort.paths,
        "seed": seed,
        "level": effort.level,
    }
    info |= {
        "target": effort.target,
        "at": {"u": point[0], "t": point[1]},
        "scenarios": [_described(entry) for entry in entries],
        "skipped": skipped,
        "reverse": answers,
        "reverse_asked": [reverse] if isinstance(reverse, str) else list(reverse),
    }
    return Stress(
        columns=rows,
        info=info,
        notes=tuple(_notes(scenario, entries, answers, seed)),
        warnings=tuple(warnings),
        complete=not (skipped or short or any(answer["outcome"] == "undecided" for answer in answers)),
        scenario=replace(scenario, settings=Settings(paths=effort.paths, seed=seed, level=effort.level)),
        capital=Result(capital),
    )


def _most_paths(entries: list[_Entry], effort: Effort, settings: Settings) -> int:
    kept = len(entries) * entries[0].case.t.size * effort.target
    claims = max(sum(entry.case.horizon.claims for entry in entries), 1)
    return int(min(settings.paths or MOST_PATHS_UNASKED, MOST_KEPT / kept, MOST_CLAIMS / claims))


def _more_paths(entries: list[_Entry], counts: list[Counts], effort: Effort, settings: Settings) -> int:
    """The paths for a longer run, or 0 if none within the ceiling could bring another row to rel_error."""
    if settings.rel_error is None:
        return 0
    hits = np.concatenate([n.ruined[:, ~each.case.certain].ravel() for each, n in zip(entries, counts, strict=True)])
    # With no ruined path there is no sign that any number would do.
    hits, most = hits[hits > 0], _most_paths(entries, effort, settings)
    needed = (effort.paths - hits) / (hits * settings.rel_error**2)
    wanted = needed[needed <= most].max(initial=0)
    return min(math.ceil(_SPARE * wanted), most) if wanted > effort.paths else 0


def _point(at: Any, u: Array, t: Array) -> tuple[float, float] | None:
    if at is None:
        return None
    point = checks.amounts("at", at, infinite=True)
    if point.size != 2 or point[0] not in u or point[1] not in t:
        raise InputError(f"at must be a u and a t of the grid, such as {u[-1]:g} and {t[-1]:g}, not {checks.shown(at)}")
    return float(point[0]), float(point[1])


def _telling_point(entries: list[_Entry], counts: list[Counts], u: Array, effort: Effort) -> tuple[float, float]:
    """The longest finite t. There, the least u at which the base meets the target, or else the largest with a ruin."""
    t = entries[0].case.t
    column = int(np.argmax(np.where(np.isfinite(t), t, 0.0))) if (np.isfinite(t) & (t > 0)).any() else t.size - 1
    seen = np.any([found.ruined[:, column] for found in counts if column < found.ruined.shape[1]], axis=0)
    safe = seen & (counts[0].ruined[:, column] <= effort.target * effort.paths)
    return float(u[safe][0] if safe.any() else u[seen][-1] if seen.any() else u[0]), float(t[column])


def _to_reverse(names: Any, shocks: Sequence[Shock], model: RiskModel) -> list[Shock]:
    known = {key: [shock] for key, shock in BY_KEY.items()} | {"all": list(shocks)}
    known |= {shock.name: [shock] for shock in shocks}
    chosen: dict[str, Shock] = {}
    for name in names if isinstance(names, list | tuple) else [names]:
        found = known[checks.choice("shock to reverse", name, known)]
        if not found:
            raise InputError("there are no shocks to reverse; name a key, such as claim_rate")
        if name in BY_KEY:
            value_of(model, found[0].changed[0])
        chosen |= {shock.name: shock for shock in found}
    return list(chosen.values())


def _entries(
    model: RiskModel, t: Array, changes: Mapping[str, Sequence[Shock]]
) -> tuple[list[_Entry], list[dict[str, str]]]:
    """The scenarios that can be run, the base first, and the reasons for those that cannot."""
    entries, skipped = [_Entry(BASE, BASE, {}, model.premium, Case.of(model, t))], []
    if twice := {shock.name for shock in changes["shock"]} & {cell.name for cell in changes["sweep"]}:
        raise InputError(f"the shock {checks.shown(min(twice))} has the name of a cell of the sweep; rename it")
    for kind, shocks in changes.items():
        for shock in shocks:
            try:
                shocked = shock.apply(model)
                case, reason = _case(shocked, t)
                entries.append(_Entry(shock.name, kind, shock.values(model), shocked.premium, case))
            except InputError as error:
                reason = str(error)
            if reason:
                skipped.append({"scenario": shock.name, "reason": reason})
    if skipped and len(entries) == 1:
        raise InputError(f"no scenario but the base can be run. {skipped[0]['scenario']}: {skipped[0]['reason']}")
    return entries, skipped


def _case(model: RiskModel, t: Array) -> tuple[Case, str]:
    """A model whose ultimate ruin is out of reach keeps its finite horizons."""
    try:
        return Case.of(model, t), ""
    except Refusal as error:
        if t.size == 1 or np.isfinite(t[-1]):
            raise
        return Case.of(model, t[:-1]), f"at t = inf only, {error}"


def _check_size(entries: list[_Entry], points: int, effort: Effort) -> None:
    what = f"{len(entries):,} scenarios"
    if len(entries) * points > MOST_ROWS:
        raise InputError(f"{what} of {points:,} points make over {MOST_ROWS:,} rows; use a smaller grid or sweep")
    if len(entries) * entries[0].case.t.size * effort.paths * effort.target > MOST_KEPT:
        raise InputError(f"the capitals of {what} would not fit in memory; use fewer paths, horizons or scenarios")
    if sum(entry.case.horizon.claims for entry in entries) * effort.paths > MOST_CLAIMS:
        raise Refusal(f"{what} would take over {MOST_CLAIMS:.0e} claims; ask for fewer paths or a shorter t")


def _labels(entry: _Entry, scenario: Scenario, size: int) -> dict[str, Array]:
    swept = {key: entry.values[key] if entry.kind == "sweep" else math.nan for key in scenario.sweep}
    return {"scenario": np.full(size, entry.name, object)} | {key: np.full(size, x) for key, x in swept.items()}


def _rows(
    entry: _Entry, found: Counts, base: _Entry, first: Counts, scenario: Scenario, effort: Effort
) -> dict[str, Array]:
    case, width = entry.case, entry.case.t.size
    known = (case.certain & base.case.certain[:width]) | (entry is base)
    block = paired.probability(case, found.ruined, effort)
    block["method"] = np.broadcast_to(np.where(case.certain, "certain", "crude").astype(object), found.ruined.shape)
    block |= paired.difference(found.ruined - found.both, first.ruined[:, :width] - found.both, known, effort)
    grid = Grid(u=scenario.grid.u, t=scenario.grid.t[scenario.grid.t <= case.t[-1]])
    rows = grid.rows({"ruin_probability": {name: cells[..., None] for name, cells in block.items()}})
    return _labels(entry, scenario, len(grid)) | rows


def _capital(entry: _Entry, found: Counts, scenario: Scenario) -> dict[str, Array]:
    t = entry.case.t
    keys = {"quantity": np.full(t.size, "capital", object), "t": t}
    return _labels(entry, scenario, t.size) | keys | vars(found.largest.quantile())


def _stacked(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _described(entry: _Entry) -> dict[str, Any]:
    net = entry.case.net
    prices = {"premium": entry.premium, "net_premium": net.premium, "net_loading": net.loading}
    return {"scenario": entry.name, "kind": entry.kind, "changes": entry.values} | prices


def _notes(scenario: Scenario, entries: list[_Entry], answers: list[dict[str, Any]], seed: int) -> list[str]:
    notes = [
        one_line(f"Reverse stress, {each['scenario']}, at u = {each['u']:g}, t = {each['t']:g}: {each['statement']}")
        for each in answers
    ]
    if scenario.shocks is None:
        notes.append("No shock was named, so the standard ones are used. They take the unit of time to be a year.")
    notes.append("The gross premium stays as the base priced it, except where a scenario names premium or loading.")
    if scenario.model.reinsurance is not None:
        notes.append("The reinsurer's price follows the shocked model: more or larger claims make the cover dearer.")
    if any("claim_size" in entry.values for entry in entries):
        notes.append("claim_size is a factor on every claim, and is 1 in the base.")
    if any(np.isinf(entry.case.t[-1]) and entry.case.certain[-1] for entry in entries):
        notes.append(
            "Where inflation exceeds interest, or equals it with no positive net loading, ultimate ruin is certain: "
            "ψ is 1 at t = inf, and no capital is enough."
        )
    if neglected := max(entry.case.horizon.neglected for entry in entries):
        notes.append(f"For t = inf a path stops once a later ruin has a chance proven to be below {neglected:.1g}.")
    if scenario.settings.seed is None:
        notes.append(f"The seed was drawn at random: {seed}.")
    return notes


def _warnings(
    rows: dict[str, Array], capital: dict[str, Array], skipped: list[dict[str, str]], settings: Settings
) -> list[str]:
    warnings = [one_line(f"Not run: {each['scenario']}: {each['reason']}.") for each in skipped[:_NAMED_IN_A_WARNING]]
    if len(skipped) > _NAMED_IN_A_WARNING:
        warnings.append(f"{len(skipped) - _NAMED_IN_A_WARNING:,} more were not run; the report and the JSON list them.")
    if empty := int(np.sum((rows["value"] == 0) & (rows["upper"] > 0))):
        warnings.append(
            f"No path was ruined in {empty:,} of the rows: the value 0 says only that the truth is below the upper "
            "limit. Raise paths."
        )
    if (np.isinf(capital["upper"]) & np.isfinite(capital["value"])).any():
        warnings.append("There are too few paths to give the capital an upper limit at this target. Raise paths.")
    if settings.estimator not in ("auto", "crude"):
        warnings.append(one_line(f"stress counts ruined paths, so the estimator '{settings.estimator}' was not used."))
    return warnings
