"""What scan says of each thing that can happen to a file, and how it keeps its catalogue."""

import csv
import io
import json
import os
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing

import pytest

import mp3fix
from corpus.recipes import RECIPES
from corpus.streams import base, frames, noise
from mp3fix.catalogue import reading, store
from mp3fix.io.source import BytesSource
from mp3fix.operations.fingerprint import outline_of_file
from tests.helpers import COMMAND, ENVIRONMENT, ROOT, codes, posix_only, run
from tests.library.conftest import NAMES, SECONDS, gain, retag, rot, song

each_song = pytest.mark.parametrize("letter", NAMES)


def catalogue_of(shelf):
    return shelf.folder / ".mp3fix" / "catalogue.sqlite"


def remux(path):
    if not shutil.which("ffmpeg"):
        pytest.skip("it takes ffmpeg")
    out = path.with_suffix(".tmp")
    command = ["ffmpeg", "-v", "error", "-i", path, "-c", "copy", "-metadata", "title=New", "-f", "mp3", out]
    subprocess.run(command, check=True)
    out.replace(path)


def cut(path):
    path.write_bytes(path.read_bytes()[:100_000])


def cut_between_frames(path):
    data = path.read_bytes()
    start = next(span.offset for span in mp3fix.validate(data).spans if span.kind == "audio")
    path.write_bytes(data[:start] + b"".join(frames(data[start:-128])[:200]))


def drop_a_byte(path):
    path.write_bytes(path.read_bytes()[:9000] + path.read_bytes()[9001:])


EVENTS = {
    "retag": ([retag], "retagged"),
    "retag within the padding": ([lambda path: retag(path, "Other")], "retagged"),
    "remux": ([remux], "retagged"),
    "touch": ([os.utime], None),
    "gain": ([gain], "edited"),
    "gain down, and a retag": ([lambda path: gain(path, "-g", "-5"), retag], "edited"),
    "gain without a note, keeping the time": (
        [lambda path: gain(path, "-g", "2", "-s", "s", "-p")],
        "edited",
    ),
    "gain that is clamped": (
        [lambda path: gain(path, "-g", "38"), lambda path: gain(path, "-g", "-1")],
        "edited",
    ),
    "another recording": ([lambda path: path.write_bytes(base("shine"))], "edited"),
    "one bit": ([rot], "rotted"),
    "one bit in a tag": ([lambda path: rot(path, 24)], "rotted"),
    "one bit and a retag": ([rot, retag], "rotted"),
    "one bit and gain": ([rot, gain], "rotted"),
    "the first frames": ([lambda path: rot(path, 0, 4096), os.utime], "rotted"),
    "a byte gone": ([drop_a_byte], "rotted"),
    "cut": ([cut], "rotted"),
    "cut between frames": ([cut_between_frames], "rotted"),
    "emptied": ([lambda path: path.write_bytes(b"")], "rotted"),
    "zeroed": ([lambda path: path.write_bytes(bytes(path.stat().st_size))], "rotted"),
    "rot that a repair conceals": (
        [lambda path: rot(path, 0.5, 2000), lambda path: mp3fix.repair(path, in_place=True)],
        "rotted",
    ),
}


@each_song
@pytest.mark.parametrize("event", EVENTS)
def test_each_change_has_its_name_and_only_rot_is_reported_again(shelf, event, letter):
    steps, change = EVENTS[event]
    for step in steps:
        step(getattr(shelf, letter))
    expected = {NAMES[letter]: change} if change else {}
    assert (shelf.scan(), shelf.summary.ok) == (expected, change != "rotted")
    for options in ({}, {"quick": True}):
        assert shelf.scan(**options) == (expected if change == "rotted" else {})
    if change == "rotted":
        getattr(shelf, letter).write_bytes(song(letter))
        assert shelf.scan() == {}


@pytest.mark.parametrize("event", sorted(set(EVENTS) - {"another recording", "emptied", "zeroed"}))
def test_a_file_is_known_after_a_move_too(shelf, event):
    steps, change = EVENTS[event]
    for step in steps:
        step(shelf.b)
    shelf.b.rename(shelf.folder / "renamed.mp3")
    assert shelf.scan() == {"renamed.mp3": change if change in ("edited", "rotted") else "moved"}
    assert shelf.records["renamed.mp3"].previous_path == str(shelf.b)
    assert shelf.scan() == ({"renamed.mp3": "rotted"} if change == "rotted" else {})


@each_song
@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_rot_is_placed_to_about_a_second(shelf, letter, share):
    path = getattr(shelf, letter)
    data = path.read_bytes()
    start = next(span.offset for span in mp3fix.validate(data).spans if span.kind == "audio")
    audio = frames(data[start:-128])
    number = int(len(audio) * share)
    rot(path, start + sum(map(len, audio[:number])) + 60)
    shelf.scan()
    ((begin, end),) = shelf.records[NAMES[letter]].rotted_passages
    assert begin - 0.1 < number * SECONDS / len(audio) < end + 0.1 and end - begin < 1.6


def test_retagging_does_not_make_a_rotted_tag_good(shelf):
    rot(shelf.a, 24)
    assert shelf.scan() and codes(shelf.records["album/a.mp3"].findings) == {"rot.tag"}
    retag(shelf.a)
    assert shelf.scan() == {"album/a.mp3": "rotted"}
    assert shelf.scan(accept=shelf.a) == {"album/a.mp3": "edited"}
    assert shelf.scan() == {}


@pytest.mark.parametrize("options", [{}, {"backup": False, "keep_times": True}])
def test_a_repair_and_its_undoing_are_edits(unscanned, options, monkeypatch, tmp_path):
    shelf, data = unscanned, song("a")
    pieces = frames(data[data.index(b"\xff\xfb\x90") : -128])
    at = data.index(pieces[300])
    shelf.a.write_bytes(data[:at] + noise(300) + data[at:])
    shelf.scan()
    assert shelf.records["album/a.mp3"].newly_fails and not shelf.summary.ok
    assert (shelf.scan(), shelf.summary.ok) == ({}, True)
    mp3fix.repair(shelf.a, in_place=True, **options)
    if options:
        retag(shelf.a)
        # The library's own list serves another user.
        monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "another"))
    assert shelf.scan() == {"album/a.mp3": "edited"}
    if not options:
        assert mp3fix.undo(shelf.a).changed and shelf.scan() == {"album/a.mp3": "edited"}


def test_songs_that_change_places_have_moved(shelf):
    shelf.a.rename(shelf.folder / "x")
    shelf.b.rename(shelf.a)
    shelf.c.rename(shelf.b)
    (shelf.folder / "x").rename(shelf.folder / "z.mp3")
    assert shelf.scan() == dict.fromkeys(["album/a.mp3", "album/b.mp3", "z.mp3"], "moved")
    assert shelf.scan() == {}


def test_a_copy_is_new_and_a_missing_file_is_reported_once(shelf):
    shutil.copy(shelf.a, shelf.folder / "twin.mp3")
    shelf.d.unlink()
    assert (shelf.scan(), shelf.summary.ok) == ({"twin.mp3": "new", "d.mp3": "missing"}, True)
    assert shelf.scan() == shelf.scan(exclude="album") == {}
    shelf.d.write_bytes(song("d"))
    rot(shelf.d)
    assert shelf.scan() == {"d.mp3": "rotted"}


def test_the_catalogue_goes_along_to_a_new_disk(shelf, tmp_path):
    shelf.folder = shutil.copytree(shelf.folder, tmp_path / "disk", copy_function=shutil.copy)
    rot(shelf.folder / "c.mp3")
    assert shelf.scan() == {"c.mp3": "rotted"}


def test_only_what_has_changed_is_judged(shelf, monkeypatch):
    judged, examine = [], reading.examine
    monkeypatch.setattr(reading, "examine", lambda *arguments: judged.append(1) or examine(*arguments))
    retag(shelf.a)
    assert (shelf.scan(), len(judged)) == ({"album/a.mp3": "retagged"}, 1)
    assert (shelf.scan(policy=mp3fix.Policy(channels=[2])), len(judged)) == ({}, 5)
    assert [name for name, record in shelf.records.items() if record.newly_fails] == ["d.mp3"]


def test_quick_sees_no_rot_and_oldest_goes_round(shelf, monkeypatch):
    for letter in NAMES:
        rot(getattr(shelf, letter))
    assert shelf.scan(quick=True) == {}
    assert [len(shelf.scan(oldest="25%")) for _ in NAMES] == [1, 2, 3, 4]


@posix_only
def test_an_unreadable_file_has_rotted(shelf):
    shelf.c.unlink()
    shelf.c.symlink_to("gone")
    assert shelf.scan() == {"c.mp3": "rotted"}
    assert run("scan", shelf.folder).returncode == 1


def test_a_folder_that_has_become_empty_changes_nothing(shelf):
    before = catalogue_of(shelf).read_bytes()
    for letter in NAMES:
        getattr(shelf, letter).unlink()
    done = run("scan", "-q", shelf.folder)
    assert (done.returncode, b"mounted" in done.stderr, catalogue_of(shelf).read_bytes()) == (2, True, before)


def test_cron_hears_nothing_until_something_needs_a_person(shelf):
    retag(shelf.a)
    shelf.d.unlink()
    done = run("scan", "-q", shelf.folder)
    assert (done.returncode, done.stdout + done.stderr) == (0, b"")
    rot(shelf.c)
    retag(shelf.a, "Again")
    for options in (["-q"], [], ["--quick"]):
        done = run("scan", *options, "music", cwd=shelf.folder.parent)
        text = done.stdout.decode()
        assert (
            done.returncode == 1 and "c.mp3 (0:09.9-0:10.9)" in text and "mp3fix restore music --from" in text
        )
        assert ("cannot see rot" in text) == (options == ["--quick"])
    assert text.splitlines()[-1] == "3 files: 2 unchanged, 1 rotted."
    assert run("scan", "music", "--accept", "music/c.mp3", cwd=shelf.folder.parent).returncode == 0
    assert b"no nothing.mp3" in run("scan", shelf.folder, "--accept", "nothing.mp3").stderr


def test_the_usual_formats(shelf):
    rot(shelf.c)
    expected = {str(getattr(shelf, letter)): "rotted" if letter == "c" else "unchanged" for letter in NAMES}
    records = map(
        json.loads,
        run("scan", shelf.folder, "--quick", "--oldest=100%", "--format=jsonl").stdout.splitlines(),
    )
    rows = csv.DictReader(
        io.StringIO(run("scan", shelf.folder, "--quick", "--format=csv").stdout.decode("utf-8-sig"))
    )
    for found in (records, rows):
        assert {one["path"]: one["change"] for one in found} == expected
    assert b'"outcome":"rotted"' in run("scan", shelf.folder, "--format=html").stdout
    assert run("scan", shelf.folder, "--list", "failing").stdout.split() == [bytes(shelf.c)]


def test_two_at_once(shelf):
    said = []
    mp3fix.scan(shelf.folder, on_record=lambda _: said or said.append(run("scan", shelf.folder)))
    assert (said[0].returncode, b"another mp3fix" in said[0].stderr) == (2, True)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: b"",
        lambda data: data[:5000],
        lambda data: data[:4096] + bytes(len(data) - 4096),
        lambda data: data[:-40] + noise(40),
        lambda data: b"words" * 1000,
    ],
)
def test_a_damaged_catalogue_is_named_and_left_as_it_is(shelf, spoil):
    damaged = spoil(catalogue_of(shelf).read_bytes())
    catalogue_of(shelf).write_bytes(damaged)
    for letter in NAMES:
        retag(getattr(shelf, letter))
    with pytest.raises(OSError, match="catalogue is damaged"):
        shelf.scan()
    assert catalogue_of(shelf).read_bytes() == damaged


@posix_only
def test_only_its_owner_can_read_the_catalogue(shelf):
    assert catalogue_of(shelf).stat().st_mode & 0o077 == 0


def test_a_later_format_is_refused(shelf):
    with closing(sqlite3.connect(catalogue_of(shelf))) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(OSError, match="has format 2"):
        shelf.scan()


@posix_only
def test_a_full_disk_loses_nothing(shelf):
    import resource

    for number in range(60):
        (shelf.folder / f"{number}.mp3").write_bytes(base("vbr"))
    most = catalogue_of(shelf).stat().st_size + 600

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))

    done = run("scan", "-q", shelf.folder, preexec_fn=limit)
    assert done.returncode == 2 and b"full" in done.stderr
    rot(shelf.a)
    assert shelf.scan()["album/a.mp3"] == "rotted" and shelf.summary.new == 60


def test_a_library_that_cannot_hold_a_catalogue_is_told_of_the_option(unscanned, tmp_path):
    (unscanned.folder / ".mp3fix").write_bytes(b"")
    assert b"--catalogue FILE" in run("scan", unscanned.folder).stderr
    assert len(unscanned.scan(catalogue=tmp_path / "elsewhere.sqlite")) == 4
    assert unscanned.scan(catalogue=tmp_path / "elsewhere.sqlite") == {}


@posix_only
def test_a_scan_that_is_killed_keeps_its_progress(unscanned):
    script = """import os, sys, mp3fix; from mp3fix.catalogue import store
store._SECONDS_BETWEEN_COMMITS = 0; seen = []
mp3fix.scan(sys.argv[1], on_record=lambda one: seen.append(one) or (len(seen) == 3 and os.kill(os.getpid(), 9)))"""
    assert (
        subprocess.run([COMMAND[0], "-P", "-c", script, unscanned.folder], env=ENVIRONMENT).returncode == -9
    )
    assert len(unscanned.scan()) == 2


def test_any_file_is_unchanged_the_second_time_and_known_by_the_same_audio_everywhere(tmp_path):
    for recipe in RECIPES:
        (tmp_path / f"{recipe.name}.mp3").write_bytes(recipe.data)
    assert mp3fix.scan(tmp_path).new == mp3fix.scan(tmp_path).unchanged == len(RECIPES)
    with closing(store.Catalogue(str(tmp_path / store.DEFAULT_PLACE), writes=False)) as catalogue:
        for recipe in RECIPES:
            entry = catalogue.entry(f"{recipe.name}.mp3")
            assert entry.outline == outline_of_file(BytesSource(recipe.data)), recipe.name
            assert entry.verdict.condition == mp3fix.validate(recipe.data).condition, recipe.name


def test_a_catalogue_of_format_1_opens_whole(tmp_path):
    shutil.copytree(ROOT / "tests" / "released" / "library-0.4.0", tmp_path, dirs_exist_ok=True)
    rot(tmp_path / "song.mp3")
    records = []
    mp3fix.scan(tmp_path, tmp_path / "catalogue-1.sqlite", on_record=records.append)
    assert [(record.change, len(record.rotted_passages)) for record in records] == [("rotted", 1)]
