import importlib
import os
import subprocess
import sys

import pytest
from numba import float64
from numba.core import config
from numba.experimental import jitclass

from ruinlab.sim import compiled, kernel_cache

HELPERS = """
from typing import NamedTuple
import numpy as np
from ruinlab.sim.compiled import inlined

FACTOR, UNUSED, SHIFT = 2.0, 5.0, 0.0
TABLE = np.array([0.0, 1.0])

class Pair(NamedTuple):
    first: float; second: float

@inlined
def helper(x, extra=0.0):
    "Words."
    return FACTOR * x + TABLE[0] + extra
"""
KERNEL = """
import cached_helpers
from cached_helpers import helper
from ruinlab.sim.compiled import compiled

@compiled
def kernel(pair):
    return helper(pair.first) + cached_helpers.SHIFT
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports the kernel afresh, and gives its value and whether it came from the cache."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(kernel_cache, "user_cache_dir", lambda *_, **__: tmp_path / "user")
    (tmp_path / "cached_kernel.py").write_text(KERNEL)

    def run(helpers=HELPERS):
        (tmp_path / "cached_helpers.py").write_text(helpers)
        importlib.invalidate_caches()
        try:
            module = importlib.import_module("cached_kernel")
            return module.kernel(module.cached_helpers.Pair(3.0, 4.0)), bool(module.kernel.stats.cache_hits)
        finally:
            del sys.modules["cached_kernel"], sys.modules["cached_helpers"]

    return run


@pytest.mark.parametrize(
    ("old", "new", "value"),
    [
        ("FACTOR * x", "FACTOR + x", 5),
        ("2.0, 5.0, 0.0", "3.0, 5.0, 0.0", 9),
        ("2.0, 5.0, 0.0", "2.0, 5.0, 1.0", 7),
        ("[0.0, 1.0]", "[4.0, 1.0]", 10),
        ("extra=0.0", "extra=2.0", 8),
        ("first: float; second: float", "second: float; first: float", 8),
    ],
)
def test_a_change_in_another_file_is_compiled(run, old, new, value):
    assert run() == (6, False)
    assert run(HELPERS.replace(old, new)) == (value, False)


def test_a_change_that_the_kernel_cannot_see_costs_nothing(run):
    run()
    assert run("# A comment\n" + HELPERS.replace("5.0", "6.0").replace("Words", "Other words")) == (6, True)


def test_stale_files_are_cleared_and_those_of_others_are_not(run, tmp_path):
    run()
    folder = tmp_path / "__pycache__"
    for name in (f"cached_kernel.kernel-6.{kernel_cache._PYTHON}.nbi", "renamed.kernel", "theirs.nbi"):
        (folder / name).touch()
        os.utime(folder / name, (0, 0))
    run(HELPERS.replace("2.0", "3.0"))
    assert sorted(file.name.split("-")[0] for file in folder.iterdir()) == ["cached_kernel.kernel", "theirs.nbi"]


def test_a_damaged_file_is_replaced(run, tmp_path):
    run()
    (file,) = (tmp_path / "__pycache__").iterdir()
    whole = file.read_bytes()
    for damaged in (b"", whole[:1000], whole[:1000] + bytes(200) + whole[1200:]):
        file.write_bytes(damaged)
        assert run() == (6, False)
    assert run() == (6, True)


def test_a_folder_that_cannot_be_written_is_passed_over(run, tmp_path):
    (tmp_path / "__pycache__").touch()
    (tmp_path / "user").touch()
    assert run() == (6, False)
    (tmp_path / "user").unlink()
    assert [run(), run()] == [(6, False), (6, True)]


DIGESTS = """
import importlib, pkgutil, ruinlab.sim
from ruinlab.sim.kernel_cache import KernelCache, _described, _hash

for module in pkgutil.walk_packages(ruinlab.sim.__path__, "ruinlab.sim."):
    for name, value in vars(importlib.import_module(module.name)).items():
        if isinstance(getattr(value, "_cache", None), KernelCache):
            described = repr(_described(value, {}))
            assert " at 0x" not in described, name
            print(name, _hash(described.encode()))
"""


def test_every_kernel_has_the_same_digest_in_another_process(capsys):
    exec(DIGESTS, {})
    other = subprocess.run([sys.executable, "-c", DIGESTS], capture_output=True, text=True, check=True)
    assert other.stdout == capsys.readouterr().out != ""


def test_a_users_jitclass_compiles(monkeypatch):
    monkeypatch.setattr(compiled._Announcer, "on_start", _as_at_first(compiled._Announcer.on_start))

    @jitclass([("size", float64)])
    class Claim:
        def __init__(self, size):
            self.size = size

    assert Claim(2.0).size == 2


def _as_at_first(on_start):
    return lambda _, happening: on_start(compiled._Announcer(), happening)
