"""Backups, undo and drop-backups."""

import errno
import os

import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from tests.helpers import codes, files_in, run

BROKEN, MENDED = BY_NAME["junk-in-vbr"].data, BY_NAME["junk-in-vbr"].original
LONG_AGO = 1_000_000_000


def contents(folder):
    return {
        name: ((folder / name).read_bytes(), (folder / name).stat().st_mtime_ns) for name in files_in(folder)
    }


@pytest.fixture
def song(tmp_path):
    path = tmp_path / "a.mp3"
    path.write_bytes(BROKEN)
    os.utime(path, (LONG_AGO, LONG_AGO))
    return path


@pytest.mark.parametrize(
    "where", [(), ("--backup-dir", "originals"), ("--backup-dir", "library/originals")], ids=str
)
def test_undo_gives_back_the_library_with_its_times(library, tmp_path, where):
    before = contents(library)
    run("repair", "library", "--in-place", "--id3v1", "rebuild", *where, cwd=tmp_path)
    if where:
        assert files_in(tmp_path / where[1]) == [
            "album/junk.MP3",
            "album/lost.mp3",
            "mp3fix-backups.jsonl",
        ] and not list(library.rglob("*.bak"))
    repaired = contents(library)
    assert b"2 would be put back" in run("undo", "library", "--dry-run", *where, cwd=tmp_path).stdout
    assert before != repaired == contents(library)
    assert run("undo", "library", *where, cwd=tmp_path).returncode == 0 and contents(library) == before


def test_a_file_that_was_edited_since_takes_force(song, tmp_path):
    run("repair", "a.mp3", "--in-place", "--keep-times", cwd=tmp_path)
    assert (song.read_bytes(), song.stat().st_mtime) == (MENDED, LONG_AGO)
    song.write_bytes(MENDED + tags.id3v1())
    for command in ("undo", "drop-backups"):
        done = run(command, "a.mp3", cwd=tmp_path)
        assert (
            done.returncode == 1
            and b"undo.edited" in done.stdout
            and files_in(tmp_path) == ["a.mp3", "a.mp3.bak"]
        )
    assert run("undo", "a.mp3", "--force", cwd=tmp_path).returncode == 0 and song.read_bytes() == BROKEN


def test_several_repairs_are_all_undone_and_another_programs_backup_stays(song, tmp_path):
    data = BROKEN + tags.id3v1()
    song.write_bytes(data)
    (tmp_path / "a.mp3.bak").write_bytes(b"not ours")
    mp3fix.repair(song, in_place=True)
    mp3fix.repair(song, in_place=True, id3v1="remove")
    assert mp3fix.undo(song).actions[0].code == "undo.restored"
    assert (song.read_bytes(), files_in(tmp_path)) == (data, ["a.mp3", "a.mp3.bak"])
    assert (
        codes(mp3fix.undo(song).remaining)
        == codes(mp3fix.drop_backups(song, force=True).remaining)
        == {"undo.edited"}
    )


def test_without_the_ledger_a_plain_repair_is_still_recognised(song, tmp_path_factory, monkeypatch):
    mp3fix.repair(song, in_place=True)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("another machine")))
    assert mp3fix.undo(song).ok and song.read_bytes() == BROKEN


def test_a_part_of_the_library_finds_its_own_backups_and_no_others(tmp_path):
    for name, data in {"a.mp3": BROKEN, "x/a.mp3": MENDED, "y/a.mp3": BROKEN + b"more junk"}.items():
        (tmp_path / "music" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "music" / name).write_bytes(data)
    run("repair", "music", "--in-place", "--backup-dir", "old", cwd=tmp_path)
    results = [
        mp3fix.undo(tmp_path / "music" / name / "a.mp3", backup_dir=tmp_path / "old", force=True)
        for name in "xy"
    ]
    assert [result.changed for result in results] == [False, True]
    assert files_in(tmp_path / "old") == ["a.mp3", "mp3fix-backups.jsonl"]
    assert (tmp_path / "music/y/a.mp3").read_bytes() == BROKEN + b"more junk"


def test_a_backup_goes_only_while_its_file_has_audio(song, tmp_path):
    mp3fix.repair(song, in_place=True)
    song.write_bytes(b"")
    assert not mp3fix.drop_backups(song, force=True).ok
    song.write_bytes(MENDED)
    assert (
        mp3fix.drop_backups(song, dry_run=True).actions[0].code == "undo.dropped"
        and len(files_in(tmp_path)) == 2
    )
    assert mp3fix.drop_backups(song).ok and files_in(tmp_path) == ["a.mp3"]


@pytest.mark.parametrize("number", [errno.EINVAL, errno.ENOTSUP, errno.EPERM])
def test_every_write_works_where_there_are_no_hard_links(song, tmp_path, gate, monkeypatch, number):
    def refuse(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "link", refuse)
    assert gate(song)["a.mp3"].ok and mp3fix.repair(song, tmp_path / "b.mp3").ok
    assert mp3fix.repair(song, in_place=True, backup_dir=tmp_path / "old").ok and song.read_bytes() == MENDED
    assert mp3fix.undo(song, backup_dir=tmp_path / "old").ok
    assert (song.read_bytes(), song.stat().st_mtime) == (BROKEN, LONG_AGO)


def test_backups_on_another_disk(song, tmp_path, monkeypatch):
    def within_a_folder(real):
        def move(source, target):
            if os.path.dirname(source) != os.path.dirname(target):
                raise OSError(errno.EXDEV, "another disk")
            real(source, target)

        return move

    monkeypatch.setattr(os, "link", within_a_folder(os.link))
    monkeypatch.setattr(os, "replace", within_a_folder(os.replace))
    before = contents(tmp_path)
    mp3fix.repair(song, in_place=True, backup_dir=tmp_path / "old")
    assert mp3fix.undo(song, backup_dir=tmp_path / "old").ok and contents(tmp_path) == before
