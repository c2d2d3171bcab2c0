"""The examples and the manual's code run as they are written."""

import json
import re
import shlex
import shutil
import tomllib
from contextlib import nullcontext
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from click.testing import CliRunner
from loopback import local_cluster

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
    for number, block in enumerate(blocks(page, "python")):
        exec(compile(block, f"<{page.name}, block {number}>", "exec"), names)


def shell_lines(page):
    pattern = r"^(?:    )?ruinlab ((?:init|simulate|exact|validate|capital|stress) \S+\.toml.*)"
    found = re.findall(pattern, (ROOT / page).read_text(encoding="utf-8"), re.MULTILINE)
    assert found
    return [shlex.split(line, comments=True) for line in found]


@pytest.mark.usefixtures("project")
@pytest.mark.parametrize("page", ["README.md", "docs/capital.md", "docs/long-runs.md", "docs/verdicts.md"])
def test_shell_lines_run(page):
    if page != "README.md":
        model = '[model]\npremium = 5\nclaim_rate = 2\nclaims = {law = "exponential", mean = 2}\n'
        Path("book.toml").write_text(model + "[grid]\nu = [0, 10]\nt = inf\n")
    Path("mine.py").write_text("from math import exp\npsi = lambda u: 0.8 * exp(-u / 10)\n")
    Path("printed.csv").write_text("u,t,value\n0,inf,0.2000\n10,inf,0.7057\n")
    for words in shell_lines(page):
        effort = [] if words[0] in ("init", "exact") else ["--paths", "1e5", "--seed", "1"]
        with local_cluster(n_workers=1) if "--scheduler" in words else nullcontext() as cluster:
            if cluster:
                words[words.index("--scheduler") + 1] = cluster.scheduler_address
            run = CliRunner().invoke(main, words + effort)
        assert run.exit_code == 0, run.output


def test_the_stress_page_gives_the_command_that_heads_its_example():
    (words,) = shell_lines("docs/stress.md")
    assert f"ruinlab {shlex.join(words)}\n" in (ROOT / words[1]).read_text(encoding="utf-8")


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
