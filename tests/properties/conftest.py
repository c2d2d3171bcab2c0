from importlib import import_module

import pytest

TARGETS = {
    "exact.GOOD_ENOUGH": 1e-2,
    "solver.pde.TARGET": 1e-2,
    "dickson.refinement.TARGET": 1e-4,
    "general.pollaczek_khinchine._TARGETS": ((2**14, 1e-7),),
}


@pytest.fixture(autouse=True, scope="module")
def refinement_stops_early():
    """The last meshes take most of the time. A stated error must hold wherever refinement stops."""
    with pytest.MonkeyPatch.context() as patch:
        for name, target in TARGETS.items():
            module, constant = name.rsplit(".", 1)
            patch.setattr(import_module(f"ruinlab.analytic.{module}"), constant, target)
        yield
