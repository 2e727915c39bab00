"""restore, duplicates, and backups whose files have been retagged and moved. Results are held against the first bytes."""

import json
import os
import shutil
import subprocess

import pytest

import mp3fix
from corpus.recipes import BY_NAME
from corpus.streams import base, frames, noise
from tests.helpers import codes, decode, files_in, posix_only, run
from tests.library.conftest import NAMES, gain, retag, rot, song, title_of
from tests.library.test_scan import EVENTS, cut

ROT = [event for event, (_, change) in EVENTS.items() if change == "rotted"]


def audio_of(path):
    data = path.read_bytes()
    return b"".join(
        data[one.offset : one.offset + one.length]
        for one in mp3fix.validate(data).spans
        if one.kind == "audio"
    )


def restored(shelf, *backups, **options):
    results = mp3fix.restore(shelf.folder, backups, **options)
    return {os.path.basename(result.path): result.ok for result in results}


@pytest.mark.parametrize("letter", NAMES)
@pytest.mark.parametrize(
    "event", sorted(set(ROT) - {"one bit and a retag", "one bit and gain", "rot that a repair conceals"})
)
def test_a_rotted_file_gets_its_very_bytes_back_and_undo_its_rot(shelf, event, letter):
    backup, path = shelf.backup(), getattr(shelf, letter)
    for step in EVENTS[event][0]:
        step(path)
    rotted = path.read_bytes()
    assert restored(shelf, backup, dry_run=True) == {path.name: True} and path.read_bytes() == rotted
    assert restored(shelf, backup) == {path.name: True} and path.read_bytes() == song(letter)
    assert shelf.scan() == {} and restored(shelf, backup) == {}
    assert mp3fix.undo(path).ok and path.read_bytes() == rotted
    assert shelf.scan() == {NAMES[letter]: "rotted"}


@pytest.mark.parametrize("letter", NAMES)
@pytest.mark.parametrize("is_scanned_between", [False, True])
@pytest.mark.parametrize("edit", [retag, gain])
def test_what_was_done_since_the_backup_is_kept(shelf, edit, is_scanned_between, letter):
    backup, path = shelf.backup(), getattr(shelf, letter)
    edit(path)
    edited = path.read_bytes()
    if is_scanned_between:
        shelf.scan()
    rot(path, 0.5, 100)
    assert restored(shelf, backup) == {path.name: True}
    assert path.read_bytes() == edited and shelf.scan() == {}


def test_an_emptied_file_finds_a_copy_with_other_tags_and_another_volume(shelf):
    backup = shelf.backup()
    gain(shelf.a)
    retag(shelf.a)
    wanted = audio_of(shelf.a)
    shelf.scan()
    shelf.a.write_bytes(b"")
    (result,) = mp3fix.restore(shelf.folder, backup)
    assert (audio_of(shelf.a), title_of(shelf.a)) == (wanted, "Song a")
    assert any("no copy has the file's own" in action.message for action in result.actions)


def test_a_backup_from_before_a_repair_will_do(unscanned):
    data = song("a")
    at = data.index(frames(data[data.index(b"\xff\xfb\x90") : -128])[300])
    unscanned.a.write_bytes(data[:at] + noise(300) + data[at:])
    backup = unscanned.backup()
    mp3fix.repair(unscanned.a, in_place=True, backup=False)
    unscanned.scan()
    unscanned.a.write_bytes(b"")
    assert restored(unscanned, backup) == {"a.mp3": True} and unscanned.a.read_bytes() == data


def test_a_backup_that_has_rotted_is_believed_only_where_it_is_right(shelf):
    first, second = shelf.backup(), shelf.backup("second")
    rot(shelf.c, 0.3)
    rot(shelf.c, 0.6)
    rot(first / "Track 2.mp3", 0.301)
    rot(first / "Track 2.mp3", 0.9)
    rot(second / "Track 2.mp3", 0.601)
    rotted = shelf.c.read_bytes()
    for backup in (first, second):
        assert restored(shelf, backup) == {"c.mp3": False} and shelf.c.read_bytes() == rotted
    assert restored(shelf, first, second) == {"c.mp3": True} and shelf.c.read_bytes() == song("c")


def test_a_rotted_tag_is_not_replaced_by_an_older_one(shelf):
    backup = shelf.backup()
    retag(shelf.a, "The present title")
    shelf.scan()
    rot(shelf.a, shelf.a.read_bytes().index(b"ID3") + 24)
    rotted = shelf.a.read_bytes()
    assert restored(shelf, backup) == {"a.mp3": False} and shelf.a.read_bytes() == rotted


@pytest.mark.parametrize("letter", "abd")
@pytest.mark.parametrize("has_other_volume", [False, True])
@pytest.mark.parametrize("damage", [cut, lambda path: rot(path, 0.5, 3000)], ids=["cut", "hole"])
def test_without_a_catalogue_the_frames_decide(unscanned, damage, has_other_volume, letter):
    backup, path = unscanned.backup(), getattr(unscanned, letter)
    retag(path, "Kept")
    if has_other_volume:
        gain(path)
    wanted = decode(path.read_bytes())
    damage(path)
    assert restored(unscanned, backup) == {path.name: True}
    assert title_of(path) == "Kept" and (decode(path.read_bytes()) == wanted).all()
    assert not (unscanned.folder / ".mp3fix").exists()


def test_no_silence_is_inserted_and_the_status_says_so(unscanned, tmp_path):
    rot(unscanned.a, 0.5, 3000)
    backup, damaged = unscanned.backup(), unscanned.a.read_bytes()
    (tmp_path / "empty").mkdir()
    for folder in (backup, tmp_path / "empty"):
        done = run("restore", unscanned.folder, "--from", folder)
        assert (done.returncode, b"1 not restored" in done.stdout, unscanned.a.read_bytes()) == (
            1,
            True,
            damaged,
        )
    assert run("restore", unscanned.folder, "--from", tmp_path / "typo").returncode == 2


def test_one_album_is_restored_by_the_librarys_catalogue_and_no_news_is_swallowed(shelf, tmp_path):
    backup = shelf.backup()
    rot(shelf.a)
    rot(shelf.c)
    shelf.b.unlink()
    done = run("restore", shelf.folder / "album", "--from", backup, "--backup-dir", tmp_path / "old")
    assert done.returncode == 0 and shelf.a.read_bytes() == song("a")
    assert shelf.scan() == {"c.mp3": "rotted", "album/b.mp3": "missing"}
    assert run("drop-backups", shelf.folder / "album", "--backup-dir", tmp_path / "old").returncode == 0
    assert files_in(tmp_path / "old") == []


@posix_only
@pytest.mark.parametrize("has_catalogue", [False, True])
def test_duplicates_are_grouped_whatever_their_tags(unscanned, has_catalogue):
    folder = unscanned.folder
    retag(shutil.copy(unscanned.a, folder / "tagged.mp3"))
    (folder / "junk.mp3").write_bytes(b"junk" * 50 + song("a"))
    (folder / "link.mp3").hardlink_to(unscanned.d)
    for name in ("page.mp3", "page2.mp3"):
        (folder / name).write_bytes(BY_NAME["foreign-html"].data)
    if has_catalogue:
        unscanned.scan()
    before = files_in(folder)
    first, second = mp3fix.duplicates(folder)
    assert [os.path.basename(path) for path in first.paths] == ["tagged.mp3", "a.mp3", "junk.mp3"]
    assert (first.spare_bytes, second.spare_bytes, files_in(folder)) == (2 * len(song("a")) + 200, 0, before)
    lines = run("duplicates", folder, "--format=jsonl").stdout.splitlines()
    assert list(map(json.loads, lines)) == [first.to_dict(), second.to_dict()]
    assert b"tagged.mp3 (sound, the healthiest)" in run("duplicates", folder).stdout
    assert run("duplicates", folder, "--format=csv").stdout.count(b",yes,") == 2


def test_a_duplicate_that_has_rotted_unseen_is_not_the_healthiest(shelf):
    twin = shutil.copy(shelf.c, shelf.folder / "z.mp3")
    shelf.scan()
    rot(shelf.c)
    (group,) = mp3fix.duplicates(shelf.folder)
    assert group.healthiest == str(twin) and "rot.audio" in codes(group.files[1].findings)


@pytest.mark.parametrize("backup_dir", [[], ["--backup-dir", "old"]])
@pytest.mark.parametrize("command", ["undo", "drop-backups"])
@pytest.mark.parametrize("is_retagged", [False, True])
def test_a_backup_finds_its_song_after_a_tagger_has_moved_it(tmp_path, is_retagged, command, backup_dir):
    path, original = tmp_path / "music" / "in" / "a.mp3", BY_NAME["good-id3v23"].data + b"junk" * 99
    path.parent.mkdir(parents=True)
    path.write_bytes(original)
    (tmp_path / "music" / "other.mp3").write_bytes(base("shine"))
    assert run("repair", "music", "--in-place", *backup_dir, cwd=tmp_path).returncode == 0
    path = path.rename(tmp_path / "music" / "01 Title.mp3")
    if is_retagged:
        retag(path)
        done = run(command, "music", *backup_dir, cwd=tmp_path)
        assert done.returncode == 1 and b"01 Title.mp3:0: error undo.edited" in done.stdout
        assert b"Not matched" not in done.stdout
    assert run(command, "music", *backup_dir, *["--force"] * is_retagged, cwd=tmp_path).returncode == 0
    assert (path.read_bytes() == original) == (command == "undo")
    assert files_in(tmp_path) == ["music/01 Title.mp3", "music/other.mp3"]


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="it takes ffmpeg")
@pytest.mark.parametrize("letter", NAMES)
@pytest.mark.parametrize("is_trimmed", [False, True])
def test_a_vbr_header_that_ffmpeg_wrote_for_the_spoilt_audio_is_not_kept(shelf, tmp_path, is_trimmed, letter):
    backup, path = shelf.backup(), getattr(shelf, letter)
    wanted, copied = decode(song(letter)).tobytes(), tmp_path / "copied.mp3"
    if not is_trimmed:
        rot(path, 0.5, 1)
    trim = ["-frames:a", "100"] if is_trimmed else []
    subprocess.run(["ffmpeg", "-v", "error", "-i", path, "-c", "copy", *trim, copied], check=True)
    path.write_bytes(copied.read_bytes())
    (result,) = mp3fix.restore(shelf.folder, backup)
    assert result.ok and mp3fix.validate(path).condition in ("sound", "untidy")
    assert decode(path.read_bytes()).tobytes() == wanted
