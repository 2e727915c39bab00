"""Backups that fail their record, and backups that could be edited through another hard link."""

import errno
import os
import shutil

import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from mp3fix.io import in_place, source
from mp3fix.operations.undoing import originals
from tests.helpers import ROOT, codes, files_in, posix_only, run

BROKEN, MENDED = BY_NAME["junk-in-vbr"].data, BY_NAME["junk-in-vbr"].original
RELEASED = ROOT / "tests" / "released"
DAMAGED = {"undo.damaged-backup"}
IN_THE_JUNK = 4900
DAMAGES = {
    "emptied": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    # Repair makes the very same file of this one.
    "flipped": lambda data: data[:IN_THE_JUNK] + bytes([data[IN_THE_JUNK] ^ 1]) + data[IN_THE_JUNK + 1 :],
}


@pytest.fixture(autouse=True)
def state(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("state")
    monkeypatch.setenv("XDG_STATE_HOME", str(folder))
    return folder / "mp3fix"


@pytest.fixture
def song(tmp_path):
    (tmp_path / "music").mkdir()
    (tmp_path / "music/a.mp3").write_bytes(BROKEN)
    return tmp_path / "music/a.mp3"


def repaired(song, where):
    """Repairs it with the backup in `where`, or beside it. Returns the backup, and the options that find it."""
    folder = song.parent.parent / where if where else None
    mp3fix.repair(song, in_place=True, backup_dir=folder)
    (backup,) = (folder or song.parent).rglob("a.mp3" if where else "a.mp3.bak")
    return backup, {"backup_dir": folder}


def assert_both_stay(song, backup, **options):
    before = song.read_bytes(), backup.read_bytes()
    for command in (mp3fix.undo, mp3fix.drop_backups):
        for force in (False, True):
            result = command(song, force=force, **options)
            assert (result.ok, result.changed, codes(result.remaining)) == (False, False, DAMAGED)
            assert backup.name in result.remaining[0].message and "--force" not in result.remaining[0].message
            assert (song.read_bytes(), backup.read_bytes()) == before
    return result.remaining[0].message


@pytest.mark.parametrize("where", [None, "old"])
@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("is_edited", [False, True])
def test_a_damaged_backup_is_neither_put_back_nor_deleted(song, where, damage, is_edited):
    backup, options = repaired(song, where)
    backup.write_bytes(DAMAGES[damage](BROKEN))
    if is_edited:
        song.write_bytes(MENDED + tags.id3v1())
    assert ("is as repair left it" in assert_both_stay(song, backup, **options)) != is_edited


def test_the_command_line_names_the_damaged_backup(song, tmp_path):
    run("repair", "music", "--in-place", "--backup-dir", "old", cwd=tmp_path)
    (tmp_path / "old/a.mp3").write_bytes(BROKEN[:9000])
    done = run("undo", "music", "--backup-dir", "old", "--force", cwd=tmp_path)
    assert (done.returncode, song.read_bytes()) == (1, MENDED)
    assert b"undo.damaged-backup" in done.stdout and b"Not matched" not in done.stdout


@pytest.mark.parametrize("transfer", [shutil.move, shutil.copytree])
def test_a_damaged_bak_file_is_known_in_another_folder(song, tmp_path, transfer):
    repaired(song, None)[0].write_bytes(BROKEN[:9000])
    transfer(song.parent, tmp_path / "elsewhere")
    assert_both_stay(tmp_path / "elsewhere/a.mp3", tmp_path / "elsewhere/a.mp3.bak")


def test_a_renamed_song_is_told_of_its_damaged_backup(song):
    backup, options = repaired(song, "old")
    backup.write_bytes(BROKEN[:9000])
    assert_both_stay(song.rename(song.with_name("b.mp3")), backup, **options)


def test_the_ledger_shows_the_damage_when_the_manifest_is_lost(song, tmp_path):
    backup, options = repaired(song, "old")
    (tmp_path / "old/mp3fix-backups.jsonl").unlink()
    backup.write_bytes(BROKEN[:9000])
    assert_both_stay(song, backup, **options)


def test_a_deleted_song_is_not_brought_back_from_a_damaged_backup(song):
    repaired(song, None)[0].write_bytes(BROKEN[:9000])
    song.unlink()
    assert codes(mp3fix.undo(song, force=True).remaining) == DAMAGED and not song.exists()


def test_a_deleted_song_is_not_said_to_be_edited(song):
    repaired(song, None)
    song.unlink()
    assert "the file is gone" in mp3fix.undo(song).remaining[0].message
    assert mp3fix.undo(song, force=True).ok
    assert (song.read_bytes(), files_in(song.parent)) == (BROKEN, ["a.mp3"])


def test_a_backup_that_cannot_be_read_is_named(song, monkeypatch):
    backup, _ = repaired(song, None)
    read = source._read_at

    def bad_sector(descriptor, *rest):
        if os.fstat(descriptor).st_size == len(BROKEN):
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return read(descriptor, *rest)

    monkeypatch.setattr(source, "_read_at", bad_sector)
    with pytest.raises(OSError, match=backup.name):
        mp3fix.undo(song, force=True)


@pytest.fixture
def twice_repaired(song):
    """The first backup, and the second."""
    song.write_bytes(BROKEN + tags.id3v1())
    mp3fix.repair(song, in_place=True)
    mp3fix.repair(song, in_place=True, id3v1="remove")
    return song.with_name("a.mp3.bak"), song.with_name("a.mp3.bak.1")


def test_a_damaged_later_backup_does_not_cost_the_first_original(song, twice_repaired):
    twice_repaired[1].write_bytes(BROKEN[:9000])
    assert "a.mp3.bak.1 is damaged" in mp3fix.undo(song).actions[0].message
    assert (song.read_bytes(), files_in(song.parent)) == (BROKEN + tags.id3v1(), ["a.mp3", "a.mp3.bak.1"])


def test_going_only_part_of_the_way_back_takes_force(song, twice_repaired):
    twice_repaired[0].write_bytes(BROKEN[:9000])
    assert codes(mp3fix.undo(song).remaining) == DAMAGED and song.read_bytes() == MENDED
    assert "a.mp3.bak is damaged" in mp3fix.undo(song, force=True).actions[0].message
    assert (song.read_bytes(), files_in(song.parent)) == (MENDED + tags.id3v1(), ["a.mp3", "a.mp3.bak"])


@pytest.mark.parametrize("which", [0, 1])
def test_drop_backups_deletes_the_whole_backups_and_reports_the_other(song, twice_repaired, which):
    twice_repaired[which].write_bytes(BROKEN[:9000])
    result = mp3fix.drop_backups(song)
    assert (result.ok, codes(result.remaining)) == (False, DAMAGED)
    assert files_in(song.parent) == ["a.mp3", twice_repaired[which].name]


def test_the_users_whole_copy_stands_in_for_a_damaged_backup(song):
    backup, _ = repaired(song, None)
    shutil.copy(backup, song.with_name("a.mp3.bak.1"))
    backup.write_bytes(BROKEN[:9000])
    assert mp3fix.undo(song).ok and song.read_bytes() == BROKEN


@pytest.mark.parametrize("is_known_here", [True, False])
def test_another_disk_at_the_same_path_has_no_damaged_backups(song, tmp_path, state, is_known_here):
    repaired(song, None)
    song.parent.rename(tmp_path / "first card")
    if not is_known_here:
        shutil.rmtree(state)
    song.parent.mkdir()
    song.write_bytes(BROKEN + tags.id3v1())
    repaired(song, None)
    song.parent.rename(tmp_path / "second card")
    (tmp_path / "first card").rename(song.parent)
    assert mp3fix.undo(song).ok and song.read_bytes() == BROKEN


def test_a_backup_of_release_0_1_0_without_audio_is_not_put_back(tmp_path):
    song = shutil.copytree(RELEASED / "library-0.1.0", tmp_path / "music") / "song.mp3"
    before = song.read_bytes()
    song.with_name("song.mp3.bak").write_bytes(bytes(5000))
    assert "which of the two has changed" in mp3fix.undo(song).remaining[0].message
    assert codes(mp3fix.undo(song, force=True).remaining) == DAMAGED and song.read_bytes() == before


@pytest.mark.parametrize("is_beside", [False, True])
@pytest.mark.parametrize("is_edited", [False, True])
def test_a_damaged_backup_of_release_0_2_0(tmp_path, state, is_beside, is_edited):
    library = shutil.copytree(RELEASED / "library-0.2.0", tmp_path / "library")
    song, backup = library / "music/song.mp3", library / "originals/song.mp3"
    line = (library / "state/mp3fix/repairs.tsv").read_text()
    state.mkdir()
    (state / "repairs.tsv").write_text(line.replace("/library/music/song.mp3", str(song.resolve())))
    backup.write_bytes(backup.read_bytes()[:-1000])
    if is_beside:
        backup = backup.rename(song.with_name("song.mp3.bak"))
    if is_edited:
        song.write_bytes(song.read_bytes() + tags.id3v1())
    assert_both_stay(song, backup, backup_dir=None if is_beside else backup.parent)


def test_a_damaged_backup_of_release_0_3_0(tmp_path):
    library = shutil.copytree(RELEASED / "library-0.3.0", tmp_path / "library")
    backup = library / "originals/note-in-tag.mp3"
    backup.write_bytes(backup.read_bytes()[:-1000])
    assert_both_stay(library / "music/note-in-tag.mp3", backup, backup_dir=backup.parent)


@pytest.mark.parametrize("where", [None, "old"])
def test_an_edit_through_another_hard_link_does_not_reach_the_backup(song, tmp_path, where):
    os.link(song, tmp_path / "seeded.mp3")
    before = song.stat().st_mtime_ns
    backup, options = repaired(song, where)
    (tmp_path / "seeded.mp3").write_bytes(b"edited")
    assert (backup.read_bytes(), backup.stat().st_nlink) == (BROKEN, 1)
    assert mp3fix.undo(song, **options).ok
    assert (song.read_bytes(), song.stat().st_mtime_ns) == (BROKEN, before)


@posix_only
def test_a_link_that_is_made_during_the_repair_does_not_reach_the_backup(song, tmp_path, monkeypatch):
    link = os.link

    def after_another(old, new):
        if not (tmp_path / "seeded.mp3").exists():
            link(song, tmp_path / "seeded.mp3")
        link(old, new)

    monkeypatch.setattr(os, "link", after_another)
    backup, _ = repaired(song, None)
    assert (backup.read_bytes(), backup.stat().st_nlink) == (BROKEN, 1)


def test_a_copied_bak_file_is_still_ours_in_a_renamed_folder(song, tmp_path):
    os.link(song, tmp_path / "seeded.mp3")
    repaired(song, None)
    folder = song.parent.rename(tmp_path / "Musik")
    assert mp3fix.drop_backups(folder / "a.mp3").ok and files_in(folder) == ["a.mp3"]


@pytest.mark.parametrize("command", [mp3fix.undo, mp3fix.drop_backups])
def test_a_whole_backup_that_has_another_link_is_used_up(song, tmp_path, command):
    """Release 0.3.0 left such backups."""
    os.link(repaired(song, None)[0], tmp_path / "seeded.mp3")
    assert command(song).ok and files_in(song.parent) == ["a.mp3"]
    assert song.read_bytes() == (BROKEN if command is mp3fix.undo else MENDED)
    assert (tmp_path / "seeded.mp3").read_bytes() == BROKEN and song.stat().st_nlink == 1


@pytest.mark.parametrize("is_song_tagged_too", [False, True])
def test_a_backup_that_was_edited_through_its_other_link_says_so(song, tmp_path, is_song_tagged_too):
    backup, _ = repaired(song, None)
    os.link(backup, tmp_path / "seeded.mp3")
    (tmp_path / "seeded.mp3").write_bytes(BROKEN + tags.id3v1())
    if is_song_tagged_too:
        song.write_bytes(MENDED + tags.id3v1())
    assert "hard link" in assert_both_stay(song, backup)


@pytest.mark.parametrize("has_link", [False, True])
def test_a_backup_that_changes_after_it_was_checked_is_not_put_back(song, tmp_path, monkeypatch, has_link):
    backup, _ = repaired(song, None)
    if has_link:
        os.link(backup, tmp_path / "seeded.mp3")

    def after_an_edit(*arguments, **options):
        backup.write_bytes(BROKEN[:9000])
        in_place.put_back(*arguments, **options)

    monkeypatch.setattr(originals, "put_back", after_an_edit)
    with pytest.raises(OSError, match="the backup changed"):
        mp3fix.undo(song)
    assert (song.read_bytes(), files_in(song.parent)) == (MENDED, ["a.mp3", "a.mp3.bak"])
