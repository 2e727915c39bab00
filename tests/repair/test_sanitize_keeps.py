"""Sanitize plays as its input did, and lets no markup or idle picture bytes through."""

import io
import re
import struct
import subprocess
import zlib

import av
import mutagen.id3
import numpy as np
import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from corpus.streams import base, frames, get_bits, put, set_bits, wave, with_tag_crc, with_vbri, xing_at
from corpus.tags import frame, id3v1, id3v2, text
from tests.helpers import ADMITS_ALTERED, codes, needs, repaired, sanitized
from tests.peers import assert_plays_alike, ffmpeg_samples, mpg123_samples

AUDIO, VBR, BARE = base("cbr"), base("vbr"), base("cbr-bare")
MARKUP = ["<script>x()</script>", "<?php x(); ?>", "<?=`x`?>", "<img src=x onerror=x()>", "<svg/onload=x()>"]


def read(data):
    return mutagen.id3.ID3(io.BytesIO(data), translate=False)


def with_extension(extension):
    start = xing_at(VBR) + 120
    return put(VBR, start, extension.ljust(len(frames(VBR)[0]) - start, b"\0"))


def with_delay(delay):
    return with_tag_crc(put(VBR, xing_at(VBR) + 141, (delay << 12 | 700).to_bytes(3, "big")))


def ending_early():
    """A frame's last granule claims four of the unused bits after it."""
    last_length = 32 + 20 + 3 * 59
    return set_bits(BARE, 39, last_length, 12, get_bits(BARE, 39, last_length, 12) + 4)


ALIKE = {
    "delay-4095": with_delay(4095),
    "delay-0": with_delay(0),
    "old-lame": with_extension(b"LAME3.88 (beta)"),
    "old-lame-with-filler": with_extension(b"LAME3.70 " + b"U" * 40),
    "old-lavf": with_extension(b"Lavf54.59.106"),
    "other-encoder": with_extension(b"Acme".ljust(21, b" ") + b"\x24\x03\x00"),
    "no-name": with_extension(b""),
    "vbri": with_vbri(VBR),
    "idle-table": BY_NAME["side-info-idle-table"].data,
    "ending-early": ending_early(),
}


@needs("mpg123")
@pytest.mark.parametrize("name", ALIKE)
def test_both_decoders_give_the_same_samples(name):
    result, output = sanitized(ALIKE[name], policy=ADMITS_ALTERED)
    assert result.ok and result.lost_seconds == 0 and sanitized(output)[1] == output
    assert_plays_alike(ALIKE[name], output, [])


@needs("mpg123")
def test_a_delay_that_ffmpeg_reads_from_the_next_frame_is_followed():
    """The Info frame is too short for a LAME tag, so the first frame's side information passes for one."""
    audio = b"".join(frames(base("cbr-bare"))[3:])
    header = bytes([audio[0], audio[1], 0x30 | audio[2] & 0x0C, audio[3]])
    counts = struct.pack(">III", 15, len(frames(audio)), len(audio) + 168)
    data = (header + bytes(32) + b"Info" + counts + bytes(range(100)) + bytes(4) + b"LAME3.92 ").ljust(
        168, b"\0"
    ) + audio
    result, output = sanitized(data)
    shift = re.search(
        r"FFmpeg plays the audio (\d+) samples (earlier|later)", " ".join(a.message for a in result.actions)
    )
    moved = int(shift[1]) if shift[2] == "later" else -int(shift[1])
    assert np.array_equal(
        ffmpeg_samples(data)[max(0, -moved) :][:9000], ffmpeg_samples(output)[max(0, moved) :][:9000]
    )


def test_the_case_of_a_frame_that_ends_early_is_one():
    assert codes(mp3fix.validate(ending_early(), deep=True).findings) == {"audio.inexact-end"}


@needs("mpg123")
@pytest.mark.parametrize(
    "data", [BY_NAME["xing-after-crc-word"].data, b"".join(frames(VBR)[1:]), wave(VBR)], ids=range(3)
)
def test_a_shift_that_must_be_is_given_in_samples(data):
    result, output = sanitized(data)
    assert any("samples earlier" in action.message for action in result.actions)
    assert_plays_alike(data, output, result.actions)


@needs("mpg123")
def test_frames_within_the_gapless_delay_are_no_loss():
    cut = io.BytesIO()
    with av.open(io.BytesIO(BARE), format="mp3") as source, av.open(cut, "w", "mp3") as target:
        stream = target.add_stream_from_template(source.streams.audio[0])
        for packet in [packet for packet in source.demux() if packet.size][10:]:
            packet.stream = stream
            target.mux(packet)
    tag_size = cut.getvalue().index(b"\xff\xfb")
    data = cut.getvalue()[tag_size:]
    data = with_tag_crc(put(data, xing_at(data) + 141, (4000 << 12).to_bytes(3, "big")))
    assert codes(mp3fix.validate(data).findings) == {"reservoir.before-start"}
    result, output = sanitized(data)
    assert result.lost_seconds == 0 and not any("CRC" in action.message for action in result.actions)
    assert_plays_alike(data, output, [])


@pytest.mark.parametrize("markup", MARKUP)
def test_markup_gets_through_in_no_string(markup):
    stored = markup.encode()
    body = (
        frame(b"APIC", b"\0image/jpeg\0\3" + stored + b"\0" + base("cover.jpg"))
        + tags.chapter(stored, 0, 900, text(b"TIT2", markup))
        + tags.contents(b"toc" + stored, [stored])
        + frame(b"TXXX", b"\0" + stored + b"\0value")
        + frame(b"TIT3", b"\1" + tags.wide(markup))
    )
    output = sanitized(id3v2(body) + AUDIO + id3v1(stored))[1]
    assert stored[:5] not in output.replace(b"\0", b"")
    (chapter,), (table,) = read(output).getall("CHAP"), read(output).getall("CTOC")
    assert table.child_element_ids == [chapter.element_id] and read(output).getall("APIC")


def test_show_notes_and_angle_brackets_stay():
    notes = '<p>See <a href="https://example.org">this</a></p>'
    tag = read(
        sanitized(id3v2(text(b"TIT2", "I <3 you") + frame(b"COMM", b"\0eng\0" + notes.encode())) + AUDIO)[1]
    )
    assert (tag["TIT2"], tag["COMM::eng"]) == ("I <3 you", notes)


def png_chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def idle_parts():
    png, jpeg, hidden = base("cover.png"), base("cover.jpg"), b"HIDDEN"
    assert png[25] == 2
    for kind, body in ((b"PLTE", hidden * 9), (b"cHRM", hidden.ljust(32)), (b"tRNS", hidden * 9)):
        yield png, png[:33] + png_chunk(kind, body) + png[33:]
    quantisation = b"\xff\xdb\0\x43%c" + hidden.ljust(64)
    yield jpeg, jpeg[:20] + quantisation % 3 + jpeg[20:]
    yield jpeg, jpeg[:20] + quantisation % 0 + jpeg[20:]
    yield jpeg, jpeg[:-2] + quantisation % 0 + jpeg[-2:]
    yield jpeg, jpeg[:20] + b"\xff\xc4\0\x19\x13" + b"\0\0\6".ljust(16, b"\0") + hidden + jpeg[20:]
    yield jpeg, put(jpeg, 11, hidden)


def pixels(picture):
    with av.open(io.BytesIO(picture)) as container:
        return next(container.decode(video=0)).to_ndarray(format="rgb24")


@pytest.mark.parametrize(("plain", "picture"), list(idle_parts()), ids=range(8))
def test_a_picture_keeps_only_what_draws_it(plain, picture):
    output = sanitized(id3v2(frame(b"APIC", tags.picture_body(picture))) + AUDIO)[1]
    assert b"HIDDEN" not in output
    assert np.array_equal(pixels(read(output).getall("APIC")[0].data), pixels(plain))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("20200516", "2020-05-16"),
        ("2020/5/6", "2020-05-06"),
        ("2020-05-16T10:20:30+02:00", "2020-05-16T10:20:30"),
        ("05/06/2020", "2020"),
    ],
)
def test_a_date_is_normalised(written, meant):
    output = sanitized(id3v2(text(b"TDRC", written), 4) + AUDIO)[1]
    assert str(read(output)["TDRC"].text[0]).replace(" ", "T") == meant


def test_a_whole_date_in_the_year_frame_keeps_its_day():
    tag = read(sanitized(id3v2(text(b"TYER", "20200516")) + AUDIO)[1])
    assert (tag["TYER"], tag["TDAT"]) == ("2020", "1605")


@pytest.mark.parametrize("stored", ["Björk".encode(), "上を".encode("shift_jis"), "Кино".encode("cp1251")])
def test_legacy_text_reads_as_it_did(stored):
    result, output = sanitized(id3v2(frame(b"TIT2", b"\0" + stored)) + AUDIO)
    assert result.ok and read(output)["TIT2"] == stored.decode("latin-1") and sanitized(output)[1] == output


def test_values_come_from_musicmatch_and_from_the_ext_block():
    assert read(sanitized(AUDIO + tags.musicmatch())[1])["TPE1"] == "Matched artist"
    output = sanitized(AUDIO + tags.ext() + id3v1(b"A title of thirty letters, yes"))[1]
    assert read(output)["TIT2"] == "A title of thirty letters, yes and the rest of it"


def with_spare_bits(spare):
    """24 kHz frames whose one granule changes its table at line 332, so that FFmpeg reads on into the spare bytes.

    Table 0 codes the first 166 pairs in no bits. FFmpeg takes the last of those for one of table 15, and so reads
    the granule's two bits, 11, and then a third. That gives (0, 0) if it is 1, and (0, 1) if it is 0.
    """
    fields = [
        (0, 8),
        (0, 1),
        (2, 12),
        (166, 9),
        (200, 8),
        (0, 9),
        (0, 1),
        (0, 5),
        (0, 5),
        (15, 5),
        (9, 4),
        (7, 3),
        (0, 2),
    ]
    side_info = int("".join(f"{value:0{width}b}" for value, width in fields), 2).to_bytes(9, "big")
    return (b"\xff\xf3\x44\xc0" + side_info + spare.ljust(96 - 13, b"H")) * 20


def by_the_ffmpeg_program(data):
    """It is older than the libraries of PyAV, whose newest have the standard's bands."""
    command = ["ffmpeg", "-v", "quiet", "-f", "mp3", "-i", "-", "-f", "f32le", "-"]
    return subprocess.run(command, input=data, capture_output=True, check=True).stdout


@needs("mpg123", "ffmpeg")
def test_the_bits_that_ffmpeg_misreads_at_24_khz_stay():
    data = with_spare_bits(b"\xff")
    result, output = sanitized(data)
    assert result.ok and output == with_spare_bits(b"\xffHHHHH".ljust(83, b"\0"))
    assert by_the_ffmpeg_program(output) == by_the_ffmpeg_program(data) and sanitized(output)[1] == output
    assert_plays_alike(data, output, [])


@needs("mpg123")
@pytest.mark.parametrize("first", [3, 10, 17])
def test_a_borrowed_start_says_how_far_the_samples_may_differ(first):
    data = b"".join(frames(BARE)[first:])
    result, output = sanitized(data)
    (message,) = (action.message for action in result.actions if action.code == "reservoir.before-start")
    milliseconds = int(re.search(r"mpg123 may give others in the first (\d+) ms", message)[1])
    start = milliseconds * result.output_audio.sample_rate // 1000
    assert milliseconds < 130 and np.array_equal(ffmpeg_samples(data), ffmpeg_samples(output))
    assert np.array_equal(mpg123_samples(data)[start:], mpg123_samples(output)[start:])


@needs("mpg123")
def test_a_frame_that_repair_keeps_is_not_muted():
    data = BY_NAME["crc-word-unproven"].data
    result, output = sanitized(data)
    assert not output and "fails its CRC" in result.remaining[0].message
    result, output = sanitized(data, policy=mp3fix.Policy(severity={"frame.crc": "warning"}))
    assert result.ok and result.lost_seconds == repaired(data)[0].lost_seconds == 0
    assert "frame.crc" in {action.code for action in result.actions}
    assert_plays_alike(data, output, result.actions)


def test_a_frame_that_fails_its_crc_can_be_muted_first():
    muted = repaired(BY_NAME["crc-word-unproven"].data, mute=[(0.24, 0.25)])[1]
    assert sanitized(muted)[0].ok
