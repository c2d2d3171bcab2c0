import pytest

from ruinlab.analytic import Budget
from ruinlab.analytic.solvers.galerkin import pde


@pytest.fixture(autouse=True)
def formulas_stop_at_five_digits(monkeypatch):
    """Here a formula only stands beside a simulation, which is far coarser. Further digits take most of the time.

    The solver always takes three meshes, so it begins with coarser ones, and goes on to its usual ones if it must.
    """
    monkeypatch.setattr(pde, "CELLS", (5, *pde.CELLS))
    monkeypatch.setattr(pde, "YEARLY_CELLS", (7, 10, *pde.YEARLY_CELLS))
    with Budget(enough=1e-5).applied():
        yield
