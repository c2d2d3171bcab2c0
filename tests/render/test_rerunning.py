from types import SimpleNamespace

import pytest

from ruinlab.render import rerunning


@pytest.mark.parametrize(
    ("word", "on_windows", "elsewhere"),
    [
        ("book.toml", "book.toml", "book.toml"),
        (r"..\data\book.toml", r"..\data\book.toml", r"'..\data\book.toml'"),
        ("my book.toml", '"my book.toml"', "'my book.toml'"),
        ("P&C.csv", '"P&C.csv"', "'P&C.csv'"),
        ("paid>0", '"paid>0"', "'paid>0'"),
        ("C:\\my books\\", r'"C:\my books\\"', "'C:\\my books\\'"),
        ('a "b"', '"a ""b"""', "'a \"b\"'"),
        ("", '""', "''"),
    ],
)
def test_a_command_is_quoted_for_the_systems_shell(monkeypatch, word, on_windows, elsewhere):
    for system, quoted in (("win32", on_windows), ("linux", elsewhere)):
        monkeypatch.setattr(rerunning, "sys", SimpleNamespace(platform=system))
        assert rerunning.command_line(["fit", word]) == f"ruinlab fit {quoted}"
