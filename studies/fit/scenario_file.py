"""The scenario of a fit as a file, with its assumptions in comments."""

import textwrap
from typing import Any

import tomli_w

from ruinlab.model import Law
from ruinlab.model.text import one_line
from ruinlab.studies.fit.outcome import FitOutcome
from ruinlab.studies.fit.tables import about_claims, about_law, about_population, about_premium, about_rate

SCENARIO, CLAIMS = "scenario.toml", "fitted-claims.csv"


def scenario_files(fit: FitOutcome) -> dict[str, str]:
    scenario, model = fit.scenario, fit.scenario.model
    files: dict[str, str] = {}
    claims = _listed_apart(model.claims, files)
    parts = [
        tomli_w.dumps({"title": scenario.title} | ({"caveats": scenario.caveats} if scenario.caveats else {})),
        _comment(about_claims(fit)),
        "\n[model]\n",
        _comment(about_premium(fit) + " Put your own premium here."),
        tomli_w.dumps({"premium": model.premium}),
        _comment(f"{about_rate(fit)} {about_population(fit)}"),
        tomli_w.dumps({"claim_rate": model.claim_rate} | ({"claim_rate_cv": fit.rate.cv} if fit.rate.cv else {})),
        _comment("Amounts are taken as they stand, as if all at today's prices. Time is in years."),
        tomli_w.dumps({"interest": model.interest, "inflation": model.inflation}),
        "\n[grid]\n",
        f"u = {scenario.grid.u.tolist()}\nt = {scenario.grid.t.tolist()}\n",
        "\n[simulation]\n",
        tomli_w.dumps({"paths": scenario.settings.paths, "seed": scenario.settings.seed}),
        "\n[model.claims]\n",
        _comment(about_law(fit)),
        # Laws within the law become tables below this one.
        tomli_w.dumps({"model": {"claims": claims}}).removeprefix("[model.claims]\n"),
    ]
    return files | {SCENARIO: "".join(parts)}


def _listed_apart(law: Law, files: dict[str, str]) -> dict[str, Any]:
    """The law's table. Observed amounts go into a file of their own, which is added to `files`."""

    def apart(table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        if table.get("law") != "empirical":
            return {key: apart(value) for key, value in table.items()}
        files[CLAIMS] = "\n".join(["amount", *map(repr, sorted(table["values"])), ""])
        return {"law": "empirical", "file": CLAIMS, "column": "amount", "decimal": "."}

    return dict(apart(law.to_dict()))


def _comment(text: str) -> str:
    return "".join(f"# {line}\n" for line in textwrap.wrap(one_line(text), 110))
