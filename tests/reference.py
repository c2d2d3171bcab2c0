"""Reference values. Rows without `se` come from high-precision transform inversion or finite sums and are good to
12 digits; rows with `se` come from a direct simulation of the undiscounted reserve."""

import json
from pathlib import Path

from ruinlab.model import RiskModel

_FILE = json.loads((Path(__file__).parent / "data" / "values.json").read_text(encoding="utf-8"))

CASES = [
    (case["name"], RiskModel(**case["model"]), case["quantity"], [row | {"t": float(row["t"])} for row in case["rows"]])
    for case in _FILE
]
MODELS = {name: model for name, model, _, _ in CASES}
