"""The scenario of a fit as a file, with its assumptions in comments."""

import textwrap
from typing import Any

import tomli_w

from ruinlab.model import Law
from ruinlab.model.scenario import LABELS
from ruinlab.model.text import one_line
from ruinlab.studies.fit.outcome import FitOutcome
from ruinlab.studies.fit.tables import about_claims, about_law, about_population, about_premium, about_rate

SCENARIO, CLAIMS = "scenario.toml", "fitted-claims.csv"


def scenario_files(fit: FitOutcome) -> dict[str, str]:
    scenario, model = fit.scenario, fit.scenario.model
    files: dict[str, str] = {}
    parts = [
        tomli_w.dumps({key: value for key in (*LABELS, "caveats") if (value := getattr(scenario, key))}),
        _comment(about_claims(fit)),
        "\n[model]\n",
        "" if fit.lines else _premium_and_rate(fit),
        _comment("Amounts are taken as they stand, as if all at today's prices. Time is in years."),
        tomli_w.dumps({"interest": model.interest, "inflation": model.inflation}),
        "\n[grid]\n",
        f"u = {scenario.grid.u.tolist()}\nt = {scenario.grid.t.tolist()}\n",
        "\n[simulation]\n",
        tomli_w.dumps({"paths": scenario.settings.paths, "seed": scenario.settings.seed}),
        "" if fit.lines else _claims(fit, ("model", "claims"), CLAIMS, files),
    ]
    for number, (name, line) in enumerate(fit.lines.items(), 1):
        parts += ["\n[[model.line]]\n", tomli_w.dumps({"name": name}), _premium_and_rate(line)]
        # A line's name may not be fit for a file's.
        parts.append(_claims(line, ("model", "line", "claims"), f"fitted-claims-{number}.csv", files))
    return files | {SCENARIO: "".join(parts)}


def _premium_and_rate(fit: FitOutcome) -> str:
    model = fit.scenario.model
    return (
        _comment(about_premium(fit) + " Put your own premium here.")
        + tomli_w.dumps({"premium": model.premium})
        + _comment(f"{about_rate(fit)} {about_population(fit)}")
        + tomli_w.dumps({"claim_rate": model.claim_rate} | ({"claim_rate_cv": fit.rate.cv} if fit.rate.cv else {}))
    )


def _claims(fit: FitOutcome, keys: tuple[str, ...], file: str, files: dict[str, str]) -> str:
    """The law's table, under these `keys`. Laws within the law become tables below it."""
    table, heading = _listed_apart(fit.scenario.model.claims, file, files), f"[{'.'.join(keys)}]\n"
    for key in reversed(keys):
        table = {key: table}
    return "\n" + heading + _comment(about_law(fit)) + tomli_w.dumps(table).removeprefix(heading)


def _listed_apart(law: Law, file: str, files: dict[str, str]) -> dict[str, Any]:
    """The law's table. Observed amounts go into `file`, which is added to `files`."""

    def apart(table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        if table.get("law") != "empirical":
            return {key: apart(value) for key, value in table.items()}
        files[file] = "\n".join(["amount", *map(repr, sorted(table["values"])), ""])
        return {"law": "empirical", "file": file, "column": "amount", "decimal": "."}

    return dict(apart(law.to_dict()))


def _comment(text: str) -> str:
    return "".join(f"# {line}\n" for line in textwrap.wrap(one_line(text), 110))
