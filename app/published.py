"""The literature suite from Python, with the keywords of the other public functions."""

from ruinlab.sim.run.progress import running
from ruinlab.validate import literature as run_suite
from ruinlab.validate.papers.suite import Literature


def literature(
    *,
    paths: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
    scheduler: str | None = None,
) -> Literature:
    """Check every method, recompute the papers' tables and search them for errors, as `ruinlab validate` does.

    It takes about a minute.

    Parameters
    ----------
    paths : int, optional
        Paths for each scenario. By default each gets enough to decide its rarest point.
    seed : int, optional
        By default a fixed one, so that the report can be reproduced.
    jobs : int, optional
        The cores to use. By default all.
    progress : bool, optional
        Whether to show how far it has come. By default only in a notebook.
    scheduler : str, optional
        The address of a Dask cluster to run on.

    Returns
    -------
    Literature
        A `Comparison`, with the columns of `compare` and the `scenario` of each row. It also has `checks` of each
        method, and the errata as `findings`.

    Raises
    ------
    InputError
        If an argument is not valid.

    Examples
    --------
    >>> import ruinlab as rl
    >>> result = rl.literature(paths=50_000, jobs=1)
    >>> len(result.findings), result.count("discrepancy")
    (5, 0)
    """
    with running("literature", jobs, progress, scheduler) as run:
        return run_suite(paths=paths, seed=seed, run=run).warn()
