"""The further files of the report of `simulate` or `exact`. Checking for room loads none of the drawing code."""

from os import PathLike
from pathlib import Path

from ruinlab.render.folder import check_folder
from ruinlab.render.rerunning import SCENARIO_FILE
from ruinlab.render.writing import check_writable

CURVES_FILE, CONVERGENCE_FILE = "picture-curves.csv", "convergence.csv"
PERCENTILES_FILE, YEARS_FILE, ACCOUNTS_FILE = "surplus-percentiles.csv", "ruin-by-year.csv", "accounts.csv"


def check_room(folder: str | PathLike[str]) -> None:
    """Raise InputError now, before any long work, if this report cannot go in `folder`."""
    check_writable(folder)
    check_folder(
        Path(folder), (SCENARIO_FILE, CURVES_FILE, CONVERGENCE_FILE, PERCENTILES_FILE, YEARS_FILE, ACCOUNTS_FILE)
    )
