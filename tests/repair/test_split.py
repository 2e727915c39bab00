"""Files that were joined with cat come back byte for byte."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, note
from hypothesis import strategies as st

import mp3fix
from corpus import accidents, streams, tags
from corpus.encode import encode, write_wav
from corpus.streams import base, between, frames, noise, put
from tests import music
from tests.helpers import ROOT, codes, decode, files_in, needs, run

CBR, VBR, BARE = base("cbr"), base("vbr"), base("cbr-bare")
TAG = tags.id3v2(tags.usual_frames())
OTHER_FORMATS = {
    ".aac": "-c:a aac -f adts",
    ".flac": "-f flac",
    ".opus": "-c:a libopus -f ogg",
    ".ogg": "-c:a libvorbis -f ogg",
    ".m4a": "-c:a aac -f mp4",
    ".wav": "-f wav",
    ".aiff": "-f aiff",
    ".webm": "-c:a libopus -f webm",
    ".ac3": "-f ac3",
}


def parts(data, folder, **options):
    result = mp3fix.split(data, folder, force=True, **options)
    return result, [Path(part.path).read_bytes() for part in result.parts]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("parts")


def leaves_no_trace(first, second):
    """Bare streams whose headers agree, or whose bitrates vary, make one stream."""
    if first[2] or second[0] or any(streams.xing_at(music.encoded(one[1])) > 0 for one in (first, second)):
        return False
    audios = [mp3fix.validate(music.encoded(one[1])).audio for one in (first, second)]
    formats = {(audio.layer, audio.sample_rate, audio.channels) for audio in audios}
    return len(formats) == 1 and (first[1] == second[1] or any(audio.vbr for audio in audios))


@given(st.data())
def test_joined_files_come_back_byte_for_byte(folder, data):
    fronts = st.sampled_from([b"", TAG, tags.id3v2(tags.usual_frames(4), 4)])
    backs = st.sampled_from([b"", tags.id3v1(), tags.ape(), tags.ape() + tags.lyrics3() + tags.id3v1()])
    chosen = data.draw(
        st.lists(st.tuples(fronts, st.sampled_from(music.NAMES), backs), min_size=1, max_size=4)
    )
    note([(len(front), name, len(back)) for front, name, back in chosen])
    assume(not any(map(leaves_no_trace, chosen, chosen[1:])))
    originals = [front + music.encoded(name) + back for front, name, back in chosen]
    joined = b"".join(originals)
    result, found = parts(joined, folder)
    assert found == originals and (result.ok, result.lost_seconds) == (True, 0)
    assert [joined[part.offset :][: part.length] for part in result.parts] == originals


@needs("ffmpeg")
@pytest.mark.slow
@pytest.mark.parametrize("suffix", OTHER_FORMATS)
def test_other_audio_is_written_as_it_is(tmp_path, suffix):
    write_wav(tmp_path / "in.wav", 44100, 2, 2)
    command = f"ffmpeg -v error -y -i {{wav}} {OTHER_FORMATS[suffix]} {{out}}"
    other = encode(command, tmp_path / "in.wav", tmp_path / "other")
    tagged = TAG + CBR + tags.id3v1()
    for originals in (
        [CBR, other],
        [tagged, TAG + other],
        [other, tagged],
        [BARE, other, VBR, other, tagged],
    ):
        result, found = parts(b"".join(originals), tmp_path)
        assert found == originals and (result.ok, result.lost_seconds) == (True, 0)
        assert [Path(part.path).suffix for part in result.parts] == [
            suffix if original.endswith(other) else ".mp3" for original in originals
        ]
    result, found = parts(CBR[:5000] + other, tmp_path)
    assert found[1] == other and result.lost_seconds > 0.3


@needs("ffmpeg")
@pytest.mark.parametrize("container", ["mp4", "avi", "matroska", "flv"])
def test_a_container_keeps_its_own_mpeg_frames(tmp_path, container):
    (tmp_path / "in.mp3").write_bytes(CBR)
    other = encode(
        f"ffmpeg -v error -y -i {{wav}} -c copy -f {container} {{out}}",
        tmp_path / "in.mp3",
        tmp_path / "other",
    )
    assert parts(other, tmp_path)[1] == []
    assert parts(VBR + other, tmp_path)[1] == [VBR, other]


def test_a_damaged_part_is_repaired_and_its_loss_counted(tmp_path):
    result, found = parts(put(CBR, 2000, bytes(900)) + VBR, tmp_path)
    assert [part.repaired for part in result.parts] == [True, False] and result.ok
    assert decode(found[0]).shape == decode(CBR).shape and found[1] == VBR and result.lost_seconds > 0.1
    assert 0.4 < parts(b"".join(frames(CBR)[:21]) + VBR, tmp_path)[0].lost_seconds < 0.6


def test_a_header_that_counts_all_parts_shows_no_loss_in_the_first(tmp_path):
    layer2 = base("layer2")
    whole = streams.set_xing(CBR, frames=40 + len(frames(layer2)), size=len(CBR + layer2)) + layer2
    result, found = parts(streams.with_tag_crc(whole), tmp_path)
    assert (result.ok, result.lost_seconds, found[1]) == (True, 0, layer2)
    assert np.array_equal(decode(found[0])[:, :44100], decode(CBR))
    assert "stream.missing-audio" not in [action.code for action in result.actions]


def test_one_stream_stays_in_one_piece(tmp_path):
    stamp = tags.id3v2(tags.frame(b"PRIV", b"com.apple.streaming.transportStreamTimestamp\0" + bytes(8)))
    for data in (
        between(BARE, 20, stamp),
        between(CBR, 20, TAG),
        between(BARE, 20, noise(99)),
        streams.without_xing(VBR),
    ):
        result, found = parts(data, tmp_path)
        assert len(found) == 1 and result.ok


def test_an_accident_to_the_joined_file_is_undone_first(tmp_path):
    assert parts(accidents.chunked(CBR + VBR), tmp_path)[1] == [CBR, VBR]


def test_nothing_is_written_unless_every_name_is_free(tmp_path):
    (tmp_path / "a.mp3").write_bytes(CBR + VBR)
    (tmp_path / "a-02.mp3").write_bytes(b"mine")
    with pytest.raises(FileExistsError):
        mp3fix.split(tmp_path / "a.mp3", tmp_path)
    assert files_in(tmp_path) == ["a-02.mp3", "a.mp3"]


def test_too_many_parts_and_no_audio_are_refused(tmp_path):
    result, found = parts(
        (b"".join(frames(BARE)[:3]) + tags.id3v1()) * 1001, tmp_path, limits=mp3fix.Limits(tags=2000)
    )
    assert (found, result.remaining[0].code) == ([], "repair.refused")
    assert codes(parts(b"not audio", tmp_path)[0].remaining) == {"file.foreign-format"}


def test_the_command_line(tmp_path):
    (tmp_path / "in/x").mkdir(parents=True)
    (tmp_path / "in/x/a.mp3").write_bytes(CBR + base("layer2"))
    assert b"mp3fix split" in run("validate", "in", cwd=tmp_path).stdout
    assert b"would be split" in run("split", "in", "-o", "out", "--dry-run", cwd=tmp_path).stdout
    assert not (tmp_path / "out").exists()
    done = run("split", "in", "-o", "out", "--format=jsonl", cwd=tmp_path)
    assert [part["audio"]["layer"] for part in json.loads(done.stdout)["parts"]] == [3, 2]
    assert (done.returncode, files_in(tmp_path / "out")) == (0, ["x/a-01.mp3", "x/a-02.mp2"])
    assert run("split", "in", "-o", "out", cwd=tmp_path).returncode == 2


def test_taking_the_tag_off_another_format_is_not_called_a_refusal(tmp_path):
    done = run("split", ROOT / "corpus/files/foreign-opus-with-tag.mp3", "-o", tmp_path)
    assert done.returncode == 0 and b"1 written as one part" in done.stdout and b"refused" not in done.stdout
