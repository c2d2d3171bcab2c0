"""What all tests share."""

import gc
import os

import pytest

# The tests already run a process to a core, and more BLAS threads would only spin.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Results carry their time, and many tests compare two of them.
os.environ.setdefault("SOURCE_DATE_EPOCH", "1700000000")
# On Linux, the workers of -n then reuse the memory of large arrays, where fresh pages cost the solvers a tenth.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**28))


def pytest_collection_finish():
    """The libraries and the tests stay to the end, so the garbage collector need not keep searching them."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of a report's text. Its figures are built with little work, and not turned into pixels."""
    monkeypatch.setattr("ruinlab.studies.overview.curves._SECONDS_SIMULATED", 0.02)
    monkeypatch.setattr("ruinlab.studies.overview.curves._SECONDS_ANALYTIC", 0.1)
    monkeypatch.setattr("ruinlab.studies.overview.fan._MOST_POINTS", 1e5)
    monkeypatch.setattr("ruinlab.studies.stress.result.MOST_SHOCKS", 2)
    monkeypatch.setattr("ruinlab.render.Picture.of", classmethod(lambda kind, figure, caption: kind([b""], caption)))


@pytest.fixture
def without_figures(undrawn, monkeypatch):
    """The frame builds none, for tests of a report's files, where other tests build the like."""
    monkeypatch.setattr("ruinlab.render.frame._drawn", lambda parts: [part for part in parts if not callable(part)])


@pytest.fixture
def simulation_alone(monkeypatch):
    """Capital and stress seek no analytic values, for tests that bring their own and never read those."""
    monkeypatch.setattr("ruinlab.studies.second_route._SECONDS_A_CALL", 1e9)


@pytest.fixture
def coarse_meshes_first():
    """For tests in which a solver's value only stands beside a simulation or a rounded table."""
    from reference import starting_coarser  # NumPy must not load before the threads are set

    with starting_coarser():
        yield


@pytest.fixture
def six_digits(coarse_meshes_first):
    """Solvers stop there, for tests that need no more."""
    from ruinlab.analytic import Budget

    with Budget(enough=1e-6).applied():
        yield
