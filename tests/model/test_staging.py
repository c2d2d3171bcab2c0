import os
import shutil
import subprocess
import sys

import pytest

from ruinlab.model import staging as module
from ruinlab.model.staging import PREVIOUS, clear_abandoned, staging

WRITER = """
import pathlib, runpy, sys
with runpy.run_path(sys.argv[1])["staging"](pathlib.Path(sys.argv[2])) as stage:
    print(stage, flush=True)
    input()
"""


def test_a_stage_is_cleared_once_its_run_is_killed_and_not_before(tmp_path):
    command = [sys.executable, "-c", WRITER, module.__file__, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as writer:
        stage = writer.stdout.readline().strip()
        os.utime(stage, (0, 0))
        clear_abandoned(tmp_path, superseded=True)
        assert os.path.isdir(stage)
        os.utime(stage)
        writer.kill()
    with staging(tmp_path):
        assert not os.path.exists(stage)
    assert not os.listdir(tmp_path)


def test_replaced_files_are_kept_until_they_are_superseded(tmp_path):
    with staging(tmp_path) as stage:
        (stage / PREVIOUS).mkdir()
        (stage / PREVIOUS / "report.html").touch()
    clear_abandoned(tmp_path)
    assert (stage / PREVIOUS / "report.html").exists()
    clear_abandoned(tmp_path, superseded=True)
    assert not stage.exists()


@pytest.mark.parametrize("kind", ["another machine", "not yet locked", "release 2 report", "release 2 checkpoint"])
def test_without_a_lock_to_tell_only_an_old_stage_is_cleared(tmp_path, kind):
    stage = tmp_path / ".ruinlab-writing-0"
    stage.mkdir()
    if kind == "release 2 checkpoint":
        shutil.rmtree(stage)
        stage.touch()
    elif kind != "release 2 report":
        (stage / "lock").write_text("elsewhere\n" if kind == "another machine" else "")
    clear_abandoned(tmp_path)
    assert stage.exists()
    os.utime(stage, (0, 0))
    clear_abandoned(tmp_path)
    assert not stage.exists()
