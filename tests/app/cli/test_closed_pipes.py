import errno
import io
import sys
from types import SimpleNamespace

import click
import pytest

from ruinlab.cli import output
from ruinlab.cli.failures import FAILED, GuardedGroup


class Closed(io.StringIO):
    def flush(self):
        raise OSError(errno.EINVAL, "Invalid argument")


@click.group(cls=GuardedGroup)
def main():
    pass


@main.command()
def undecided():
    output.write("rows")
    raise SystemExit(3)


@main.command()
@click.argument("number", type=int)
def elsewhere(number):
    raise OSError(number, "not from standard output")


@pytest.mark.parametrize(
    ("system", "line", "status"),
    [
        ("win32", "--help", 0),
        ("win32", "undecided --help", 0),
        ("win32", "undecided", 3),
        ("win32", f"elsewhere {errno.EINVAL}", FAILED),
        ("linux", f"elsewhere {errno.EPIPE}", FAILED),
        ("linux", "undecided", FAILED),
    ],
)
def test_only_a_closed_standard_output_is_forgiven(monkeypatch, system, line, status):
    monkeypatch.setattr(output, "sys", SimpleNamespace(**vars(sys) | {"platform": system}))
    monkeypatch.setattr(output, "discard", lambda **_: None)
    monkeypatch.setattr(sys, "stdout", Closed())
    with pytest.raises(SystemExit) as ending:
        main(line.split())
    assert ending.value.code == status
