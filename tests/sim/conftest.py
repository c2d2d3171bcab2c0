import pytest

from ruinlab.analytic import Budget


@pytest.fixture(autouse=True)
def formulas_stop_at_five_digits(coarse_meshes_first):
    """Here a formula only stands beside a simulation, which is far coarser. Further digits take most of the time."""
    with Budget(enough=1e-5).applied():
        yield
