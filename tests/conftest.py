"""What all tests share."""

import os

import pytest

# The tests already run a process to a core, and more BLAS threads would only spin.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture
def simulation_alone(monkeypatch):
    """Capital and stress seek no analytic values, for tests that bring their own and never read those."""
    monkeypatch.setattr("ruinlab.studies.second_route._SECONDS_A_CALL", 1e9)
