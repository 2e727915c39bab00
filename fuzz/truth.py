"""A target that knows the truth: its input is a script that builds a good file and then damages it."""

import io
import os
import tempfile
import zlib
from pathlib import Path
from unittest import mock

import mp3fix
from corpus import accidents, streams, tags
from fuzz.edits import random_edits
from fuzz.intact import check_repair
from fuzz.promises import sanitize_here
from fuzz.script import BARE, FRONTS, WITNESSED, Good, Script
from fuzz.song import any_song

_TITLE = "\u041a\u0438\u043d\u043e"
_ENCODINGS = [accident for _, accident in accidents.ENCODINGS.values()]
# Of global_gain, in the first granule of a stereo MPEG-1 frame without a CRC.
_FIRST_GAIN_BIT = 32 + 20 + 21
_PAGE = b"<html><body><h1>502 Bad Gateway</h1>Please try again later.</body></html>\n" * 20


def _repaired(data, **options):
    output = io.BytesIO()
    return mp3fix.repair(data, output, **options), output.getvalue()


def _samples_a_frame(audio):
    if audio.layer == 1:
        return 384
    return 576 if audio.layer == 3 and audio.version != "1" else 1152


def _lost_frames(result):
    return round(result.lost_seconds * result.audio.sample_rate / _samples_a_frame(result.audio))


def _assert_exact(damaged, good, **options):
    result, output = _repaired(damaged, **options)
    assert output == good.data, [action.message for action in result.actions] or result.remaining
    assert (result.ok, result.lost_seconds) == (True, 0)
    return result


def _assert_loss(damaged, least_frames, most_frames):
    """Returns the output as it is without the note of the loss, which may be in a tag."""
    result, output = _repaired(damaged)
    if not output:
        # With most frames damaged, repair leaves the file alone. The account must hold all the same.
        assert "most frames are damaged" in result.remaining[0].message, result.remaining
    assert least_frames <= _lost_frames(result) <= most_frames, (
        least_frames,
        _lost_frames(result),
        most_frames,
    )
    assert not any("proves" in action.message for action in result.actions)
    report = mp3fix.validate(damaged)
    assert not report.ok and least_frames <= _lost_frames(report) <= _lost_frames(result), report.findings
    assert not output or mp3fix.validate(output).condition == "damaged", "the repair hid the loss"
    return result, _repaired(damaged, skip="stream.earlier-loss")[1]


def _assert_tags(output, good):
    assert not output or (output.startswith(good.front) and output.endswith(good.back)), "a tag was changed"


def _encoded(script):
    good = Good(script)
    result = _assert_exact(script.choice(_ENCODINGS)(good.data), good)
    assert len(result.actions) == 1, "one accident must take one action, and leave no junk to strip"
    return result


def _encoded_twice(script):
    good = Good(script)
    outer = script.choice((accidents.chunked, accidents.data_url, accidents.text_mode))
    return _assert_exact(outer(script.choice(_ENCODINGS)(good.data)), good)


def _repeated(script):
    good = Good(script)
    stopped = script.number(good.starts[3], good.starts[-2])
    again = script.choice((0, script.number(good.starts[1], stopped - 64)))
    # A fill that comes twice is only a longer fill.
    is_varied = len(set(good.data[again:stopped])) >= 6
    return _assert_exact(accidents.resumed(good.data, stopped, again if is_varied else 0), good)


def _broadcast(script):
    good = Good(script, ("cbr", "cbr-bare", "vbr", "layer2"))
    titles = {script.number(0, 3), script.number(0, 3)}
    stream = streams.with_icy(good.audio, script.choice((1000, 1024, 1536)), titles)
    return _assert_exact(good.front + stream + good.back, good)


def _with_junk(script):
    """Without a music CRC nothing proves the junk's place, so the frame before it may count as damaged."""
    good = Good(script, ("cbr", "vbr", "tiny-vbr", "cbr-bare"))
    if streams.xing_at(good.frames[0]) > 0:
        return _assert_exact(good.with_junk(script), good)
    result, output = _repaired(good.with_junk(script), skip="stream.earlier-loss")
    assert output == good.data and result.ok and _lost_frames(result) <= 1
    return result


def _flipped_header(script):
    good = Good(script)
    start = good.starts[script.number(3, good.count - 3)]
    # The sync word, version, layer, protection, bitrate and sample rate.
    return _assert_exact(streams.flip(good.data, 8 * start + script.number(0, 21)), good)


def _flipped_bit(script):
    """Anywhere after a header. It may go unseen, but what is called restored must be the original."""
    good = Good(script)
    frame = script.number(3, good.count - 3)
    reach = script.choice((8 * 32, 8 * len(good.frames[frame]) - 32))
    damaged = streams.flip(good.data, 8 * good.starts[frame] + 32 + script.number(0, reach - 1))
    result, output = _repaired(damaged)
    if any(action.code == "audio.flipped-bit" for action in result.actions):
        return _assert_exact(damaged, good)
    assert result.output_audio.frames == good.audio_frames and _repaired(output)[1] == output
    return result


def _stray_bytes(script):
    good = Good(script, ("cbr", "cbr-crc", "vbr"))
    frame = script.number(3, good.count - 8)
    place = script.number(good.starts[frame] + 40, good.starts[frame + 1] - 8)
    damaged = streams.insert(good.data, place, script.junk(1, 40))
    result, output = _repaired(damaged)
    claims_all = any(action.code == "transfer.stray-bytes" for action in result.actions)
    if output == good.data:
        assert result.lost_seconds == 0
    elif claims_all:
        # Sixteen bits can match by chance, and repair must then not speak of proof.
        assert not any("proves" in action.message for action in result.actions)
        audio = output[good.starts[1] : good.starts[-1]]
        assert streams.crc_arc(audio) == streams.crc_arc(good.audio[len(good.frames[0]) :])
    else:
        assert 1 <= _lost_frames(result) <= 2 + good.borrowers(frame + 1)
    return result


def _holed(script):
    good = Good(script, script.choice((("cbr", "vbr", "cbr-crc", "mpeg2-mono", "mpeg25"), BARE)))
    damaged, wiped = good.with_hole(script, 2, good.count - 6)
    # The frame on either side may go with the hole.
    before, after = ({good.borrowed(edge), good.borrowed(edge + 1)} for edge in (wiped.start - 1, wiped.stop))
    if good.name in BARE and before & after - {0}:
        # With no witness and a reservoir that goes on, nothing tells the hole from inserted zeros.
        return _repaired(damaged)[0]
    lost = len(wiped) + good.borrowers(wiped.stop)
    # The frame before the hole may have lost its end. One wiped header alone can be put back.
    result, output = _assert_loss(damaged, 1 if len(wiped) == 1 else lost, lost + 1)
    _assert_tags(output, good)
    assert not output or result.output_audio.frames == good.audio_frames, "the audio did not keep its length"
    return result


def _skipped(script):
    good = Good(script, ("cbr", "vbr", "cbr-crc", "mpeg2-mono", "mpeg25"))
    first = script.number(3, good.count - 12)
    last = first + script.number(1, 5)
    start, end = (good.starts[number] + script.choice((0, script.number(0, 20))) for number in (first, last))
    damaged = good.data[:start] + good.data[end:]
    result, output = _assert_loss(damaged, last - first, last - first + 2 + good.borrowers(last + 1))
    _assert_tags(output, good)
    return result


def _cut(script):
    good = Good(script)
    kept = script.number(4, good.count - 4)
    end = good.starts[kept] + script.choice((0, script.number(0, 20)))
    back = script.choice((good.back, good.back, bytes(good.starts[-1] - end), _PAGE))
    lost = good.count - kept
    # A frame that is cut may have had all its bits in earlier ones, and what follows may pass for its end.
    result, output = _assert_loss(good.data[:end] + back, lost - 1, lost)
    assert output.startswith(good.front) and (back != good.back or output.endswith(back))
    assert result.output_audio.frames + _lost_frames(result) >= good.audio_frames, (
        "frames are not accounted for"
    )
    return result


def _cut_with_another_witness(script):
    good = Good(script, BARE)
    audio = mp3fix.validate(good.audio).audio
    samples = good.count * _samples_a_frame(audio)
    head = script.choice(
        (
            tags.id3v2(tags.text(b"TLEN", str(1000 * samples // audio.sample_rate))),
            tags.id3v2(tags.itunsmpb(100, 200, samples - 300)),
            streams.wave(good.audio)[: -len(good.audio) - len(good.audio) % 2],
        )
    )
    kept = script.number(4, good.count - 5)
    end = good.starts[kept] - good.starts[0] + script.number(4, 12)
    lost = good.count - kept
    return _assert_loss(head + good.audio[:end], lost, lost)[0]


def _two_copies(script):
    good = Good(script, ("cbr", "vbr", "cbr-crc", "mpeg2-mono", "mpeg25"))
    middle = good.count // 2
    pair = (good.with_hole(script, 1, middle - 4)[0], good.with_hole(script, middle + 4, good.count - 2)[0])
    file, copy = script.choice((pair, pair[::-1]))
    return _assert_exact(file, good, copies=[script.choice(FRONTS) + copy.removeprefix(good.front)])


def _completed_by_a_copy(script):
    good = Good(script, (*WITNESSED, "vbri"))
    end = script.number(good.starts[good.count // 2], good.starts[-2])
    copy = good.data[script.number(0, good.starts[2]) :]
    return _assert_exact(good.data[:end] + good.back, good, copies=[copy])


def _with_overlapping_holes(script):
    good = Good(script, ("cbr", "vbr", "mpeg2-mono", "mpeg25"))
    file, mine = good.with_hole(script, 12, 20)
    copy, theirs = good.with_hole(script, 12, 20)
    result, output = _repaired(file, copies=[copy])
    in_both = len(set(mine) & set(theirs))
    assert in_both <= _lost_frames(result) <= _lost_frames(_repaired(file)[0]), (
        "a copy must not add to the loss"
    )
    assert (output == good.data) == (result.lost_seconds == 0)
    assert result.output_audio.frames == good.audio_frames, "the audio did not keep its length"
    return result


def _outvoted(script):
    """A gain that changes a little leaves a frame sound, so only a checksum or a majority can tell which copy is right."""
    good = Good(script, ("cbr", "vbr", "cbr-bare"))
    gain = 8 * good.starts[script.number(3, good.count - 3)] + _FIRST_GAIN_BIT
    damaged = streams.flip(good.data, gain + script.number(4, 7))
    if good.name in WITNESSED:
        return _assert_exact(damaged, good, copies=[good.data])
    result, output = _repaired(damaged, copies=[good.data])
    assert output == damaged and [finding.code for finding in result.remaining] == ["copy.differs"]
    return _assert_exact(damaged, good, copies=[good.data, good.audio + b"\n"])


def _without_its_start(script):
    good = Good(script)
    damaged = good.front + good.data[script.number(good.starts[0] + 1, good.starts[4]) :]
    return _assert_exact(damaged, good, copies=[good.audio])


def _beside_a_shorter_copy(script):
    good, other = Good(script, ("cbr", "vbr")), Good(script, ("cbr-bare",))
    damaged, _ = good.with_hole(script, good.count - 8, good.count - 1)
    result, output = _repaired(damaged.removesuffix(good.back) + other.audio, copies=[good.data])
    # If both songs have the same frames, none lines the copy up, and the file is left as it is.
    is_left = not output and any(finding.code == "copy.missing" for finding in result.remaining)
    assert is_left or b"".join(other.frames[1:]) in output, "the part that was joined on is gone"
    return result


def _edited(script):
    """Any edits, in any mix, and not only the accidents that repair was written for."""
    song = any_song(script.number)
    return check_repair(song, random_edits(song, script.number))[0]


def _split(script):
    originals = [Good(script).data for _ in range(script.number(2, 3))]
    result = mp3fix.split(b"".join(originals), "parts", dry_run=True, force=True)
    assert [(part.length, part.repaired) for part in result.parts] == [
        (len(data), False) for data in originals
    ]
    assert result.lost_seconds == 0
    return result


def _joined(script):
    names = script.choice((("cbr", "vbr", "cbr-crc"), ("mpeg2-mono", "tiny-vbr")))
    parts = [Good(script, names) for _ in range(2)]
    result, output = _repaired(b"".join(part.data for part in parts))
    assert b"".join(frame for part in parts for frame in part.frames[1:]) in output
    assert (result.ok, result.lost_seconds) == (True, 0)
    assert output.startswith(parts[0].front)
    return result


def _chosen(script):
    good = Good(script)
    damaged = good.with_junk(script)
    assert _repaired(damaged, skip="stream.*")[1] == _repaired(damaged, only="id3v2.*")[1] == damaged
    return _assert_exact(damaged, good, only="stream.*")


def _undone(script):
    good = Good(script)
    damaged = good.with_junk(script)
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, XDG_STATE_HOME=folder):
        path, backups = Path(folder, "a.mp3"), script.choice((None, Path(folder, "old")))
        path.write_bytes(damaged)
        mp3fix.repair(path, in_place=True, backup_dir=backups)
        assert path.read_bytes() == good.data
        assert mp3fix.undo(path, backup_dir=backups).changed and path.read_bytes() == damaged
    return mp3fix.validate(damaged)


def _legacy_text(script):
    good = Good(script)
    charset = script.choice(("cp1251", "utf-8", "koi8-r"))
    rest = good.audio + good.back
    tag = tags.id3v2(tags.frame(b"TIT2", b"\0" + _TITLE.encode(charset)))
    result, output = _repaired(tag + rest, charset=charset)
    assert output.endswith(rest) and mp3fix.inspect(output).metadata["title"] == _TITLE
    return result


def _sanitized(script):
    good = Good(script)
    outputs = [io.BytesIO(), io.BytesIO()]
    sanitize_here(good.data, outputs[0])
    result = sanitize_here(script.choice(_ENCODINGS)(good.with_junk(script)), outputs[1])
    assert outputs[0].getvalue() == outputs[1].getvalue()
    assert (result.lost_seconds, result.output_audio.frames) == (0, good.audio_frames)
    return result


STORIES = (
    _encoded,
    _encoded_twice,
    _repeated,
    _broadcast,
    _with_junk,
    _flipped_header,
    _stray_bytes,
    _holed,
    _skipped,
    _cut,
    _cut_with_another_witness,
    _two_copies,
    _completed_by_a_copy,
    _with_overlapping_holes,
    _outvoted,
    _without_its_start,
    _beside_a_shorter_copy,
    _split,
    _joined,
    _chosen,
    _undone,
    _legacy_text,
    _sanitized,
    _flipped_bit,
    *[_edited] * 8,
)


def truth(data):
    script = Script(data)
    result = script.choice(STORIES)(script)
    return zlib.crc32(ascii(result.to_dict()).encode())
