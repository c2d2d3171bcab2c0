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

    Without `paths`, each scenario gets enough to decide its rarest point. Without `seed`, a fixed one is used.
    """
    return run_suite(paths=paths, seed=seed, run=RunOptions(jobs=jobs, progress=progress, scheduler=scheduler)).warn()
