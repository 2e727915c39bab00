"""A target that knows the truth: its input is a script that builds a good file and then damages it."""

import io
import os
import tempfile
import zlib
from functools import cache
from itertools import accumulate
from pathlib import Path
from unittest import mock

import mp3fix
from corpus import accidents, streams, tags

# Each has a music CRC, so nothing that happens to its audio can go unseen.
_WITNESSED = ("cbr", "vbr", "cbr-crc", "mpeg2-mono", "mpeg25")
_TITLE = "\u041a\u0438\u043d\u043e"
_FRONTS = (
    b"",
    tags.id3v2(tags.text(b"TIT2", "Title") + tags.text(b"TPE1", "Artist")),
    tags.id3v2(tags.usual_frames(4), 4),
)
_BACKS = (b"", tags.id3v1(), tags.ape(), tags.ape() + tags.id3v1())
# The frame before a hole, and those after it that borrow from it, at the lowest bitrate here.
_MOST_FRAMES_BESIDE = 12


class Script:
    """Takes its choices from the input, and zeros once that is used up."""

    def __init__(self, data):
        self._data = io.BytesIO(data)

    def number(self, least, most):
        return least + int.from_bytes(self._data.read(2), "little") % (most - least + 1)

    def choice(self, options):
        return options[self.number(0, len(options) - 1)]


@cache
def _starts(name):
    return [0, *accumulate(map(len, streams.frames(streams.base(name))))]


class Good:
    def __init__(self, script):
        self.name, self.front, self.back = (
            script.choice(_WITNESSED),
            script.choice(_FRONTS),
            script.choice(_BACKS),
        )
        self.data = self.front + streams.base(self.name) + self.back
        # Of the VBR frame, each audio frame, and the end of the last.
        self.starts = [len(self.front) + start for start in _starts(self.name)]

    def with_junk(self, script):
        junk = b"\1" + streams.noise(script.number(0, 300), script.number(0, 999)).replace(b"\xff", b"\2")
        return streams.insert(self.data, script.choice(self.starts[1:]), junk)

    def with_hole(self, script, first, last):
        """Zeros from inside one frame to past the side information of a later one. Also how many frames they touch."""
        start = script.number(first, last - 1)
        end = script.number(start + 1, min(last, start + 5))
        begin, stop = self.starts[start + 1] - script.number(0, 20), self.starts[end] + script.number(24, 40)
        return streams.put(self.data, begin, bytes(stop - begin)), end - start


def _repaired(data, **options):
    output = io.BytesIO()
    return mp3fix.repair(data, output, **options), output.getvalue()


def _assert_exact(damaged, good, **options):
    result, output = _repaired(damaged, **options)
    assert output == good.data, [action.message for action in result.actions] or result.remaining
    assert (result.ok, result.lost_seconds) == (True, 0)
    return result


def _assert_loss(damaged, good, least_frames, most_frames):
    result, output = _repaired(damaged)
    audio = result.audio
    frames = round(result.lost_seconds * audio.sample_rate / (1152 if audio.version == "1" else 576))
    assert least_frames <= frames <= most_frames, (least_frames, frames, most_frames)
    assert not any("proves" in action.message for action in result.actions)
    assert output.startswith(good.front) and output.endswith(good.back), "a tag was changed"
    return result


def _encoded(script, good):
    return _assert_exact(script.choice(list(accidents.ENCODINGS.values()))[1](good.data), good)


def _repeated(script, good):
    stopped = script.number(good.starts[3], good.starts[-2])
    again = script.choice((0, script.number(good.starts[1], stopped - 64)))
    # A fill that comes twice is only a longer fill.
    is_varied = len(set(good.data[again:stopped])) >= 6
    return _assert_exact(accidents.resumed(good.data, stopped, again if is_varied else 0), good)


def _holed(script, good):
    damaged, frames = good.with_hole(script, 2, len(good.starts) - 5)
    result = _assert_loss(damaged, good, frames, frames + _MOST_FRAMES_BESIDE)
    assert result.output_audio.frames == len(good.starts) - 2, "the audio did not keep its length"
    return result


def _cut(script, good):
    kept = script.number(4, len(good.starts) - 5)
    damaged = good.data[: good.starts[kept] + script.choice((0, script.number(0, 20)))] + good.back
    lost = len(good.starts) - 1 - kept
    return _assert_loss(damaged, good, lost - 1, lost)


def _two_copies(script, good):
    middle = len(good.starts) // 2
    pair = (
        good.with_hole(script, 1, middle - 4)[0],
        good.with_hole(script, middle + 4, len(good.starts) - 3)[0],
    )
    file, copy = script.choice((pair, pair[::-1]))
    return _assert_exact(file, good, copies=[script.choice(_FRONTS) + copy.removeprefix(good.front)])


def _joined(script, good):
    originals = [good.data, *(Good(script).data for _ in range(script.number(1, 2)))]
    result = mp3fix.split(b"".join(originals), "parts", dry_run=True, force=True)
    assert [(part.length, part.repaired) for part in result.parts] == [
        (len(data), False) for data in originals
    ]
    return result


def _chosen(script, good):
    damaged = good.with_junk(script)
    assert _repaired(damaged, skip="stream.*")[1] == _repaired(damaged, only="id3v2.*")[1] == damaged
    return _assert_exact(damaged, good, only="stream.*")


def _undone(script, good):
    damaged = good.with_junk(script)
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, XDG_STATE_HOME=folder):
        path, backups = Path(folder, "a.mp3"), script.choice((None, Path(folder, "old")))
        path.write_bytes(damaged)
        mp3fix.repair(path, in_place=True, backup_dir=backups)
        assert path.read_bytes() == good.data
        assert mp3fix.undo(path, backup_dir=backups).changed and path.read_bytes() == damaged
    return mp3fix.validate(damaged)


def _legacy_text(script, good):
    charset = script.choice(("cp1251", "utf-8", "koi8-r"))
    audio = good.data.removeprefix(good.front)
    result, output = _repaired(
        tags.id3v2(tags.frame(b"TIT2", b"\0" + _TITLE.encode(charset))) + audio, charset=charset
    )
    assert output.endswith(audio) and mp3fix.inspect(output).metadata["title"] == _TITLE
    return result


STORIES = (_encoded, _repeated, _holed, _cut, _two_copies, _joined, _chosen, _undone, _legacy_text)


def truth(data):
    script = Script(data)
    story = script.choice(STORIES)
    return zlib.crc32(ascii(story(script, Good(script)).to_dict()).encode())
