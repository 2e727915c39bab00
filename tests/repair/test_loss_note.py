"""The note that a lossy repair leaves, and what a longer copy then does."""

import numpy as np
import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from corpus.streams import base, frames, offset_of, put, without_xing
from tests import music
from tests.helpers import codes, needs, repaired, repaired_without_note, sanitized
from tests.peers import ffmpeg_samples, ffmpeg_values, mpg123_samples, mutagen_values

pytestmark = needs("mpg123")

FRAME = 1152 / 44100
TAG = tags.id3v2(tags.usual_frames())
SONGS = {
    "cbr": base("cbr"),
    "vbr": base("vbr"),
    "tagged": TAG + base("vbr"),
    "bare": base("cbr-bare"),
    "bare-vbr": without_xing(base("vbr")),
    "bare-tagged": TAG + base("cbr-bare"),
    "bare-v22": tags.id3v2(tags.text(b"TT2", "Title", 2), 2) + base("cbr-bare"),
}
ACCIDENTS = {
    "cut": lambda data: data[: data.rindex(b"\xff\xfb", 0, -4000) + 20],
    "zeroed": lambda data: put(data, len(data) - 4000, bytes(1024)),
}


def notes(data):
    return [finding for finding in mp3fix.validate(data).findings if finding.code == "stream.earlier-loss"]


@pytest.mark.parametrize("accident", ACCIDENTS)
@pytest.mark.parametrize("name", SONGS)
def test_the_note_shows_as_info_and_no_player_minds(name, accident):
    data = ACCIDENTS[accident](SONGS[name])
    (result, output), plain = repaired(data), repaired_without_note(data)[1]
    report = mp3fix.validate(output)
    assert [note.severity for note in notes(output)] == ["info"] and not notes(plain)
    assert (report.ok, report.lost_seconds) == (True, 0)
    assert report.condition == result.output_condition == "damaged"
    assert f"{result.lost_seconds:.2f} s" in notes(output)[0].message
    for samples in (ffmpeg_samples, mpg123_samples):
        assert np.array_equal(samples(output), samples(plain))
    assert ffmpeg_values(plain).items() <= ffmpeg_values(output).items()
    assert repaired(output)[1] == output


@pytest.mark.parametrize("accident", ACCIDENTS)
@pytest.mark.parametrize("name", SONGS)
def test_a_complete_copy_makes_a_repaired_file_whole_again(name, accident):
    whole = SONGS[name]
    result, output = repaired(repaired(ACCIDENTS[accident](whole))[1], copies=whole)
    assert result.output_condition == "sound" and not notes(output)
    assert output == repaired(whole)[1]


@pytest.mark.parametrize("name", music.NAMES)
def test_real_music_that_was_cut_and_repaired_is_filled_from_its_copy(name):
    whole = music.encoded(name)
    output = repaired(repaired(whole[: len(whole) // 2 + 7])[1], copies=whole)[1]
    assert np.array_equal(ffmpeg_samples(output), ffmpeg_samples(repaired(whole)[1])) and not notes(output)


def test_a_copy_that_has_only_some_of_the_lost_audio_shortens_the_note():
    whole = base("cbr")
    cut = repaired(whole[: offset_of(whole, 11)])[1]
    output = repaired(cut, copies=whole[: offset_of(whole, 31)])[1]
    assert (
        f"{30 * FRAME:.2f} s" in notes(cut)[0].message and f"{10 * FRAME:.2f} s" in notes(output)[0].message
    )
    assert repaired(output, copies=whole)[1] == whole


def test_a_second_loss_is_added_to_the_note():
    once = repaired(base("cbr")[: offset_of(base("cbr"), 31)])[1]
    assert f"{20 * FRAME:.2f} s" in notes(repaired(once[: offset_of(once, 21)])[1])[0].message


def test_without_a_note_a_longer_copy_is_reported_and_not_taken():
    whole = base("cbr")
    cut = repaired_without_note(whole[: offset_of(whole, 21)])[1]
    result, output = repaired(cut, copies=whole)
    assert output == cut and codes(result.remaining) == {"copy.longer"}
    assert not repaired(whole, copies=cut)[0].remaining


def test_a_note_lets_in_no_other_song():
    whole = base("cbr")
    cut = repaired(whole[: offset_of(whole, 31)])[1]
    for copy in (base("vbr"), whole + TAG + base("vbr")):
        output = repaired(cut, copies=copy)[1]
        assert frames(base("vbr"))[20] not in output


def test_a_new_id3v2_tag_for_the_note_hides_no_other_tag():
    data = base("cbr-bare")[:-100] + tags.id3v1()
    output = repaired(data)[1]
    assert ffmpeg_values(output)["title"] == ffmpeg_values(data)["title"]
    assert mutagen_values(output)["TPE1:ID3"].text == mutagen_values(data)["TPE1:ID3"].text


def test_the_note_outlives_a_repair_that_rebuilds_the_xing_frame():
    cut = repaired(base("vbr")[:-4000])[1]
    assert notes(repaired(cut + base("cbr"))[1])


@pytest.mark.parametrize("data", [base("cbr") + b"junk", base("cbr") * 2, TAG * 2 + base("cbr-bare")])
def test_a_repair_without_loss_leaves_no_note(data):
    result, output = repaired(data)
    assert result.changed and b"mp3fix" not in output.lower()


def test_a_note_in_a_tag_without_text_hides_no_other_tag():
    private = tags.id3v2(tags.frame(b"PRIV", b"owner\0data"))
    data = private + BY_NAME["sectors-zeroed-cbr-bare"].data + tags.id3v1()
    assert ffmpeg_values(data).items() <= ffmpeg_values(repaired(data)[1]).items()


@pytest.mark.parametrize("tags_are_kept", [True, False])
@pytest.mark.parametrize("song", SONGS)
def test_sanitize_carries_the_note_and_leaves_one(song, tags_are_kept):
    damaged = ACCIDENTS["zeroed"](SONGS[song])
    result, noted = repaired(damaged)
    for data in (damaged, noted):
        output = sanitized(data, tags=tags_are_kept)[1]
        assert mp3fix.validate(output).condition == "damaged"
        assert not mp3fix.validate(
            output, policy=mp3fix.Policy(max_lost_seconds=result.lost_seconds - 0.01)
        ).ok
        assert mp3fix.validate(output, policy=mp3fix.Policy(max_lost_seconds=result.lost_seconds + 0.01)).ok


@pytest.mark.parametrize("action", ["none", "repair", "sanitize"])
def test_a_noted_loss_counts_against_the_gates_bound(gate, tmp_path, action):
    result, noted = repaired(ACCIDENTS["zeroed"](SONGS["vbr"]))
    (tmp_path / "noted.mp3").write_bytes(noted)
    record = gate(tmp_path / "noted.mp3", mp3fix.Policy(action=action))["noted.mp3"]
    assert (record.ok, "policy.lost-audio" in codes(record.remaining)) == (False, True)
    generous = mp3fix.Policy(action=action, max_lost_seconds=result.lost_seconds + 0.01)
    assert gate(tmp_path / "noted.mp3", generous)["noted.mp3"].ok


def test_a_noted_loss_and_a_new_one_add_up():
    first, noted = repaired(ACCIDENTS["zeroed"](SONGS["cbr"]))
    again = put(noted, 3000, bytes(1024))
    bound = max(first.lost_seconds, mp3fix.repair(again).lost_seconds) + 0.01
    result, output = repaired(again, policy=mp3fix.Policy(max_lost_seconds=bound))
    assert ("policy.lost-audio" in codes(result.remaining), output) == (True, b"")
