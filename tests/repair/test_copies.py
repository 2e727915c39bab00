"""Two bad copies make a good one."""

import io
import json

import mutagen.id3
import numpy as np
import pytest
from hypothesis import given, note
from hypothesis import strategies as st

import mp3fix
from corpus import accidents, streams, tags
from corpus.streams import base, flip, frames, noise, offset_of, put
from tests import music
from tests.helpers import codes, decode, repaired, run

MINE, THEIRS = tags.id3v2(tags.text(b"TIT2", "Mine")), tags.id3v2(tags.usual_frames(4), 4)
CBR, BARE = base("cbr"), base("cbr-bare")


def damaged_in(draw, data, low, high):
    """One accident that leaves its mark, between two frames' starts."""
    starts = np.cumsum([0, *map(len, frames(data))]).tolist()
    first = draw(st.integers(low, high - 2))
    # Just before a header, since other bytes can change unseen.
    start = starts[first + 1] - draw(st.integers(0, 30))
    end = draw(st.integers(starts[first + 1] + 5, starts[high]))
    kind = draw(st.sampled_from(["zeros", "noise", "deleted"]))
    if kind == "deleted" and any(edge + end - start in starts for edge in starts):
        kind = "zeros"
    note(f"{kind} {start} to {end}")
    new = {"zeros": bytes(end - start), "noise": noise(end - start, start), "deleted": b""}[kind]
    return data[:start] + new + data[end:]


@given(st.data())
def test_two_copies_damaged_in_different_places_give_the_originals_audio(data):
    name = data.draw(st.sampled_from(music.NAMES))
    original = music.encoded(name)
    note(name)
    count = len(frames(original))
    early, late = (1, count // 2 - 3), (count // 2 + 3, count - 1)
    pair = [damaged_in(data.draw, original, *half) for half in (early, late)]
    if data.draw(st.booleans()):
        pair[0] = original[data.draw(st.integers(1, offset_of(original, early[1]))) :]
    if data.draw(st.booleans()):
        pair[1] = original[: data.draw(st.integers(offset_of(original, late[0]), len(original) - 1))]
    file, copy = data.draw(st.permutations(pair))
    front = data.draw(st.sampled_from([b"", MINE]))
    damaged, copy = front + file, data.draw(st.sampled_from([b"", THEIRS, noise(99)])) + copy + tags.id3v1()
    result, output = repaired(damaged, copies=[copy])
    assert (result.ok, result.lost_seconds) == (True, 0)
    assert output.startswith(front) and np.array_equal(decode(output), decode(original))


def test_the_result_is_the_files_tags_around_the_original_audio():
    result, output = repaired(MINE + put(CBR, 2000, bytes(900)), copies=THEIRS + CBR[:6000])
    assert output == MINE + CBR and "proves the audio exact" in result.actions[0].message
    assert result.actions[0].code == "copy.filled" and not result.remaining


def unseen_flip(data, frame):
    """A flipped bit that leaves its frame decodable."""
    for bit in range(8 * (offset_of(data, frame) + 60), 8 * offset_of(data, frame + 1)):
        if codes(mp3fix.validate(flip(data, bit), deep=True).findings) <= {"lame.music-crc"}:
            return flip(data, bit)
    raise AssertionError


def test_the_music_crc_decides_between_frames_that_look_sound():
    result, output = repaired(unseen_flip(CBR, 10), copies=[unseen_flip(CBR, 30)])
    assert output == CBR and "as the music CRC shows" in result.actions[0].message


def test_a_third_copy_decides_and_without_one_the_files_frames_stay():
    file, second, third = (unseen_flip(BARE, frame) for frame in (10, 20, 30))
    result, output = repaired(file, copies=[second, third])
    assert output == BARE and not result.remaining
    result, output = repaired(file, copies=[second])
    assert output == file and [finding.code for finding in result.remaining] == ["copy.differs"] * 2
    assert result.ok and not repaired(file, copies=[second], strict=True)[0].ok


@pytest.mark.parametrize(
    "copy", [base("vbr"), base("shine"), b"not audio"], ids=["encoding", "encoder", "text"]
)
def test_what_is_no_copy_contributes_nothing(copy):
    file = put(CBR, 2000, bytes(900))
    result, output = repaired(file, copies=[copy])
    assert output == b"" and {"copy.unrelated", "copy.missing"} <= codes(result.remaining)
    result, output = repaired(file, copies=[copy, CBR])
    assert output == CBR and codes(result.remaining) == {"copy.unrelated"}


def test_a_damaged_file_without_a_copy_is_left_as_it_is(tmp_path):
    damaged, untidy = put(CBR, 2000, bytes(900)), CBR + b"junk"
    for name, data in (("music/a.mp3", damaged), ("music/b.mp3", untidy), ("copies/other.mp3", base("vbr"))):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(data)
    done = run("repair", "music", "--in-place", "--with", "copies", cwd=tmp_path)
    assert done.returncode == 1 and done.stdout.count(b"copy.missing") == 1
    assert [(tmp_path / "music" / name).read_bytes() for name in ("a.mp3", "b.mp3")] == [damaged, CBR]


@pytest.mark.parametrize("exists", [True, False], ids=["empty", "missing"])
def test_an_unmounted_disk_of_copies_is_an_error(tmp_path, exists):
    damaged = put(CBR, 2000, bytes(900))
    (tmp_path / "a.mp3").write_bytes(damaged)
    if exists:
        (tmp_path / "disk").mkdir()
    done = run("repair", "a.mp3", "--in-place", "--with", "disk", cwd=tmp_path)
    assert done.returncode == 2 and b"disk" in done.stderr
    assert (tmp_path / "a.mp3").read_bytes() == damaged


def test_one_copy_that_is_named_twice_has_one_vote(tmp_path):
    (tmp_path / "a.mp3").write_bytes(BARE)
    (tmp_path / "copy.mp3").write_bytes(unseen_flip(BARE, 20))
    names = ("--with", "copy.mp3", "--with", tmp_path / "copy.mp3")
    done = run("repair", "a.mp3", "-o", "out.mp3", *names, cwd=tmp_path)
    assert b"copy.differs" in done.stdout and (tmp_path / "out.mp3").read_bytes() == BARE
    assert repaired(BARE, copies=[tmp_path / "copy.mp3"] * 2)[1] == BARE


def test_the_silence_of_an_earlier_repair_fills_no_gap():
    file = put(BARE, 2000, bytes(900))
    assert repaired(file, copies=[repaired(file)[1]])[0].lost_seconds == repaired(file)[0].lost_seconds > 0


def test_a_copy_replaces_the_silence_of_an_earlier_repair():
    assert repaired(repaired(put(BARE, 2000, bytes(900)))[1], copies=[BARE])[1] == BARE


def test_what_both_lack_is_still_lost():
    result, _ = repaired(put(CBR, 2000, bytes(3000)), copies=[put(CBR, 4000, bytes(3000))])
    assert 0.1 < result.lost_seconds < 0.25


def test_a_recording_that_only_starts_alike_replaces_nothing():
    other = b"".join(frames(BARE)[:10] + frames(base("shine")))
    file = BARE[:-100]
    assert repaired(file, copies=[other])[1] == repaired(file)[1]


def test_a_whole_file_stays_as_it_is():
    assert repaired(CBR, copies=[CBR + base("shine")])[1] == CBR


def test_either_may_have_had_an_accident_on_its_way():
    file, copy = accidents.chunked(put(CBR, 2000, bytes(900))), accidents.text_mode(CBR[:6000])
    assert repaired(file, copies=[copy])[1] == CBR


def test_a_copy_is_never_written_over(tmp_path):
    copy = tmp_path / "copy.mp3"
    copy.write_bytes(CBR)
    with pytest.raises(OSError, match="the output is the input"):
        mp3fix.repair(CBR[:3000], copy, copies=[copy], force=True)


def test_folders_are_paired_by_relative_path(tmp_path):
    for name, data in {"a/x/1.mp3": CBR[:3000], "a/x/2.mp3": BARE, "b/x/1.mp3": CBR, "b/1.mp3": BARE}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(data)
    done = run("repair", "a", "--with", "b", "-o", "out", "--format=jsonl", cwd=tmp_path)
    assert [json.loads(line)["lost_seconds"] for line in done.stdout.splitlines()] == [0, 0]
    assert [(tmp_path / "out/x" / name).read_bytes() for name in ("1.mp3", "2.mp3")] == [CBR, BARE]
    assert run("repair", "a", "--with", "b/1.mp3", "--dry-run", cwd=tmp_path).returncode == 2
    assert run("repair", "a", "--with", "missing", "--dry-run", cwd=tmp_path).returncode == 2


def test_zeros_that_end_just_after_a_header_cost_the_frame_before_unless_a_copy_has_it():
    shine = base("shine")
    file = put(shine, offset_of(shine, 2) - 15, bytes(20))
    assert repaired(file)[0].lost_seconds > 0
    assert repaired(file, copies=[shine])[1] == repaired(shine)[1]


def test_a_file_that_lost_only_its_vbr_frame_gets_it_back():
    assert repaired(CBR[offset_of(CBR, 1) :], copies=[CBR[:5000]])[1] == CBR


def with_hole(data, first, last, before=0):
    start = offset_of(data, first) - before
    return put(data, start, bytes(offset_of(data, last) + 60 - start))


@pytest.mark.parametrize("before", range(0, 11, 2))
@pytest.mark.parametrize("last_in_copy", [16, 17, 18])
def test_a_copy_whose_gap_touches_the_files_doubles_no_frame(last_in_copy, before):
    original = base("mpeg25")
    result, output = repaired(
        with_hole(original, 18, 19, before), copies=[with_hole(original, 13, last_in_copy)]
    )
    assert decode(output).shape == decode(original).shape
    assert (result.lost_seconds == 0) == (output == original)


def test_a_copy_of_the_first_part_does_not_delete_the_part_that_was_joined_on():
    # The music CRC would hold again without the second part.
    second = base("shine")[: offset_of(base("shine"), 20)]
    result, output = repaired(flip(CBR, 8 * len(CBR) - 3) + second, copies=[CBR])
    assert output.endswith(second) and "copy.differs" in codes(result.remaining)


def test_a_frame_that_is_cut_to_the_length_of_a_lower_bitrate_comes_from_the_copy():
    original = streams.with_vbri(base("vbr"))
    cut = original[: offset_of(original, 20) + 261]
    assert "header.damaged" not in codes(mp3fix.validate(cut).findings)
    assert repaired(cut, copies=[original])[1] == original


@pytest.mark.parametrize("extra", [-101, -100, 100, 101])
def test_the_chunks_after_a_wrappers_audio_survive_a_filling_of_another_length(extra):
    start, end = offset_of(BARE, 8) + 30, offset_of(BARE, 11) + 30
    damaged = BARE[:start] + bytes(end - start + extra) + BARE[end:]
    info = streams.chunk(b"LIST", b"INFO" + streams.chunk(b"INAM", b"Tide\0"))
    result, output = repaired(streams.wave(damaged, after=info), copies=[BARE])
    assert output.endswith(BARE) and result.lost_seconds == 0
    assert mutagen.id3.ID3(io.BytesIO(output))["TIT2"] == "Tide"


def test_a_filling_names_the_frames_of_another_file_that_it_replaces():
    result, output = repaired(put(CBR, 2048, base("shine")[1024:3072]), copies=[CBR])
    assert output == CBR and result.lost_seconds == 0
    assert {action.code for action in result.actions} == {"copy.filled", "stream.foreign-frames"}
