"""With --discard-foreign, a transport stream gives back its MPEG frames, and counts those that its lost packets held."""

import io
import subprocess

import pytest
from hypothesis import given, note
from hypothesis import strategies as st

import mp3fix
from corpus import streams, tags, wrappers
from corpus.recipes import BY_NAME
from corpus.streams import base, frames, noise
from corpus.wrappers import AUDIO_PID, cut, frame_seconds, segments, transport_stream
from tests import music
from tests.diagnosis.test_transfers import TAG, said
from tests.diagnosis.test_wrappers import fewer
from tests.helpers import decoded_frames, needs, repaired, repaired_without_note, sanitized

BARE = base("cbr-bare")
FRAMES = frames(BARE)


def audio_frames(name):
    """A muxer leaves the VBR frame out, and a short last frame is none."""
    data = music.encoded(name)
    return frames(data)[streams.xing_at(data) > 0 : -1]


def taken_out(data):
    """Without the VBR frame that repair adds where the bitrate varies."""
    result, output = repaired_without_note(data, discard_foreign=True)
    assert result.ok, result.remaining
    audio = next(span for span in mp3fix.validate(output).spans if span.kind == "audio")
    return result, output[audio.offset : audio.offset + audio.length]


def assert_exact(data, original):
    result, output = taken_out(data)
    assert (output, result.lost_seconds) == (original, 0)
    return result


def advice(data):
    (finding,) = mp3fix.validate(data).findings
    assert finding.code == "file.foreign-format" and "transport stream" in finding.message
    assert repaired(data)[1] == sanitized(data)[1] == b""
    is_advised = "--discard-foreign" in finding.message
    assert bool(repaired(data, discard_foreign=True)[1]) == is_advised
    assert bool(sanitized(data, discard_foreign=True)[1]) == is_advised
    return finding.message


def joined(parts):
    return b"".join(packet for part in parts for packet in part)


@fewer
@given(st.data())
def test_the_frames_come_back_whatever_the_packets_are_like(data):
    whole = audio_frames(data.draw(st.sampled_from(music.NAMES)))
    parts = segments(
        whole,
        frames_in_pes=data.draw(st.integers(1, 8)),
        pes_in_segment=data.draw(st.integers(2, 9)),
        restarts=data.draw(st.booleans()),
        start=data.draw(st.sampled_from([1.4, (1 << 33) / 90_000 - 0.3])),
    )
    packets = [packet for part in parts for packet in part]
    again = data.draw(st.integers(4, len(packets) - 1))
    packets.insert(again, packets[again])
    before, after = data.draw(st.sampled_from([(b"", b""), (noise(4), b""), (b"", noise(16))]))
    assert_exact(b"".join(before + packet + after for packet in packets), b"".join(whole))


@needs("ffmpeg")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("cbr-bare", "-f hls -hls_time 0.3 -hls_list_size 0 a.m3u8"),
        ("layer2", "-f segment -segment_time 0.3 a%02d.ts"),
        ("mpeg2-mono", "-f mpegts -mpegts_m2ts_mode 1 a.ts"),
        ("vbr", "-f lavfi -i testsrc=s=64x48:d=1 -c:v mpeg2video -f mpegts a.ts"),
    ],
)
def test_ffmpegs_muxers(tmp_path, name, options):
    original = b"".join(audio_frames(name))
    (tmp_path / "in").write_bytes(original)
    inputs, _, output = options.rpartition("-f ")
    subprocess.run(
        f"ffmpeg -v error -f mp3 -i in {inputs} -c:a copy -f {output}".split(), cwd=tmp_path, check=True
    )
    data = b"".join(path.read_bytes() for path in sorted(tmp_path.glob("*.ts")))
    assert ("video" in said(assert_exact(data, original))) == ("video" in options)
    assert "--discard-foreign" in advice(data)


@fewer
@given(st.data())
def test_lost_packets_are_counted_and_cost_only_the_frames_around_them(data):
    name = data.draw(st.sampled_from(music.NAMES))
    whole = audio_frames(name)
    packets = cut(transport_stream(whole, frames_in_pes=data.draw(st.integers(1, 4))), 188)
    own = [index for index, packet in enumerate(packets) if packet[2] == 0 and packet[1] & 0x1F == 1]
    index = data.draw(st.sampled_from(own[len(own) // 3 : 2 * len(own) // 3]))
    packet = packets[index]
    flagged = streams.put(packet, 1, bytes([packet[1] | 0x80]))[:100] + noise(88)
    packets[index] = data.draw(st.sampled_from([b"", flagged, packet[:90], bytes(188)]))
    note(f"{name} {index}")
    result, output = taken_out(b"".join(packets))
    kept = frames(output)
    changed = [own for own, other in zip(whole, kept, strict=True) if own != other]
    assert 0 < len(changed) <= round(result.lost_seconds / frame_seconds(whole[0])) <= len(changed) + 1
    # The packet's own frames, and those that share the 511 bytes of the reservoir with them.
    assert sum(map(len, changed[2:-1])) <= 184 + 2 * 511
    assert len(decoded_frames(output)) == len(whole)


@fewer
@given(st.sampled_from(music.NAMES), st.booleans())
def test_a_missing_segment_is_counted_by_the_clock(name, restarts):
    whole = audio_frames(name)
    parts = segments(whole, frames_in_pes=2, restarts=restarts)
    result, _ = taken_out(joined(parts[:1] + parts[2:]))
    assert 6 <= round(result.lost_seconds / frame_seconds(whole[0])) <= 6 + 10


def test_a_lost_packet_before_the_counters_turn_is_no_new_segment():
    whole = frames(base("layer2-crc"))
    packets = cut(transport_stream(whole), 188)
    assert (packets[19][:4], packets[18][1]) == (b"\x47\x41\x00\x1f", 0x50)
    result, output = taken_out(b"".join(packets[:19] + packets[20:]))
    assert result.lost_seconds > 0 and len(frames(output)) == len(whole)


def test_a_jump_of_the_clock_alone_touches_no_frame():
    data = transport_stream(FRAMES[:18]) + transport_stream(FRAMES[18:], start=9)
    result, output = taken_out(data)
    assert output == BARE and result.lost_seconds > 7


@pytest.mark.parametrize("start", [1.4, 50_000])
def test_a_recording_with_another_clock_is_no_loss(start):
    assert_exact(transport_stream(FRAMES) + transport_stream(FRAMES, start=start), BARE * 2)


@fewer
@given(st.integers(0, 3000), st.integers(0, 3000))
def test_a_cut_start_is_an_excerpt_and_a_cut_end_a_loss(skipped, dropped):
    data = transport_stream(FRAMES, frames_in_pes=len(FRAMES) // 2 + 1)
    result, output = taken_out(data[376 + skipped : len(data) - dropped])
    assert output in BARE and len(output) >= len(BARE) - skipped - dropped - 4 * len(FRAMES[0])
    assert (result.lost_seconds > 0) == (dropped > 0)


def test_a_segment_that_was_fetched_twice_is_taken_once():
    parts = segments(FRAMES)
    assert "came again" in said(assert_exact(joined(parts[:3] + parts[1:]), BARE))


def test_damage_or_a_cut_at_the_start_does_not_hide_the_packets():
    data = transport_stream(FRAMES)
    assert_exact(data[:188] + noise(188) + data[376:], BARE)
    assert taken_out(data[data.index(BARE[:4]) :])[1] == b"".join(FRAMES[1:])
    assert taken_out(bytes(1024) + data[1024:])[0].lost_seconds > 0


def test_a_lost_first_packet_is_a_loss():
    data = transport_stream(FRAMES)
    assert taken_out(data[:376] + data[564:])[0].lost_seconds > 0


def with_stream(kind, content, stream_id=0xC1):
    types = {AUDIO_PID: wrappers.MPEG_AUDIO, 0x101: kind}
    return transport_stream(
        FRAMES, types=types, more=lambda muxer, time: muxer.pes(content, time, 0x101, stream_id)
    )


def test_other_streams_are_named():
    assert "timed ID3" in said(assert_exact(with_stream(wrappers.TIMED_ID3, TAG, 0xBD), BARE))
    assert "AAC" in said(assert_exact(with_stream(wrappers.AAC, BY_NAME["foreign-aac"].data[:900]), BARE))


def test_the_option_is_advised_only_where_it_helps(tmp_path):
    assert "--discard-foreign" in advice(transport_stream(FRAMES))
    assert "which is meant" in advice(with_stream(wrappers.MPEG_AUDIO, b"".join(frames(base("layer2"))[:3])))
    muxer = wrappers.Muxer({AUDIO_PID: wrappers.AAC})
    muxer.tables()
    muxer.pes(BY_NAME["foreign-aac"].data[:5000], 1.4)
    assert "only AAC" in advice(b"".join(muxer.packets))
    assert not mp3fix.split(transport_stream(FRAMES), tmp_path).ok


def test_tags_around_the_stream_and_a_page_between_segments():
    parts = segments(FRAMES)
    parts.insert(2, [b"<html><body>502 Bad Gateway</body></html>"])
    result, output = repaired(TAG + joined(parts) + tags.id3v1(), discard_foreign=True)
    assert output == TAG + BARE + tags.id3v1() and "41 bytes between the packets" in said(result)


def test_a_forged_clock_does_not_make_the_file_huge():
    data = b"".join(transport_stream(frames(base("layer2")), start=3000 * number) for number in range(4))
    result, output = repaired(data, discard_foreign=True)
    assert result.lost_seconds > 8000 and len(output) < len(data)


@pytest.mark.parametrize("skipped", [0, 1, 100])
def test_silent_frames_in_the_rhythm_of_packets_are_no_transport_stream(skipped):
    frame = b"\xff\xfb\x54\xc4".ljust(150, b"\0") + b"\x47\x01\x00\x10".ljust(42, b"\0")
    assert repaired((frame * 50)[skipped:])[1] == frame * (50 - bool(skipped))


@pytest.mark.slow
def test_a_confined_worker_gives_the_same_result():
    packets = cut(transport_stream(FRAMES), 188)
    data, output = b"".join(packets[:20] + packets[21:]), io.BytesIO()
    with mp3fix.Isolated() as isolated:
        result = isolated.repair(data, output, discard_foreign=True)
    assert (result, output.getvalue()) == repaired(data, discard_foreign=True)
