"""What people are told at the end of a run: conditions, the cause of the exit status, and commands that help."""

import re
import shlex
import zipfile

import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME, RECIPES
from corpus.streams import base, frames, noise, offset_of, put
from mp3fix.cli.next_steps import after_validate
from mp3fix.cli.options import Inputs
from mp3fix.model.report import Finding
from mp3fix.output.conditions import Remedies, need_of
from mp3fix.output.html import timeline
from mp3fix.output.summary import Command, Summary
from tests.helpers import files_in, repaired, run

AUDIO = base("cbr")
SONGS = b"".join(tags.id3v2(tags.text(b"TIT2", title)) + AUDIO for title in "AB")


def with_error(code, time=None):
    finding = Finding(code, "error", 0, 0, time, 1, False, "")
    return mp3fix.validate(AUDIO).replace(path="a.mp3", ok=False, findings=(finding,))


def folder_of(tmp_path, *recipes):
    (tmp_path / "music").mkdir()
    for name in recipes:
        (tmp_path / "music" / f"{name}.mp3").write_bytes(BY_NAME[name].data)
    return tmp_path / "music"


def said(*arguments, **options):
    return run(*arguments, **options).stdout.decode()


def suggested(text):
    return [shlex.split(line)[1:] for line in text.splitlines() if line.startswith("  mp3fix ")]


@pytest.mark.parametrize("name", [".", "good.mp3", "page.mp3", "album/junk.MP3", "gone.mp3"])
def test_people_are_not_told_of_passing_and_failing(library, name):
    assert not re.search("pass|fail", said("validate", name, "--statistics", cwd=library))


def test_one_condition_takes_one_line(library):
    assert said("validate", "good.mp3", cwd=library).splitlines() == ["1 file: sound."]
    assert said("validate", "good.mp3", "good.mp3", cwd=library).splitlines() == ["2 files: 2 sound."]


@pytest.mark.parametrize(
    ("recipes", "options", "cause"),
    [
        (["xing-missing"], [], None),
        (
            ["xing-missing"],
            ["--strict"],
            "Exit status 1: 1 file with warnings, which a strict check does not allow.",
        ),
        (["good-cbr", "junk-in-vbr"], [], "Exit status 1: 1 file with errors."),
        (
            ["good-cbr", "good-vbr"],
            ["--policy=p.toml"],
            "Exit status 1: 2 files outside the policy's bounds.",
        ),
        (["good-cbr", "empty"], ["--policy=p.toml"], "Also 1 file outside the policy's bounds."),
        (["junk-in-vbr", "empty"], [], None),
    ],
)
def test_a_status_that_the_conditions_do_not_explain_gets_its_cause(tmp_path, recipes, options, cause):
    (tmp_path / "p.toml").write_text("min_duration = 60\n")
    text = said("validate", folder_of(tmp_path, *recipes), *options, cwd=tmp_path)
    assert re.findall(r"(?:Exit status|Also) .*?\.", text) == ([cause] if cause else [])


@pytest.mark.parametrize(
    "files", [[AUDIO], [AUDIO, AUDIO], [AUDIO + noise(37)], [AUDIO, AUDIO + noise(37)]], ids=len
)
@pytest.mark.parametrize("is_shallow", [True, False])
def test_a_shallow_run_says_that_the_audio_was_not_read(files, is_shallow):
    summary = Summary(Command.VALIDATE)
    summary.is_shallow = is_shallow
    for data in files:
        summary.add(mp3fix.validate(data))
    text = "\n".join(summary.lines())
    assert ("The audio was not read" in text) == is_shallow
    meanings = re.findall(r"(?:sound|untidy)( \(.*?\))?", text)
    assert {"headers and tags show" in meaning for meaning in meanings} == {is_shallow}


@pytest.mark.parametrize(
    ("code", "time", "reason", "kinds"),
    [
        ("lame.music-crc", 0.0, "altered", ["unplaced"]),
        ("audio.inexact-end", 0.5, "altered at 0:00.500", ["audio", "altered"]),
        ("id3v2.damaged", 0.0, "a damaged tag", ["audio"]),
        ("frame.crc", 0.5, "broken frames", ["audio", "damage"]),
    ],
)
def test_a_file_that_lost_no_seconds_says_what_is_wrong(code, time, reason, kinds):
    report = with_error(code, time)
    assert need_of(report).reason == reason
    assert [segment.kind for segment in timeline(report)] == kinds


def test_lost_audio_does_not_hide_a_damaged_tag():
    report = with_error("id3v2.damaged").replace(lost_seconds=2.0)
    assert need_of(report).reason == "2.0 s lost, a damaged tag"


def test_a_cut_of_unknown_length_is_not_made_to_seem_slight():
    finding = Finding(
        "stream.missing-audio", "error", 0, 0, 1.0, 1, False, "nothing says how much is missing", 0.026
    )
    report = mp3fix.validate(AUDIO).replace(findings=(finding,), lost_seconds=0.026)
    assert need_of(report).reason == "cut short, with at least 0.03 s lost"


def test_an_altered_file_is_listed_and_only_another_copy_is_advised(tmp_path):
    folder = folder_of(tmp_path, "good-cbr")
    (folder / "a.mp3").write_bytes(BY_NAME["inexact-end"].data + tags.id3v1() * 2)
    (tmp_path / "p.toml").write_text('deep = true\n[severity]\n"audio.inexact-end" = "error"\n')
    arguments = ("validate", ".", "--deep", "--policy", tmp_path / "p.toml")
    text = said(*arguments, cwd=folder)
    assert "1 altered" in text and "a.mp3 (altered at 0:01.019)" in text and suggested(text) == []
    assert said(*arguments, "--list=altered", cwd=folder).strip().endswith("a.mp3")


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.name)
def test_the_command_for_which_a_file_is_counted_changes_it(recipe, tmp_path):
    def remedies_after(report):
        remedies = Remedies()
        remedies.add(report.replace(path="a.mp3"), report.condition)
        return remedies

    report = mp3fix.validate(recipe.data, deep=True)
    result, tidied = repaired(recipe.data, lossless=True)
    first, second = remedies_after(report), remedies_after(result)
    if first.to_tidy.count:
        assert report.condition == "untidy" and result.changed
    if first.to_split.count:
        assert len(mp3fix.split(recipe.data, tmp_path).parts) > 1
    if first.to_repair.count or second.to_repair.count:
        assert mp3fix.repair(tidied if second.to_repair.count else recipe.data).changed
    if result.changed and report.condition == "untidy":
        assert first.to_tidy.count + first.to_repair.count + first.to_split.count == 1


@pytest.mark.parametrize(
    ("recipe", "after_validate", "after_lossless"),
    [
        ("junk-in-vbr", ["--in-place"], []),
        ("old-tag-remains", ["--dry-run"], ["--dry-run"]),
        ("format-change", ["songs"], ["songs"]),
        ("sectors-zeroed-vbr", [], ["--dry-run"]),
        ("crc-word-unproven", [], []),
        ("mangled-question-marks", [], []),
        ("json-with-picture", [], []),
    ],
)
def test_each_suggested_command_does_something(tmp_path, recipe, after_validate, after_lossless):
    folder_of(tmp_path, "good-cbr", recipe)
    second = suggested(said("repair", "music", "--lossless", "--dry-run", cwd=tmp_path))
    first = suggested(said("validate", "music", cwd=tmp_path))
    assert [[words[-1] for words in commands] for commands in (first, second)] == [
        after_validate,
        after_lossless,
    ]
    for words in {*map(tuple, first + second)}:
        assert re.search("1 (would be )?(repaired|split)", said(*words, cwd=tmp_path))


def test_a_full_repair_is_not_suggested_where_it_would_mute_nothing(tmp_path):
    folder = folder_of(tmp_path, "good-cbr")
    header, *audio = frames(base("long-vbr"))
    data = header + b"".join(frame[:36] + bytes(len(frame) - 36) for frame in audio)
    (folder / "a.mp3").write_bytes(data)
    result = mp3fix.repair(data)
    assert result.lost_seconds and not result.changed
    assert suggested(said("repair", folder, "--lossless", "--dry-run")) == []


def test_the_files_that_the_list_has_no_room_for_can_be_listed(tmp_path):
    folder = folder_of(tmp_path, "sectors-zeroed-vbr")
    for number in range(10):
        (folder / f"{number}.mp3").touch()
    (command,) = suggested(said("validate", ".", cwd=folder))
    assert said(*command, cwd=folder).strip().endswith("sectors-zeroed-vbr.mp3")


def test_what_cannot_be_changed_in_place_is_tidied_into_a_folder(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.mp3", BY_NAME["junk-in-vbr"].data)
    folder_of(tmp_path, "junk-in-vbr")
    run("repair", "music", "--in-place", "--backup-dir", "originals", cwd=tmp_path)
    for path in ("zip://a.mp3::a.zip", "originals"):
        (command,) = suggested(said("validate", path, cwd=tmp_path))
        assert "1 repaired" in said(*command, cwd=tmp_path)
    assert len(files_in(tmp_path / "fixed")) == 2


def test_no_suggestion_waits_for_standard_input(library):
    assert suggested(said("validate", "-", stdin=BY_NAME["junk-in-vbr"].data)) == []
    (command,) = suggested(said("validate", "--files-from=-", stdin=b"good.mp3\nalbum/junk.MP3", cwd=library))
    assert "1 file: 1 repaired" in said(*command, cwd=library)


def test_no_command_is_suggested_with_an_address_that_lacks_its_secret():
    summary = Summary(Command.VALIDATE)
    summary.add(mp3fix.validate(BY_NAME["junk-in-vbr"].data).replace(path="http://127.0.0.1/a.mp3"))
    for query, count in (("", 1), ("?token=secret", 0)):
        lines = after_validate(summary.conditions, Inputs((f"http://127.0.0.1/a.mp3{query}",)))
        assert len(suggested("\n".join(lines))) == count


def test_every_joined_file_is_split(tmp_path):
    folder = folder_of(tmp_path, "good-cbr")
    for name in ("a.mp3", "b.mp3"):
        (folder / name).write_bytes(SONGS)
    (command,) = suggested(said("validate", "music", cwd=tmp_path))
    assert "2 files: 2 split" in said(*command, cwd=tmp_path)


def test_many_findings_with_one_code_take_four_lines(tmp_path):
    data = whole = base("long-vbr")
    for frame in range(100, 0, -10):
        data = put(data, offset_of(whole, frame), bytes(50))
    (tmp_path / "a.mp3").write_bytes(data)

    def lines_of_losses(*arguments):
        lines = said(*arguments, "a.mp3", cwd=tmp_path).splitlines()
        return [line for line in lines if " stream.lost-audio" in line]

    everything, folded = lines_of_losses("validate", "--verbose"), lines_of_losses("validate")
    assert len(everything) == 10 <= len(lines_of_losses("repair", "--dry-run"))
    assert folded[:3] == everything[:3] and len(folded) == 4
    assert "and 7 more from here on; --verbose shows them" in folded[3]


def test_suggestions_reach_the_files_that_the_options_of_the_run_reached(tmp_path):
    folder = folder_of(tmp_path)
    (folder / "untidy.bin").write_bytes(BY_NAME["junk-in-vbr"].data)
    for number in range(11):
        (folder / f"{number}.bin").touch()
    listing, tidying = suggested(said("validate", ".", "--all-files", cwd=folder))
    assert len(said(*listing, cwd=folder).splitlines()) == 11
    assert "1 file: 1 repaired" in said(*tidying, cwd=folder)
