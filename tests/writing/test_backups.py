"""Backups under ordinary mistakes: wrong folders, moves, copies and killed runs."""

import json
import os
import shutil

import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from mp3fix.io import atomic
from tests.helpers import ENVIRONMENT, ROOT, codes, files_in, posix_only, run

BROKEN, MENDED = BY_NAME["junk-in-vbr"].data, BY_NAME["junk-in-vbr"].original
MANIFEST = "mp3fix-backups.jsonl"


def contents(folder):
    return {name: (folder / name).read_bytes() for name in files_in(folder)}


@pytest.fixture
def mp3fix_in(tmp_path, tmp_path_factory):
    """Runs a command in `tmp_path`. Each `machine` has a state folder of its own."""
    states = tmp_path_factory.mktemp("states")

    def call(line, machine="home"):
        done = run(*line.split(), cwd=tmp_path, env=ENVIRONMENT | {"XDG_STATE_HOME": str(states / machine)})
        done.text = (done.stdout + done.stderr).decode().replace(os.sep, "/")
        return done

    call.states = states
    return call


@pytest.mark.parametrize(
    "repair", ["", "--in-place", "--in-place --no-backup", "--in-place --backup-dir old"]
)
@pytest.mark.parametrize("command", ["drop-backups", "drop-backups --force", "undo", "undo --force"])
def test_the_users_own_copy_of_the_library_is_never_touched(mp3fix_in, library, tmp_path, repair, command):
    shutil.copytree(library, tmp_path / "nas")
    before = contents(library)
    if repair:
        mp3fix_in(f"repair library {repair}")
    mp3fix_in(f"{command} library --backup-dir nas")
    assert contents(tmp_path / "nas") == before
    if command.startswith("undo"):
        assert (library / "album/junk.MP3").read_bytes() == BROKEN


def test_drop_backups_says_why_it_keeps_a_file(mp3fix_in, library, tmp_path):
    shutil.copytree(library, tmp_path / "nas")
    done = mp3fix_in("drop-backups library --backup-dir nas --format jsonl")
    assert done.returncode == 0 and "undo.same-file" in done.text and "Kept 4 identical files" in done.text
    mp3fix_in("repair library --in-place --no-backup")
    done = mp3fix_in("drop-backups library --backup-dir nas")
    assert done.returncode == 1 and done.text.count("undo.unrecorded") == 2


def test_the_library_as_the_backup_folder_of_its_repaired_copy_stays(mp3fix_in, library):
    before = contents(library)
    mp3fix_in("repair library -o fixed")
    for command in ("drop-backups", "undo"):
        mp3fix_in(f"{command} fixed --backup-dir library")
        assert contents(library) == before


def test_the_users_own_bak_file_stays_beside_ours(tmp_path):
    song = tmp_path / "a.mp3"
    for path in (song, tmp_path / "a.mp3.bak"):
        path.write_bytes(BROKEN)
    for command in (mp3fix.undo, mp3fix.drop_backups):
        mp3fix.repair(song, in_place=True)
        assert command(song).ok and files_in(tmp_path) == ["a.mp3", "a.mp3.bak"]
    assert codes(mp3fix.drop_backups(song, force=True).remaining) == {"undo.unrecorded"}


def test_a_name_that_was_a_backups_is_not_ours_for_ever(tmp_path):
    song = tmp_path / "a.mp3"
    song.write_bytes(BROKEN)
    mp3fix.repair(song, in_place=True)
    mp3fix.undo(song)
    os.link(song, tmp_path / "a.mp3.bak")
    mp3fix.repair(song, in_place=True, backup=False)
    assert not mp3fix.drop_backups(song).ok and (tmp_path / "a.mp3.bak").read_bytes() == BROKEN


@pytest.mark.parametrize("transfer", [shutil.move, shutil.copytree])
@pytest.mark.parametrize("command", ["undo", "drop-backups"])
def test_library_and_backups_work_on_another_machine(mp3fix_in, library, tmp_path, transfer, command):
    before = contents(library)
    mp3fix_in("repair library --in-place --backup-dir old --id3v1 rebuild --unsync apply")
    repaired = contents(library)
    transfer(library, tmp_path / "Musik")
    transfer(tmp_path / "old", tmp_path / "Sicherung")
    done = mp3fix_in(f"{command} Musik --backup-dir Sicherung", machine="other")
    assert done.returncode == 0 and files_in(tmp_path / "Sicherung") == []
    assert contents(tmp_path / "Musik") == (before if command == "undo" else repaired)


def test_a_renamed_file_finds_its_backup(mp3fix_in, library, tmp_path):
    mp3fix_in("repair library --in-place --backup-dir old")
    (library / "album/junk.MP3").rename(library / "01 Song.mp3")
    assert mp3fix_in("undo library --backup-dir old").returncode == 0
    assert (library / "01 Song.mp3").read_bytes() == BROKEN and files_in(tmp_path / "old") == []


def test_bak_files_are_still_ours_in_a_renamed_folder_and_not_in_a_copied_one(mp3fix_in, library, tmp_path):
    mp3fix_in("repair library --in-place")
    shutil.copytree(library, tmp_path / "copy")
    library.rename(tmp_path / "music")
    mp3fix_in("drop-backups copy")
    mp3fix_in("drop-backups music")
    assert len(list((tmp_path / "copy").rglob("*.bak"))) == 2 and not list(
        (tmp_path / "music").rglob("*.bak")
    )


def test_a_copy_of_the_library_does_not_use_up_the_backups_of_the_real_one(mp3fix_in, library, tmp_path):
    before = contents(library)
    mp3fix_in("repair library --in-place --backup-dir old")
    shutil.copytree(library, tmp_path / "copy")
    for command in ("drop-backups copy", "undo copy", "undo library"):
        mp3fix_in(f"{command} --backup-dir old")
    assert contents(tmp_path / "copy") == contents(library) == before


@pytest.mark.parametrize("command", ["validate", "repair --in-place", "repair -o fixed", "inspect", "undo"])
def test_a_backup_folder_inside_the_library_is_skipped_aloud(mp3fix_in, library, tmp_path, command):
    mp3fix_in("repair library --in-place --backup-dir library/old")
    backups = contents(library / "old")
    done = mp3fix_in(f"{command} library")
    assert "skipped the backup folder library/old" in done.text and "old/album" not in done.text
    assert contents(library / "old") == backups and not (tmp_path / "fixed/old").exists()


@pytest.mark.parametrize(
    "line",
    [
        "repair old --in-place",
        "repair old/album --in-place",
        "repair old/album/junk.MP3 --in-place --force",
        "repair library -o old --force",
        "sanitize library -o old --force",
        "undo old/album --backup-dir library/album --force",
        "gate old --accept good --reject bad --move",
    ],
)
def test_no_command_changes_a_backup(mp3fix_in, library, tmp_path, line):
    mp3fix_in("repair library --in-place --backup-dir old")
    backups = contents(tmp_path / "old")
    said = mp3fix_in(line).text
    assert "backup folder" in said or "wrong way round" in said
    assert backups.items() <= contents(tmp_path / "old").items()


def test_a_backup_folder_can_be_validated_by_name(mp3fix_in, library):
    mp3fix_in("repair library --in-place --backup-dir old")
    assert "2 files:" in mp3fix_in("validate old").text


def test_a_backup_folder_that_holds_the_library_is_not_marked(mp3fix_in, library, tmp_path):
    before = contents(library)
    mp3fix_in("repair library --in-place --backup-dir .")
    assert not (tmp_path / MANIFEST).exists() and (library / "album/junk.MP3.bak").exists()
    assert mp3fix_in("undo library --backup-dir .").returncode == 0
    assert contents(library) == before


def test_undo_lists_the_backups_that_fit_no_file(mp3fix_in, library, tmp_path):
    (library / "single.mp3").write_bytes(BROKEN + tags.id3v1())
    mp3fix_in("repair library --in-place --backup-dir old")
    (library / "album/lost.mp3").unlink()
    listed = mp3fix_in("undo library/album --backup-dir old").text.partition("Not matched")[2]
    assert "old/album/lost.mp3" in listed and "single.mp3" not in listed
    mp3fix_in("repair library --in-place")
    (library / "album/junk.MP3").unlink()
    assert "library/album/junk.MP3.bak" in mp3fix_in("undo library").text.partition("Not matched")[2]


def test_undo_names_the_backup_folder_that_was_forgotten(mp3fix_in, library, tmp_path):
    mp3fix_in("repair library --in-place --backup-dir old")
    assert "undo.elsewhere" in mp3fix_in("undo library --format jsonl").text
    assert f"--backup-dir {tmp_path.resolve() / 'old'}".replace(os.sep, "/") in mp3fix_in("undo library").text
    (tmp_path / "old").rename(library / "kept")
    assert "mp3fix undo library --backup-dir library/kept" in mp3fix_in("undo library", machine="other").text


@posix_only
def test_undo_clears_the_temporary_files_of_killed_runs_and_no_others(mp3fix_in, library, tmp_path):
    mp3fix_in("repair library --in-place --backup-dir old")
    killed = [folder / ".mp3fix-7fffffff01234567.tmp" for folder in (library / "album", tmp_path / "old")]
    staying = [library / ".mp3fix-notes.tmp", library / "a.tmp", library / atomic.temporary_name("")]
    for path in killed + staying:
        path.write_bytes(b"x")
    assert "Would remove 2 temporary files" in mp3fix_in("undo library --backup-dir old -n").text
    assert all(path.exists() for path in killed)
    mp3fix_in("undo library --backup-dir old")
    assert [path.exists() for path in killed + staying] == [False, False, True, True, True]


def test_drop_backups_names_the_originals_of_lossy_repairs(mp3fix_in, library):
    mp3fix_in("repair library --in-place --backup-dir old")
    lines = mp3fix_in("drop-backups library --backup-dir old --dry-run").text.splitlines()
    (lossy,) = (line for line in lines if "0.21 s of audio lost" in line)
    assert "lost.mp3" in lossy and "Originals of repairs that left audio lost: 1." in lines
    assert "undo.lossy-repair" in mp3fix_in("drop-backups library --backup-dir old --format jsonl").text


def test_a_backup_that_has_changed_is_not_ours_any_more(mp3fix_in, library, tmp_path):
    mp3fix_in("repair library --in-place --backup-dir old")
    (tmp_path / "old/album/junk.MP3").write_bytes(b"the user's notes")
    mp3fix_in("drop-backups library --backup-dir old --force")
    mp3fix_in("undo library --backup-dir old")
    assert (tmp_path / "old/album/junk.MP3").exists() and (library / "album/junk.MP3").read_bytes() == MENDED


@posix_only
@pytest.mark.parametrize("name", ["../mine.mp3", "link/mine.mp3", "link.mp3", "ABSOLUTE"])
def test_a_manifest_reaches_no_file_outside_its_folder(tmp_path, name):
    song, mine, old = tmp_path / "a.mp3", tmp_path / "mine.mp3", tmp_path / "old"
    song.write_bytes(BROKEN)
    mine.write_bytes(BROKEN)
    mp3fix.repair(song, in_place=True, backup_dir=old)
    (old / "link").symlink_to(tmp_path)
    (old / "link.mp3").symlink_to(mine)
    record = json.loads((old / MANIFEST).read_text()) | {"backup": name.replace("ABSOLUTE", str(mine))}
    (old / MANIFEST).write_text(json.dumps(record))
    mp3fix.drop_backups(song, backup_dir=old, force=True)
    assert mine.exists() and (old / "link.mp3").exists()


@pytest.mark.parametrize(
    "line", [b'{"format": 1, "backup": "b.m', b'{"format": 2}\n', b"[" * 9999, b"\xff\0\n"]
)
def test_a_torn_or_later_line_costs_no_other_record_and_keeps_the_manifest(tmp_path, line):
    song, old = tmp_path / "a.mp3", tmp_path / "old"
    song.write_bytes(BROKEN)
    old.mkdir()
    (old / MANIFEST).write_bytes(line)
    mp3fix.repair(song, in_place=True, backup_dir=old)
    assert mp3fix.undo(song, backup_dir=old).ok and files_in(old) == [MANIFEST]


def as_release_0_2_0_left_it(mp3fix_in, tmp_path):
    """Its library, backup folder and ledger, with a good file beside the repaired one."""
    released = ROOT / "tests" / "released" / "library-0.2.0"
    for name in ("music", "originals"):
        shutil.copytree(released / name, tmp_path / name)
    (tmp_path / "music/good.mp3").write_bytes(MENDED)
    ledger = mp3fix_in.states / "home" / "mp3fix" / "repairs.tsv"
    ledger.parent.mkdir(parents=True)
    line = (released / "state/mp3fix/repairs.tsv").read_text()
    ledger.write_text(line.replace("/library/music/song.mp3", str((tmp_path / "music/song.mp3").resolve())))


@pytest.mark.parametrize("is_renamed", [False, True])
def test_the_backups_of_release_0_2_0_are_put_back_and_never_deleted(mp3fix_in, tmp_path, is_renamed):
    as_release_0_2_0_left_it(mp3fix_in, tmp_path)
    music = (tmp_path / "music").rename(tmp_path / ("Musik" if is_renamed else "music"))
    before = contents(tmp_path / "originals")
    assert "undo.unrecorded" in mp3fix_in(f"drop-backups {music.name} --backup-dir originals --force").text
    assert mp3fix_in(f"undo {music.name} --backup-dir originals").returncode == 0
    assert (music / "song.mp3").read_bytes() == (tmp_path / "originals/song.mp3").read_bytes()
    assert contents(tmp_path / "originals") == before


def test_two_copies_of_a_song_are_not_each_others_backup_from_release_0_2_0(mp3fix_in, tmp_path):
    as_release_0_2_0_left_it(mp3fix_in, tmp_path)
    for name in ("music", "originals"):
        (tmp_path / name / "again").mkdir()
        shutil.copy(tmp_path / name / "song.mp3", tmp_path / name / "again")
    ledger = mp3fix_in.states / "home" / "mp3fix" / "repairs.tsv"
    line = ledger.read_text()
    ledger.write_text(line + line.replace("song.mp3", os.path.join("again", "song.mp3")))
    assert mp3fix_in("undo music --backup-dir originals").returncode == 0
    assert "2 repaired" in mp3fix_in("repair music --in-place").text


def test_a_song_with_the_bytes_that_release_0_2_0_once_repaired_is_repaired(mp3fix_in, tmp_path):
    as_release_0_2_0_left_it(mp3fix_in, tmp_path)
    shutil.copytree(tmp_path / "originals", tmp_path / "elsewhere")
    assert "1 repaired" in mp3fix_in("repair elsewhere --in-place").text


def test_the_users_copy_of_a_backup_folder_stays_while_the_real_one_is_there(mp3fix_in, library, tmp_path):
    before = contents(library)
    mp3fix_in("repair library --in-place --backup-dir old")
    backups = contents(shutil.copytree(tmp_path / "old", tmp_path / "safe"))
    for command in ("drop-backups", "drop-backups --force", "undo"):
        mp3fix_in(f"{command} library --backup-dir safe")
    assert contents(tmp_path / "safe") == backups and contents(library) == before


def test_folders_that_are_the_wrong_way_round_cost_no_original(mp3fix_in, library, tmp_path):
    before = contents(shutil.copytree(library, tmp_path / "mine"))
    mp3fix_in("repair library --in-place --backup-dir old")
    assert "wrong way round" in mp3fix_in("undo mine --backup-dir library --force").text
    assert contents(tmp_path / "mine") == before
    assert "mp3fix undo library --backup-dir old" in mp3fix_in("undo old --backup-dir library").text
