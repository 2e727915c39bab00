"""With --discard-foreign, a transport stream gives back its MPEG frames as they come, whatever its clock says."""

import io
import subprocess
from itertools import accumulate, pairwise, takewhile
from operator import eq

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
from tests.helpers import codes, decoded_frames, needs, repaired, repaired_without_note, run, sanitized

BARE = base("cbr-bare")
FRAMES = frames(BARE)
FRAME_SECONDS = frame_seconds(FRAMES[0])
LAYER2 = frames(base("layer2"))


def audio_frames(name):
    """A muxer leaves the VBR frame out, and a short last frame is none."""
    data = music.encoded(name)
    return frames(data)[streams.xing_at(data) > 0 : -1]


def taken_out(data):
    """Without the VBR frame that repair adds where the bitrate varies."""
    result, output = repaired_without_note(data, discard_foreign=True)
    # Without the note, nothing explains a music CRC that fails.
    assert result.ok or codes(result.remaining) == {"lame.music-crc"}, result.remaining
    audio = next(span for span in mp3fix.validate(output).spans if span.kind == "audio")
    return result, output[audio.offset : audio.offset + audio.length]


def jumps_of(result):
    """The time of each, and its size in seconds, which is negative if it goes back."""
    found = [(one.time, one.message.split()) for one in result.findings if one.code == "stream.clock-jump"]
    return [(time, float(words[-3]) * {"forward": 1, "back": -1}[words[-1]]) for time, words in found]


def assert_exact(data, original, jumps=()):
    result, output = taken_out(data)
    assert (output, result.lost_seconds) == (original, 0)
    assert jumps_of(result) == [pytest.approx(jump, abs=0.001) for jump in jumps]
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
def test_lost_packets_are_reported_and_cost_only_the_frames_around_them(data):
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
    before = sum(1 for _ in takewhile(bool, map(eq, whole, kept)))
    after = sum(1 for _ in takewhile(bool, map(eq, whole[::-1], kept[before:][::-1])))
    spoilt = whole[before : len(whole) - after]
    assert len(decoded_frames(output)) == len(kept) < len(whole) and result.lost_seconds > 0
    # The packet's own frames, and those that share the 511 bytes of the reservoir with them.
    assert sum(map(len, spoilt[2:-1])) <= 184 + 2 * 511


def ffmpeg(folder, options):
    return subprocess.run(
        ["ffmpeg", "-v", "error", *options.split()], cwd=folder, check=True, stdout=subprocess.PIPE
    ).stdout


@pytest.fixture(params=["mp2", "libmp3lame -reservoir 0"])
def encoder(request):
    """Without a reservoir, no frame depends on the segment before it."""
    return request.param


def recorded(folder, encoder, muxer, source="anoisesrc=d=6:a=0.1:seed=1"):
    """Each segment that FFmpeg writes, with the frames that FFmpeg reads from it. A frame lasts 24 ms."""
    folder.mkdir(exist_ok=True)
    ffmpeg(folder, f"-f lavfi -i {source} -ar 48000 -c:a {encoder} -b:a 64k {muxer}")
    paths = sorted(folder.glob("*.ts"))
    return [
        (path.read_bytes(), ffmpeg(folder, f"-i {path.name} -c copy -map 0:a -f data -")) for path in paths
    ]


def in_a_row(parts):
    return tuple(map(b"".join, zip(*parts, strict=True)))


def seconds_in(*parts):
    return sum(len(frames(audio)) for _, audio in parts) * 0.024


HLS = "-f hls -hls_time 1 -hls_list_size 0"


@needs("ffmpeg")
@pytest.mark.parametrize(
    "muxer",
    [
        f"{HLS} a.m3u8",
        f"{HLS} -hls_segment_options mpegts_flags=+initial_discontinuity a.m3u8",
        "-f segment -segment_time 1 a%d.ts",
        # The clock wraps around at 95,443.7 s.
        "-output_ts_offset 95440 a.ts",
    ],
)
def test_a_healthy_stream_has_no_jump(tmp_path, encoder, muxer):
    assert_exact(*in_a_row(recorded(tmp_path, encoder, muxer)))


@needs("ffmpeg")
def test_an_advert_that_plays_twice_is_kept_twice(tmp_path, encoder):
    show = recorded(tmp_path, encoder, f"{HLS} a.m3u8")
    (advert,) = recorded(tmp_path / "advert", encoder, "a.ts", "sine=d=1.5")
    data, audio = in_a_row([*show[:2], advert, *show[2:4], advert, *show[4:]])
    result, output = taken_out(data)
    assert (output, result.lost_seconds, len(jumps_of(result))) == (audio, 0, 4)
    assert said(result).endswith("and 1 more time")


@needs("ffmpeg")
def test_silent_segments_with_the_same_time_stamps_are_all_kept(tmp_path, encoder):
    source = "aevalsrc='sin(999*t)*not(between(t,1,5))':d=6"
    parts = recorded(tmp_path, encoder, "-f segment -segment_time 0.96 -reset_timestamps 1 a%d.ts", source)
    assert parts[2] == parts[3]
    data, audio = in_a_row(parts)
    result, output = taken_out(data)
    assert (output, result.lost_seconds, len(jumps_of(result))) == (audio, 0, len(parts) - 1)


@needs("ffmpeg")
@pytest.mark.parametrize("muxer", [f"{HLS} a.m3u8", "-f segment -segment_time 1 a%d.ts"])
@pytest.mark.parametrize(
    "order", [(0, 2, 1, 3), (0, 1, 3), (0, 1, 1, 2)], ids=["swapped", "missing", "twice"]
)
def test_segments_stay_in_the_order_given(tmp_path, encoder, muxer, order):
    parts = recorded(tmp_path, encoder, muxer)
    given = [parts[number] for number in order]
    jumps = [
        (seconds_in(*given[:index]), seconds_in(*parts[:later]) - seconds_in(*parts[: earlier + 1]))
        for index, (earlier, later) in enumerate(pairwise(order), 1)
        if later != earlier + 1
    ]
    assert_exact(*in_a_row(given), jumps)


@needs("ffmpeg")
def test_only_frames_that_borrow_from_another_segment_are_muted(tmp_path):
    parts = recorded(tmp_path, "libmp3lame", f"{HLS} a.m3u8")
    given = [parts[number] for number in (0, 2, 1, 3)]
    data, audio = in_a_row(given)
    result, output = taken_out(data)
    joins = list(accumulate(len(frames(own)) for _, own in given[:-1]))
    pairs = enumerate(zip(decoded_frames(audio), decoded_frames(output), strict=True))
    changed = {number for number, (theirs, ours) in pairs if theirs != ours}
    # The reservoir reaches over three frames of this size, and a decoder's filters over one more.
    assert changed <= {join + step for join in joins for step in range(5)}
    assert len(frames(output)) == len(frames(audio)) and result.lost_seconds <= 3 * 4 * 0.024


def test_a_lost_packet_before_the_counters_turn_is_no_new_segment():
    whole = frames(base("layer2-crc"))
    packets = cut(transport_stream(whole), 188)
    assert (packets[19][:4], packets[18][1]) == (b"\x47\x41\x00\x1f", 0x50)
    result, output = taken_out(b"".join(packets[:19] + packets[20:]))
    assert result.lost_seconds == pytest.approx(frame_seconds(whole[0]), abs=1e-5)
    assert frames(output) in [whole[:torn] + whole[torn + 1 :] for torn in range(len(whole))]


@pytest.mark.parametrize("fate", ["lost", "flagged"])
def test_a_whole_pes_packet_is_a_loss_by_the_counter(fate):
    parts = segments(LAYER2, frames_in_pes=1)
    size = (len(parts[1]) - 2) // 3
    # Directly after the tables, only the flags tell the loss from a new segment.
    number, start = (4, 2 + size) if fate == "lost" else (3, 2)
    flagged = [streams.put(one, 1, bytes([one[1] | 0x80])) for one in parts[1][start : start + size]]
    parts[1][start : start + size] = flagged if fate == "flagged" else []
    result, output = taken_out(joined(parts))
    assert frames(output) == LAYER2[:number] + LAYER2[number + 1 :]
    assert result.lost_seconds == pytest.approx(frame_seconds(LAYER2[0]), abs=1e-5)


def test_a_hole_gets_no_silence_even_where_a_xing_header_counts_it():
    whole = frames(base("cbr"))
    packets = cut(transport_stream(whole), 188)
    result, output = taken_out(b"".join(packets[:40] + packets[41:]))
    torn = 1 + packets[40].count(whole[1][:2])
    assert result.lost_seconds > 0 and len(frames(output)) == len(whole[1:]) - torn


@pytest.mark.parametrize("jump", [7, -1, 0.06, 40_000])
def test_a_jump_of_the_clock_is_a_finding_and_touches_no_frame(jump):
    time = 18 * FRAME_SECONDS
    first = transport_stream(FRAMES[:18])
    data = first + transport_stream(FRAMES[18:], start=1.4 + time + jump)
    result = assert_exact(data, BARE, [(time, jump)])
    (finding,) = (one for one in result.findings if one.code == "stream.clock-jump")
    assert (finding.severity, finding.offset, result.output_condition) == ("warning", len(first), "sound")


def test_the_command_shows_a_jump(tmp_path):
    (tmp_path / "a.ts").write_bytes(transport_stream(FRAMES[:18]) + transport_stream(FRAMES[18:], start=9))
    done = run("repair", tmp_path / "a.ts", "--discard-foreign", "--dry-run")
    assert done.returncode == 0
    assert b"the clock jumps 7.130 s forward at 0.470 s" in b" ".join(done.stdout.split())


def test_stamps_that_wander_by_a_frame_are_no_jump():
    late = 1.4 + 19 * FRAME_SECONDS
    assert_exact(transport_stream(FRAMES[:18]) + transport_stream(FRAMES[18:], start=late), BARE)


def test_jumps_without_end_are_all_counted_and_add_nothing():
    muxer = wrappers.Muxer()
    muxer.tables()
    for number in range(1201):
        muxer.pes(LAYER2[0], 3000 * number)
    result, output = taken_out(b"".join(muxer.packets))
    assert (output, result.lost_seconds) == (LAYER2[0] * 1201, 0)
    assert sum(one.count for one in result.findings if one.code == "stream.clock-jump") == 1200


def test_only_a_packet_that_comes_twice_in_a_row_is_a_duplicate():
    muxer = wrappers.Muxer()
    muxer.tables()
    # Each frame has a packet to itself, so the packets differ only in their counters.
    silence = b"\xff\xfd\x14\xc0".ljust(96, b"\0")
    for number in range(40):
        if number % 4 == 0:
            muxer.counters.clear()
            muxer.tables()
        muxer.pes(silence, 1.4)
    result, output = taken_out(b"".join(muxer.packets + muxer.packets[-1:]))
    assert (output, result.lost_seconds) == (silence * 40, 0) and "1 duplicate packet" in said(result)


@fewer
@given(st.integers(0, 3000), st.integers(0, 3000))
def test_a_cut_start_is_an_excerpt_and_a_cut_end_a_loss(skipped, dropped):
    data = transport_stream(FRAMES, frames_in_pes=len(FRAMES) // 2 + 1)
    result, output = taken_out(data[376 + skipped : len(data) - dropped])
    assert output in BARE and len(output) >= len(BARE) - skipped - dropped - 4 * len(FRAMES[0])
    assert (result.lost_seconds > 0) == (dropped > 0)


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
