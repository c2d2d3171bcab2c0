"""The examples and the manual's code run as they are written."""

import json
import re
import shutil
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from click.testing import CliRunner

from ruinlab.cli import main
from ruinlab.model.scenario import scenario_from_dict

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture
def project(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.usefixtures("project")
@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem)
def test_an_example_runs_by_the_command_in_its_heading(example):
    commands = re.findall(r"^# +ruinlab (.*)", example.read_text(encoding="utf-8"), re.MULTILINE)
    assert commands
    for command in commands:
        run = CliRunner().invoke(main, [*command.split(), "--format", "json"])
        assert run.exit_code == 0, run.output
        assert json.loads(run.stdout)["rows"]


@pytest.mark.usefixtures("project")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda path: path.name)
def test_python_blocks_run(page):
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)


def test_the_manual_scenario_is_valid():
    scenario = scenario_from_dict(tomllib.loads(blocks(ROOT / "docs" / "scenarios.md", "toml")[0]))
    assert scenario.model.premium == pytest.approx(13.2)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manual_names_every_command_and_option():
    manual = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    for name, command in main.commands.items():
        assert f"ruinlab {name}" in manual
        own = ROOT / "docs" / f"{name}.md"
        text = manual + (own.read_text(encoding="utf-8") if own.exists() else "")
        assert [flag for p in command.params for flag in p.opts if flag.startswith("--") and flag not in text] == []
