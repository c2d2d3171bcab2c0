"""When a result was made, from which files, and for whom."""

import hashlib
import json
from datetime import UTC, datetime
from pathlib import Path

import pytest
from click.testing import CliRunner

import ruinlab as rl
from ruinlab.cli import main

FILES = {
    "book.toml": 'currency = "EUR m"\nauthor = "Risk\\nteam"\n[model]\npremium = 5\nclaim_rate = 1\n'
    'claims = {law = "capped", limit = 3, of = {law = "empirical", file = "claims.csv"}}\n[grid]\nu = 1\nt = 1\n',
    "claims.csv": "amount\n1\n2\n4\n",
    "table.csv": "u,t,value\n1,1,0.2\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SOURCE_DATE_EPOCH", raising=False)
    for name, text in FILES.items():
        Path(name).write_bytes(text.encode())


def hashed(*names):
    return [{"name": name, "sha256": hashlib.sha256(FILES[name].encode()).hexdigest()} for name in names]


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize(
    ("command", "more"),
    [
        ("exact", []),
        ("capital --target 0.1 --witness exact", []),
        ("validate --table table.csv --paths 100", ["table.csv"]),
    ],
)
def test_a_command_gives_its_time_and_the_hash_of_each_file(command, more):
    run = CliRunner().invoke(main, f"{command} book.toml --format json", env={"SOURCE_DATE_EPOCH": "86461"})
    result = json.loads(run.stdout)
    assert result["created"] == "1970-01-02T00:01:01Z"
    assert sorted(result["inputs"], key=lambda file: file["name"]) == hashed("book.toml", "claims.csv", *more)


def test_python_names_the_claims_as_they_were_read():
    model = rl.load_scenario("book.toml").model
    Path("claims.csv").write_text("amount\n7\n")
    before = datetime.now(UTC).replace(microsecond=0)
    line = {"name": "Fire", "premium": 5, "claim_rate": 1, "claims": model.claims}
    result = rl.exact(rl.RiskModel(line=[line]), u=1, t=0).to_dict()
    assert result["inputs"] == hashed("claims.csv")
    assert before <= datetime.fromisoformat(result["created"]) <= datetime.now(UTC)


def test_a_time_that_is_no_number_is_refused():
    run = CliRunner().invoke(main, "exact book.toml", env={"SOURCE_DATE_EPOCH": "Monday"})
    assert (run.exit_code, "SOURCE_DATE_EPOCH" in run.stderr) == (2, True)


def test_currency_and_author_are_text_and_come_back_from_a_file():
    Path("again.toml").write_text(rl.load_scenario("book.toml").to_toml())
    again = rl.load_scenario("again.toml")
    assert (again.currency, again.author) == ("EUR m", "Risk team")
    Path("book.toml").write_text(FILES["book.toml"].replace('"EUR m"', "1"))
    with pytest.raises(rl.InputError, match="currency must be"):
        rl.load_scenario("book.toml")
