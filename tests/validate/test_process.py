"""A formula gets its own helpers and settings, and a check leaves the process as it found it."""

import decimal
import os
import pickle
import py_compile
import sys
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import mpmath
import numpy as np
import pytest

import ruinlab as rl
from ruinlab.testing import assert_agrees
from ruinlab.validate.formula import as_formula

MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
CRAMER = "import math\ndef psi(u):\n    import helper\n    print(u)\n    return helper.K * math.exp(-u / 10)\n"
EAGER = "from helper import K\ndef psi(u): return K"
LAYOUTS = {
    "module": {"f.py": EAGER, "helper.py": "K = {}"},
    "lazy": {"f.py": "def psi(u):\n    import helper\n    return helper.K", "helper.py": "K = {}"},
    "package": {"f.py": EAGER, "helper/__init__.py": "from .inner import K", "helper/inner.py": "K = {}"},
    "bare folder": {"f.py": "def psi(u):\n    from helper.inner import K\n    return K", "helper/inner.py": "K = {}"},
    "added folder": {
        "f.py": "import sys, os\nsys.path.insert(0, os.path.dirname(__file__) + '/lib')\n" + EAGER,
        "lib/helper.py": "K = {}",
    },
}
MEDDLING = """
import decimal, io, os, sys, warnings, matplotlib, mpmath, numpy
os.chdir(os.path.dirname(__file__))
os.environ["FORMULA_MODE"] = "fast"
mpmath.mp.dps = decimal.getcontext().prec = 60
matplotlib.rcParams["lines.linewidth"] = 9
numpy.seterr(all="raise")
numpy.set_printoptions(precision=2)
warnings.simplefilter("error")
sys.path.append("elsewhere")
sys.stdout = sys.stderr = io.StringIO()
def psi(u):
    return (mpmath.mpf(10) ** 40 + float(open("k.txt").read())) - 10**40
"""


def write(folder, files, k=0):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text.format(k))
    return f"{folder / 'f.py'}:psi"


def value(formula):
    values, remarks = formula.evaluate(MODEL, "ruin_probability", 1, np.inf, None, False)
    assert remarks == ""
    return values


def process():
    return (
        (sys.stdout, sys.stderr, list(sys.path), list(sys.meta_path), list(warnings.filters)),
        {name: module for name, module in sys.modules.items() if name.startswith(("helper", "_ruinlab"))},
        (np.geterr(), np.get_printoptions(), mpmath.mp.prec, decimal.getcontext().prec),
        (os.getcwd(), dict(os.environ), matplotlib.rcParams["lines.linewidth"]),
    )


@pytest.mark.parametrize("in_the_session", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_file_gets_its_own_helper(tmp_path, monkeypatch, layout, in_the_session):
    if in_the_session:
        monkeypatch.setitem(sys.modules, "helper", types.SimpleNamespace(K=0.9))
    before = process()
    first, second = (as_formula(write(tmp_path / str(k), LAYOUTS[layout], k)) for k in (0.25, 0.5))
    assert [value(first), value(second), value(first)] == [0.25, 0.5, 0.25]
    assert process() == before


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_edit_shows_though_the_bytecode_looks_fresh(tmp_path, layout):
    for k in (0.1, 0.2):
        source = write(tmp_path, LAYOUTS[layout], k)
        for file in tmp_path.rglob("*.py"):
            os.utime(file, (1e9, 1e9))
            if k == 0.1:
                py_compile.compile(file)
        assert value(as_formula(source)) == k


def test_a_missing_helper_is_not_taken_from_an_earlier_check(tmp_path):
    as_formula(write(tmp_path / "a", LAYOUTS["module"]))
    before = process()
    with pytest.raises(rl.InputError, match="No module named 'helper'"):
        as_formula(write(tmp_path / "b", {"f.py": MEDDLING + EAGER}))
    assert process() == before


def test_a_neighbour_does_not_replace_a_library(tmp_path):
    files = {"f.py": "import numpy, random\ndef psi(u): return numpy.cos(random.uniform(0, 0))"}
    assert value(as_formula(write(tmp_path, files | {"numpy.py": "1 / 0", "random.py": "1 / 0"}))) == 1


def test_a_files_settings_hold_for_its_calls_alone(tmp_path):
    before = process()
    formula = as_formula(write(tmp_path, {"f.py": MEDDLING, "k.txt": "0.375"}))
    assert process() == before
    assert [value(formula), value(formula)] == [0.375, 0.375]
    assert process() == before


@pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")
def test_checks_from_several_threads(tmp_path):
    right, wrong = (write(tmp_path / str(k), {"f.py": CRAMER, "helper.py": "K = {}"}, k) for k in (0.8, 0.7))
    options = {"u": [0, 5], "t": "inf", "seed": 1, "jobs": 1}
    before = process()
    with ThreadPoolExecutor(4) as pool:
        checks = [(assert_agrees, right), (rl.compare, wrong)] * 3
        runs = [pool.submit(check, MODEL, formula=source, **options) for check, source in checks]
    assert [run.result().verdict for run in runs] == ["agree", "discrepancy"] * 3
    assert process() == before
    assert pickle.loads(pickle.dumps(runs[0].result())).verdict == "agree"
