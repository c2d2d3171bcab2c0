"""The example notebook runs, and a long call shows its progress in a notebook and nowhere else."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import ruinlab as rl
from ruinlab.model import progress
from ruinlab.sim.run.progress import running

NOTEBOOK = Path(__file__).parents[2] / "examples" / "tour.ipynb"
MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
# However slow the machine, no call in the notebook itself counts as long.
FIRST = "from ruinlab.model import progress\nprogress.QUIET_AT_FIRST, progress.BETWEEN_LOOKS = 1e9, 0.01"
LONG = """
import threading

lines, drawn, line = [], threading.Event(), progress._line

def recorded(*arguments):
    lines.append(line(*arguments))
    drawn.set()
    return lines[-1]

def slow(u):
    assert drawn.wait(60)
    return psi(u, model)

progress.QUIET_AT_FIRST, progress._line = 0, recorded
"""
COMPILING = """
from types import SimpleNamespace
from ruinlab.sim.compiled import _Announcer

announcer = _Announcer()
announcer.on_start(SimpleNamespace(data={"dispatcher": SimpleNamespace(py_func=rl.simulate)}))
assert announcer.announced
"""
ADDED = {
    "compiling": COMPILING,
    "preparing": LONG,
    "by default": "_ = rl.compare(model, u=0, t='inf', formula=slow, seed=1)",
    "when asked": "drawn.clear()\n_ = rl.compare(model, u=0, t='inf', formula=slow, seed=1, progress=True)",
    "silenced": "lines.clear()\n_ = rl.compare(model, u=0, t=5, paths=1e5, seed=1, progress=False)\nassert not lines",
    "verdicts": "print(right.verdict, wrong.verdict, *wrong['verdict'])",
}


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """Those of the notebook's own cells, and of each that is added."""
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    added = [nbformat.v4.new_code_cell(source) for source in ADDED.values()]
    notebook.cells = [nbformat.v4.new_code_cell(FIRST), *notebook.cells, *added]
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND", raising=False)
        patch.setenv("IPYTHONDIR", str(tmp_path_factory.mktemp("ipython")))
        NotebookClient(notebook, timeout=600, resources={"metadata": {"path": NOTEBOOK.parent}}).execute()
    own = [output for cell in notebook.cells[: -len(added)] for output in cell.get("outputs", [])]
    return {"own": own} | {name: cell.outputs for name, cell in zip(ADDED, added, strict=True)}


def test_it_is_stored_without_outputs():
    cells = nbformat.read(NOTEBOOK, as_version=4).cells
    assert [cell.id for cell in cells if cell.get("outputs") or cell.get("execution_count")] == []


def test_it_goes_from_a_model_to_plots_to_verdicts_with_no_noise(outputs):
    assert [output.text for output in outputs["own"] if output.output_type == "stream"] == []
    shown = [output.data.get("text/html", "plot" * ("image/png" in output.data)) for output in outputs["own"]]
    assert "Risk model" in shown[0]
    assert (shown.count("plot"), shown.count("")) == (5, 0)
    assert "Verdict: agree" in shown[-3]
    assert "Verdict: discrepancy" in shown[-2]
    assert outputs["verdicts"][0].text.split() == ["agree", "discrepancy", "agree", *["discrepancy"] * 4]


def test_a_long_call_shows_one_line_and_then_clears_it(outputs):
    for name in ("by default", "when asked"):
        (line,) = outputs[name]
        assert (line.output_type, line.data["text/plain"]) == ("display_data", "")
    assert outputs["silenced"] == outputs["compiling"] == []


CALLS = {
    "simulate": lambda: rl.simulate(MODEL, u=1, t=1),
    "exact": lambda: rl.exact(MODEL, u=1, t=1),
    "compare": lambda: rl.compare(MODEL, u=1, t=1),
    "capital": lambda: rl.capital(MODEL, t=1, target=0.01),
    "stress": lambda: rl.stress(MODEL, u=1, t=1),
    "fit": lambda: rl.fit([1, 2, 3], years=1),
    "literature": lambda: rl.literature(paths=-1),
}


@pytest.fixture
def refusing_to_watch(monkeypatch):
    def watching(draw):
        raise InterruptedError

    monkeypatch.setattr(progress, "watching", watching)


@pytest.mark.usefixtures("refusing_to_watch")
@pytest.mark.parametrize("name", CALLS)
def test_each_long_function_is_watched_by_default(name, monkeypatch):
    monkeypatch.setattr(progress, "in_notebook", lambda: True)
    with pytest.raises(InterruptedError):
        CALLS[name]()


@pytest.mark.usefixtures("refusing_to_watch")
def test_a_script_is_not_watched():
    with running("simulate", 1, None, None) as run:
        assert run.progress is False


def test_counted_steps_reach_the_line():
    with progress.watching(lambda stage: None), running("fit", 1, None, None) as run:
        lines = [progress._line("fit", progress.stage(), 75) for _ in run.counted(range(4), 4)]
    assert lines[0]["text/plain"] == "fit: simulating, 25% of this step [01:15]"
    assert '<progress value="0.250">' in lines[0]["text/html"]
