import errno
import json
import os
import shutil
import tempfile
from types import SimpleNamespace

import pytest

from ruinlab.model import InputError
from ruinlab.render.folder import MANIFEST, write_folder
from ruinlab.validate import check_writable

FIRST = {"report.html": b"first", "figure-1.png": b"one", "figure-2.png": b"two"}
SECOND = {"report.html": b"second", "figure-1.png": b"uno", "rerun.toml": b"new"}


def contents(folder):
    return {file.name: file.is_file() and file.read_bytes() for file in folder.iterdir()}


def fail_on_call(monkeypatch, name, number):
    real, calls = getattr(os, name), iter(range(1000))

    def failing(*args):
        if next(calls) == number:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*args)

    monkeypatch.setattr(os, name, failing)


def test_a_new_report_replaces_the_old_and_leaves_other_files(tmp_path):
    write_folder(tmp_path, FIRST)
    (tmp_path / "notes.txt").write_bytes(b"mine")
    write_folder(tmp_path, SECOND)
    found = contents(tmp_path)
    del found[MANIFEST]
    assert found == SECOND | {"notes.txt": b"mine"}


@pytest.mark.parametrize("edited", [False, True])
def test_a_file_made_or_changed_by_the_user_is_not_overwritten(tmp_path, edited):
    if edited:
        write_folder(tmp_path, FIRST)
    (tmp_path / "report.html").write_bytes(b"mine")
    before = contents(tmp_path)
    for attempt in (lambda: check_writable(tmp_path), lambda: write_folder(tmp_path, SECOND)):
        with pytest.raises(InputError, match=r"report\.html was not written by ruinlab"):
            attempt()
    assert contents(tmp_path) == before


def test_an_edited_file_is_not_cleared_away_as_stale(tmp_path):
    write_folder(tmp_path, FIRST)
    (tmp_path / "figure-2.png").write_bytes(b"annotated")
    write_folder(tmp_path, SECOND)
    assert contents(tmp_path)["figure-2.png"] == b"annotated"


@pytest.mark.parametrize(("call", "number"), [("fsync", n) for n in range(4)] + [("replace", n) for n in range(8)])
def test_a_failure_at_any_step_leaves_the_previous_report(tmp_path, monkeypatch, call, number):
    write_folder(tmp_path, FIRST)
    before = contents(tmp_path)
    fail_on_call(monkeypatch, call, number)
    with pytest.raises(InputError, match="No space left"):
        write_folder(tmp_path, SECOND)
    assert contents(tmp_path) == before


def test_a_check_or_a_failed_first_report_leaves_nothing(tmp_path, monkeypatch):
    check_writable(tmp_path / "a" / "b")
    fail_on_call(monkeypatch, "replace", 2)
    with pytest.raises(InputError):
        write_folder(tmp_path / "a" / "b", FIRST)
    assert contents(tmp_path) == {}


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is not a folder"):
        check_writable(tmp_path / "file" / "report")


@pytest.mark.parametrize("text", ["{", "[]", '{"sha256": 3}'])
def test_a_damaged_manifest_is_refused(tmp_path, text):
    (tmp_path / MANIFEST).write_text(text)
    with pytest.raises(InputError, match="damaged"):
        check_writable(tmp_path)


def test_the_manifest_cannot_claim_a_file_outside_the_folder(tmp_path):
    folder = tmp_path / "report"
    write_folder(folder, FIRST)
    (tmp_path / "outside").write_bytes(FIRST["report.html"])
    manifest = json.loads((folder / MANIFEST).read_text())
    manifest["sha256"]["../outside"] = manifest["sha256"]["report.html"]
    (folder / MANIFEST).write_text(json.dumps(manifest))
    write_folder(folder, SECOND)
    assert (tmp_path / "outside").exists()


def test_a_manifest_brought_by_git_does_not_disown_the_ignored_files(tmp_path):
    (tmp_path / ".git").mkdir()
    mine, theirs = tmp_path / "mine", tmp_path / "theirs"
    write_folder(mine, FIRST)
    write_folder(theirs, SECOND)
    for committed in (MANIFEST, "figure-1.png"):
        shutil.copy(theirs / committed, mine)
    write_folder(mine, FIRST | {"report.html": b"third"})
    assert (mine / "report.html").read_bytes() == b"third"
    (mine / "report.html").write_bytes(b"annotated")
    with pytest.raises(InputError, match="not written by ruinlab"):
        write_folder(mine, FIRST)


def test_a_kill_at_any_step_mixes_no_reports_and_does_not_block_the_next(tmp_path, monkeypatch):
    old, new = (dict(reversed(files.items())) for files in (FIRST, SECOND))
    folder, real, snapshots = tmp_path / "report", os.replace, []
    write_folder(folder, old)

    def watched(*args):
        real(*args)
        snapshots.append(shutil.copytree(folder, tmp_path / f"killed-{len(snapshots)}"))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", watched)
        write_folder(folder, new)
    assert len(snapshots) >= len(old) + len(new)
    for snapshot in snapshots:
        left = {name: data for name, data in contents(snapshot).items() if not name.startswith(".")}
        assert left.items() <= old.items() or left.items() <= new.items()
        assert "report.html" not in left or left in (old, new)
        write_folder(snapshot, new)
        assert set(contents(snapshot)) == {MANIFEST, *new}


@pytest.mark.parametrize("again", [False, True])
@pytest.mark.parametrize("number", range(8))
def test_ctrl_c_right_after_any_move_leaves_the_previous_report(tmp_path, monkeypatch, number, again):
    write_folder(tmp_path, FIRST)
    before, real, calls = contents(tmp_path), os.replace, iter(range(1000))

    def interrupted(*args):
        real(*args)
        if next(calls) in (number, number + again):
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_folder(tmp_path, SECOND)
    assert contents(tmp_path) == before


def test_a_denied_folder_is_tried_once_on_windows(tmp_path, monkeypatch):
    attempts = []

    def denied(*args):
        attempts.append(args)
        assert len(attempts) == 1
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "mkdir", denied)
    monkeypatch.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    with pytest.raises(InputError, match="Access is denied"):
        check_writable(tmp_path)
