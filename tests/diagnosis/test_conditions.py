"""Sound, untidy, damaged or not MPEG audio; and the lossless repair that the summary suggests."""

import csv
import io
import json
import shlex

import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME, RECIPES
from corpus.streams import base, noise
from tests.hearing import DECODERS, lost_tag_values, silenced_stretches
from tests.helpers import codes, files_in, repaired, run

AUDIO = base("cbr")


def titled(title):
    return tags.id3v2(tags.text(b"TIT2", title)) + AUDIO


@pytest.mark.parametrize(
    ("data", "condition"),
    [
        (AUDIO, "sound"),
        # A warning that repair would leave as it is.
        (tags.id3v2(tags.text(b"TYER", "last year")) + AUDIO, "sound"),
        (AUDIO + noise(37), "untidy"),
        (titled("A") + titled("B"), "untidy"),
        (AUDIO[: len(AUDIO) // 2], "damaged"),
        (b"", "not-mpeg-audio"),
        (BY_NAME["foreign-html"].data, "not-mpeg-audio"),
        (tags.id3v2(tags.usual_frames()), "not-mpeg-audio"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_result_has_the_files_condition(data, condition):
    for result in (mp3fix.validate(data), mp3fix.inspect(data), mp3fix.repair(data), mp3fix.sanitize(data)):
        assert result.condition == result.to_dict()["condition"] == condition


def test_a_file_that_was_not_examined_has_no_condition(tmp_path):
    assert mp3fix.validate(AUDIO, limits=mp3fix.Limits(file_size=100)).condition is None
    assert json.loads(run("validate", tmp_path / "gone.mp3", "--format=jsonl").stdout)["condition"] is None


def test_a_policy_neither_damages_a_file_nor_hides_a_loss():
    assert mp3fix.validate(AUDIO, policy=mp3fix.Policy(min_bitrate=300)).condition == "sound"
    assert mp3fix.validate(AUDIO[:4000], ignore="stream.*").condition == "damaged"


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.name)
def test_a_lossless_repair_loses_no_sound_and_no_tag_value(recipe):
    result, output = repaired(recipe.data, lossless=True)
    assert "repair.unverified" not in codes(result.remaining)
    if result.condition != "untidy":
        assert not result.changed
    elif result.changed:
        assert result.lost_seconds == 0 and repaired(output, lossless=True)[1] == output
        assert result.output_condition == mp3fix.validate(output, deep=True).condition
        # Readers misread a broken tag, so they are asked about the undamaged file if there is one.
        has_broken_tag = any(code.startswith(("id3v2.", "transfer.")) for code in codes(result.findings))
        if recipe.repair == "restored":
            assert output == recipe.original or "repair.skipped" in codes(result.remaining)
        elif not has_broken_tag:
            assert lost_tag_values(recipe.data, output) == {}
        if recipe.original and recipe.repair in ("restored", "same-audio"):
            hear = DECODERS["FFmpeg"]
            assert silenced_stretches(hear(recipe.original), [hear(output)]) == []


@pytest.mark.parametrize(
    "data",
    [
        titled("A") + titled("B"),
        AUDIO + tags.id3v1(title=b"One") + tags.id3v1(title=b"Other"),
        tags.id3v2(tags.frame(b"PRIV", b"me\0peaks", 3, 0x4000)) + AUDIO + noise(40),
    ],
    ids=["joined songs", "two ID3v1 blocks", "a frame that asks to go"],
)
def test_a_lossless_repair_leaves_what_the_full_one_drops(data):
    values = [
        value for value in (b"\0B", b"One", b"peaks") if value + b"\0" in data or value + b"\xff" in data
    ]
    result, output = repaired(data, lossless=True)
    assert "repair.skipped" in codes(result.remaining)
    assert output.count(b"TIT2") == data.count(b"TIT2") and all(value in output for value in values)
    assert len(repaired(data)[1]) < len(output)


def test_a_lossless_repair_merges_parts_whose_tags_say_the_same():
    data = titled("A") + titled("A")
    assert repaired(data, lossless=True)[1] == repaired(data)[1] != data
    assert "stream.several-songs" not in {finding.code for finding in mp3fix.validate(data).findings}


def test_a_lossless_repair_takes_a_copy_only_if_that_makes_the_file_whole():
    cut = AUDIO[:3000]
    assert repaired(cut, lossless=True, copies=AUDIO)[1] == AUDIO
    assert repaired(cut, lossless=True, copies=AUDIO[:6000])[1] == cut


@pytest.mark.parametrize("option", [{"id3v1": "remove"}, {"discard_foreign": True}])
def test_lossless_goes_with_no_option_that_drops(option):
    with pytest.raises(ValueError, match="lossless"):
        mp3fix.repair(AUDIO, lossless=True, **option)


def test_csv_and_list_have_the_condition(library):
    rows = csv.DictReader(
        io.StringIO(run("validate", ".", "--format=csv", cwd=library).stdout.decode("utf-8-sig"))
    )
    conditions = {row["condition"]: row["path"] for row in rows}
    assert len(conditions) == 4
    for condition, path in conditions.items():
        assert run("validate", ".", "--list", condition, cwd=library).stdout.decode() == path + "\n"


def test_the_suggested_commands_run_and_leave_the_damaged_files_alone(library, tmp_path):
    folder = library.rename(tmp_path / "my [music]")
    (folder / "two songs.mp3").write_bytes(titled("A") + titled("B"))
    (folder / "z.mp3").write_bytes(b"")
    said = run("validate", folder.name, cwd=tmp_path).stdout.decode()
    wanted = said.partition("Get another copy of:\n")[2].splitlines()[:3]
    assert [line.rpartition(" (")[2] for line in wanted] == ["an HTML page)", "empty)", "0.21 s lost)"]
    for line in said.splitlines():
        if line.startswith("  mp3fix "):
            done = run(*shlex.split(line)[1:], cwd=tmp_path)
            assert done.returncode in (0, 1), done.stderr
    assert [name for name in files_in(folder) if name.endswith(".bak")] == ["album/junk.MP3.bak"]
    assert len(files_in(tmp_path / "songs")) == 2 and b"left damaged" in done.stdout


def test_a_lossless_repair_leaves_each_joined_song_its_own_length():
    songs = [
        tags.id3v2(tags.text(b"TIT2", title) + tags.text(b"TLEN", "5000")) + base("long-vbr")
        for title in "AB"
    ]
    assert repaired(b"".join(songs), lossless=True)[1] == b"".join(songs)
