import pytest
from reference import starting_coarser

from ruinlab.analytic import Budget


@pytest.fixture(autouse=True, scope="module")
def refinement_stops_early():
    """The last meshes take most of the time. A stated error must hold wherever refinement stops."""
    with starting_coarser(), Budget(enough=1e-4).applied():
        yield
