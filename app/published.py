"""The literature suite from Python, with the keywords of the other public functions."""

from ruinlab.sim import RunOptions
from ruinlab.validate import Comparison
from ruinlab.validate import literature as run_suite


def literature(
    *,
    paths: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    progress: bool = False,
    scheduler: str | None = None,
) -> Comparison:
    """Check every method, recompute the papers' tables and search them for errors, as `ruinlab validate` does.

    Parameters
    ----------
    paths : int, optional
        Paths for each scenario. By default each gets enough to decide its rarest point.
    seed : int, optional
        By default a fixed one, so that the report can be reproduced.
    jobs, progress, scheduler
        As for `simulate`.

    Returns
    -------
    Comparison
        It also has `checks` of each method, and the errata among its `findings`.
    """
    return run_suite(paths=paths, seed=seed, run=RunOptions(jobs=jobs, progress=progress, scheduler=scheduler)).warn()
