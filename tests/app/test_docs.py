"""The examples and the manual's code run as they are written, and the manual leaves nothing out."""

import inspect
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

import ruinlab as rl
from ruinlab.cli import main
from ruinlab.model import Grid, Scenario, Settings, shocks
from ruinlab.model.grid import QUANTITIES
from ruinlab.model.laws.register import LAWS
from ruinlab.model.scenario import scenario_from_dict
from ruinlab.sim.estimators.plan import ESTIMATORS
from ruinlab.studies.stress import standard

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def manual(*names):
    return "\n".join((ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8") for name in names)


# From a command to what the manual says that it prints. A line "..." stands for any that are left out.
PRINTED = dict(block.removeprefix("$ ruinlab ").split("\n", 1) for page in PAGES for block in blocks(page, "console"))


@pytest.fixture
def project(tmp_path, monkeypatch, undrawn):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    # The tests of `stress` try every standard shock.
    every = standard._standard_shocks
    monkeypatch.setattr(standard, "_standard_shocks", lambda model: every(model)[::3])
    plt.switch_backend("agg")
    yield
    plt.close("all")


def with_few_paths(words):
    """These tests read no numbers. Only `validate` needs its paths, to reach a verdict."""
    paths = {"init": None, "exact": None, "validate": "1e5"}.get(words[0], "4000")
    return [*words, "--paths", paths, "--seed", "1"] if paths else words


@pytest.mark.usefixtures("project", "coarse_meshes_first", "simulation_alone")
@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem)
def test_an_example_runs_by_the_command_in_its_heading(example):
    commands = re.findall(r"^# +ruinlab (.*)", example.read_text(encoding="utf-8"), re.MULTILINE)
    assert commands
    for command in (each for each in commands if each not in PRINTED):
        words = command.split() if command.startswith("validate") else with_few_paths(command.split())
        run = CliRunner().invoke(main, [*words, "--format", "json"])
        assert run.exit_code == 0, run.output
        assert json.loads(run.stdout)["rows"]


@pytest.mark.usefixtures("project")
@pytest.mark.parametrize("command", PRINTED)
def test_a_command_prints_what_the_manual_shows(command, request):
    if command.startswith("stress"):
        request.getfixturevalue("simulation_alone")  # the manual shows only the finding
    run = CliRunner().invoke(main, shlex.split(command))
    assert run.exit_code == (2 if PRINTED[command].startswith("Error:") else 0), run.output
    # The manual breaks long lines.
    printed = " ".join(run.output.split())
    for part in re.split(r"(?m)^\.\.\.$", PRINTED[command]):
        assert " ".join(part.split()) in printed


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


@pytest.mark.usefixtures("project", "coarse_meshes_first", "simulation_alone")
@pytest.mark.parametrize("page", ["README.md", "docs/capital.md", "docs/long-runs.md", "docs/verdicts.md"])
def test_shell_lines_run(page):
    if page != "README.md":
        model = '[model]\npremium = 5\nclaim_rate = 2\nclaims = {law = "exponential", mean = 2}\n'
        Path("book.toml").write_text(model + "[grid]\nu = [0, 10]\nt = inf\n")
    Path("mine.py").write_text("from math import exp\npsi = lambda u: 0.8 * exp(-u / 10)\n")
    Path("printed.csv").write_text("u,t,value\n0,inf,0.2000\n10,inf,0.7057\n")
    for words in shell_lines(page):
        with local_cluster(n_workers=1, processes=False) if "--scheduler" in words else nullcontext() as cluster:
            if cluster:
                words[words.index("--scheduler") + 1] = cluster.scheduler_address
            run = CliRunner().invoke(main, with_few_paths(words))
        assert run.exit_code == 0, run.output


@pytest.mark.usefixtures("project")
def test_the_guide_to_checking_a_paper_finds_what_it_says():
    page = ROOT / "docs" / "paper.md"
    for file, language in (("book.toml", "toml"), ("mine.py", "python"), ("printed.csv", "csv")):
        Path(file).write_text(blocks(page, language)[0], encoding="utf-8")
    formula, table = (CliRunner().invoke(main, [*words, "--seed", "1"]) for words in shell_lines("docs/paper.md"))
    assert formula.exit_code == 0 and "agree at all 3 points" in formula.output
    (diagnosis,) = re.findall(r"(?m)^    (One digit.*)", page.read_text(encoding="utf-8"))
    assert table.exit_code == 1 and diagnosis in table.output


def test_the_manual_scenario_is_valid():
    scenario = scenario_from_dict(tomllib.loads(blocks(ROOT / "docs" / "scenarios.md", "toml")[0]))
    assert scenario.model.premium == pytest.approx(13.2)


def anchors(page):
    """As GitHub makes them from headings."""
    text = re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))
    headings = re.findall(r"(?m)^#+ (.*)", text)
    named = re.findall(r'<a id="(.*?)">', text)
    return {*named, *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)}


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


OWN_PAGES = {
    "exact": ["methods"],
    "validate": ["verdicts"],
    "fit": ["fit", "files"],
    "capital": ["capital"],
    "stress": ["stress"],
}


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))


def flags_of(command):
    return {flag for option in command.params for flag in option.opts if flag.startswith("--")}


@pytest.mark.parametrize("name", main.commands)
def test_a_command_and_its_options_stand_in_the_tables_of_its_pages(name):
    rows = "\n".join(re.findall(r"(?m)^\|.*", manual("command-line", *OWN_PAGES.get(name, []))))
    assert f"`ruinlab {name}" in rows
    assert flags_of(main.commands[name]) - flags_in(rows) == set()


def test_the_manual_names_no_option_that_does_not_exist():
    real = {"--help"}.union(*map(flags_of, main.commands.values()))
    for name in {"command-line", "long-runs", "limits", "simulation"}.union(*OWN_PAGES.values()):
        assert flags_in(manual(name)) - real == set(), name


def keys_of(*kinds):
    return {key for kind in kinds for key in inspect.signature(kind).parameters}


def missing(keys, text):
    """The keys that no piece of code in the text holds."""
    return set(keys) - set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))


def test_every_key_of_a_scenario_is_documented():
    model = rl.RiskModel(premium=1, claim_rate=1, claims=rl.Exponential(mean=1))
    whole = Scenario(model, Grid(u=0, t=1), title="a", shocks=(), sweep={"loading": (0,)}, caveats=("b",))
    keys = {*whole.to_dict(), *keys_of(rl.RiskModel, Grid, Settings)}
    assert missing(keys, manual("scenarios").partition("## Claim laws")[0]) == set()
    assert missing(keys_of(rl.Reinsurance), manual("lines")) == set()
    assert missing(shocks.KEYS, manual("stress")) == set()
    assert missing(QUANTITIES, manual("model")) == set()
    assert missing(ESTIMATORS, manual("simulation")) == set()


def test_every_law_has_a_row_with_its_class_and_keys():
    for name, kind in LAWS.items():
        (row,) = re.findall(rf"(?m)^\|[^|]*`{name}`.*", manual("scenarios"))
        assert missing([kind.__name__, *keys_of(kind)], row + manual("files") * (name == "empirical")) == set()
