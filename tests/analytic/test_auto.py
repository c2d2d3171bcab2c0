"""`auto` against every reference row, and the manual's table against the register."""

from pathlib import Path

import pytest
from reference import CASES

import ruinlab as rl


@pytest.mark.parametrize(("name", "model", "quantity", "rows"), CASES, ids=[case[0] for case in CASES])
def test_auto_matches_the_reference(name, model, quantity, rows):
    for row in rows:
        (found,) = rl.exact(model, u=row["u"], t=row["t"], y=row["y"], quantities=quantity).rows
        allowed = 3 * row["se"] if "se" in row else (1e-6 if name == "lomax" else 1e-9) * row["value"]
        assert abs(found["value"] - row["value"]) <= allowed
        assert found["kind"] == "exact"


def test_the_manual_has_a_row_for_every_method():
    manual = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")
    for method in rl.methods().itertuples():
        gives = method.quantities.replace("ruin_probability", "ψ").replace("_density", "").replace("ruin_", "")
        if "deficit_density" in method.quantities:
            assert "deficit_distribution" in method.quantities
            gives = gives.replace(", deficit_distribution", "")
        assert f"| `{method.name}` | {gives} | {method.domain} | {method.source} | {method.accuracy} |" in manual
