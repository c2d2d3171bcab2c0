"""What the frame adds to every report, and in what order."""

import io
import tomllib

import numpy as np
import pytest
from PIL import Image

import ruinlab as rl
from ruinlab.model import Grid, Result, Scenario, Settings
from ruinlab.model.scenario import scenario_from_dict
from ruinlab.render import Banner, Heading, Paragraph, Picture, alone, report_style
from ruinlab.render.document import PIXELS_AN_INCH
from ruinlab.render.figures import panel, past_the_last_check
from ruinlab.render.folder import write_folder
from ruinlab.render.frame import NO_PICTURE, Report, framed, write_framed

MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
SCENARIO = Scenario(MODEL, Grid(u=1, t=1), Settings(seed=1234), author="<Ann>", caveats=("No storms.",))
RESULT = Result({"u": np.ones(1), "value": np.ones(1)})


def report(*sections):
    return Report("Kind", "Title", [Banner("plain", "The finding", "")], sections, [SCENARIO], ["exact", "rerun.toml"])


def test_the_finding_comes_first_and_a_section_without_a_picture_goes():
    sections = Heading("Own"), Paragraph("Text."), Heading("Empty"), Paragraph("It has no density.", NO_PICTURE)
    blocks = framed(report(*sections), RESULT)[0].blocks
    headings = [block.text for block in blocks if isinstance(block, Heading)]
    assert blocks[0].headline == "The finding" and Paragraph("It has no density.", "Note") in blocks
    assert headings == ["Own", "Assumptions", "What the model leaves out", "Provenance", "Sign-off", "To rerun it"]


def test_a_label_beyond_the_usual_room_is_not_cut_off():
    def inches_across(label):
        with report_style():
            ax = panel()
            ax.set_yticks([0.5], [label])
            return Image.open(io.BytesIO(Picture.of(ax, "").panels[0])).width / PIXELS_AN_INCH

    # A digit of DejaVu Sans is 0.636 em wide.
    assert inches_across("0" * 35) - inches_across("0" * 5) == pytest.approx(30 * 0.636 * 9 / 72, rel=0.03)


def test_the_last_step_of_a_line_shows_but_stops_before_the_next_check():
    assert 5 < past_the_last_check(np.arange(6.0), 1)[-1] < 6
    assert 5.99 < past_the_last_check(np.array([0, 3, 5.99]), 3)[-1] < 6


def test_backticks_become_code_and_let_no_markup_in(tmp_path):
    page = write_framed(tmp_path, report(Paragraph("Use `exact`, not `<b>`.")), RESULT).read_text(encoding="utf-8")
    assert "Use <code>exact</code>, not `&lt;b&gt;`." in page
    assert all(text in page for text in ("&lt;Ann&gt;", "1234", RESULT.created, "No storms.", "Signature"))
    assert r"Use `exact`, not \`&lt;b&gt;\`." in (tmp_path / "report.md").read_text(encoding="utf-8")
    assert (tmp_path / "results.xlsx").exists()


@pytest.mark.filterwarnings("error:Glyph")
def test_a_name_that_the_font_lacks_is_numbered_and_warned_of(tmp_path):
    with report_style():
        ax = panel()
        ax.barh(["火災", "Δ Motor"], [1, 2], label="自動車")
        ax.legend()
        picture = Picture.of(ax, "Shares.")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["[1]", "Δ Motor"]
    assert "[1] is “火災”; [2] is “自動車”" in picture.caption
    with pytest.warns(rl.RuinlabWarning, match="火災"):
        write_framed(tmp_path, report(picture), RESULT)


@pytest.mark.parametrize("most_in_a_scenario", [100, 1])
def test_each_law_keeps_its_own_amounts(tmp_path, monkeypatch, most_in_a_scenario):
    monkeypatch.setattr(alone, "_MOST_IN_A_SCENARIO", most_in_a_scenario)
    file = tmp_path / "claims.csv"
    file.write_text("kind,amount\na,1.125\na,2.5\nb,7.1\nb,0.3\n", encoding="utf-8")
    whole, part = (
        {"law": "empirical", "file": str(file), "column": "amount"} | more for more in ({}, {"where": "kind=b"})
    )
    mixed = {"law": "mixture", "components": [whole | {"weight": 0.25}, part | {"weight": 0.75}]}
    lines = [{"name": name, "premium": 9, "claim_rate": 1, "claims": law} for name, law in (("A", part), ("B", mixed))]
    scenario = Scenario(rl.RiskModel(line=lines), Grid(u=1, t=1))
    file.unlink()
    text, files = alone.standing_alone(scenario)
    for name, content in files.items():
        (tmp_path / name).write_text(content, encoding="utf-8")
    again = scenario_from_dict(tomllib.loads(text), tmp_path / "rerun.toml").model
    assert [line.model.claims.mean for line in again.line] == pytest.approx([3.7, 0.25 * 2.75625 + 0.75 * 3.7])
    assert bool(files) == (most_in_a_scenario == 1) and alone.why_no_file(scenario) is None


def test_files_in_an_inner_folder_are_replaced_and_a_users_own_are_not(tmp_path):
    write_folder(tmp_path, {"judged/parts/a.py": b"1", "report.html": b""})
    write_folder(tmp_path, {"judged/b.py": b"2", "report.html": b""})
    assert [file.name for file in (tmp_path / "judged").iterdir()] == ["b.py"]
    (tmp_path / "judged" / "b.py").write_bytes(b"edited")
    with pytest.raises(rl.InputError, match="has been changed since"):
        write_folder(tmp_path, {"judged/b.py": b"3", "report.html": b""})
