import io

import matplotlib.style
import numpy as np
import pytest
from PIL import Image

import ruinlab as rl
from ruinlab.model import Grid, Scenario
from ruinlab.render import Picture
from ruinlab.render.figures import panel
from ruinlab.studies.capital.report import write_capital_report

MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
NOTEBOOK = ["dark_background", {"text.usetex": True, "savefig.bbox": "tight", "font.size": 30, "image.cmap": "gray"}]


def comparison():
    return rl.compare(MODEL, u=[0, 5], t=[1, 2], paths=2000, seed=1).write


def stress():
    shocks = [{"name": "More claims", "scale": {"claim_rate": 1.1}}]
    return rl.stress(MODEL, u=5, t=2, shocks=shocks, paths=2000, seed=1).write


def capital():
    result = rl.capital(MODEL, t=[1, 2], target=0.1, paths=2000, seed=1)
    return lambda folder: write_capital_report(folder, result, Scenario(MODEL, Grid(u=0, t=[1, 2])))


@pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")
@pytest.mark.parametrize("study", [comparison, stress, capital])
def test_a_notebooks_style_does_not_reach_a_report_and_is_kept(tmp_path, study):
    write = study()
    write(tmp_path / "plain")
    with matplotlib.style.context(NOTEBOOK):
        before = dict(dict.items(matplotlib.rcParams))
        write(tmp_path / "styled")
        assert dict(dict.items(matplotlib.rcParams)) == before
    plain, styled = ({f.name: f.read_bytes() for f in (tmp_path / to).glob("*.png")} for to in ("plain", "styled"))
    assert plain and plain == styled


def test_the_palette_keeps_the_colours_of_large_areas():
    ax = panel(grid=False, facecolor="#ebf0f5")
    for k, line in enumerate(np.random.default_rng(1).normal(size=(12, 30))):
        ax.plot(line, color=f"C{k}", alpha=0.5)
    image = Image.open(io.BytesIO(Picture.of(ax, "").panels[0])).convert("RGB")
    assert {colour for _, colour in sorted(image.getcolors())[-2:]} == {(255, 255, 255), (0xEB, 0xF0, 0xF5)}
