"""Flipped bits in whole songs: how many are undone, whether any is made worse, and what is wrongly "restored"."""

import io
import random
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import accumulate, pairwise

import mp3fix
from bench.music import SONG_SECONDS, excerpt
from bench.tools import row
from corpus.streams import flip, frames, put, with_volume_changed
from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import word
from tests.hearing import frame_by_frame

FLIPS = 1200
TRIALS = 1000
ENCODERS = (
    "lame --quiet -b 128 {wav} {out}",
    "lame --quiet -V 2 {wav} {out}",
    "lame --quiet -b 320 {wav} {out}",
    "lame --quiet -V 6 -m m --resample 22.05 {wav} {out}",
    "ffmpeg -v error -y -i {wav} -id3v2_version 0 -b:a 192k -f mp3 {out}",
    "ffmpeg -v error -y -i {wav} -id3v2_version 0 -q:a 4 -f mp3 {out}",
)
# The frames that are decoded on either side of the damage. The first of them only fill the reservoir.
_REACH = 24
_BLOCK = 1152
# An error is audible if in some block it comes within 10 dB of the music.
_AUDIBLE = 0.1
# An error has grown if it is 1 dB larger, and more than the rounding to 16 bits would be.
_WORSE = 10**0.1
_ROUNDING = _BLOCK * 2.0**-32


@cache
def _song(number):
    """Its bytes, and where each frame starts. The first is the Xing frame."""
    data = excerpt(20 + number, 0, SONG_SECONDS, ENCODERS[number])
    return data, [0, *accumulate(map(len, frames(data)))]


def _any_frame(starts, chance):
    return chance.randrange(2 * _REACH, len(starts) - 2 * _REACH)


def _any_bit(data, starts, frame, chance):
    """Half of them are in the side information."""
    payload = side_info.main_data_offset(word(data, starts[frame]))
    first, last = (4, payload) if chance.random() < 0.5 else (payload, starts[frame + 1] - starts[frame])
    return chance.randrange(8 * (starts[frame] + first), 8 * (starts[frame] + last))


def _repaired(data):
    output = io.BytesIO()
    result = mp3fix.repair(data, output)
    return result, output.getvalue() or data


def _around(data, starts, frame):
    """Counted from the end, since a repair may put a tag in front."""
    shift = len(data) - starts[-1]
    edges = pairwise(starts[frame - _REACH : frame + _REACH])
    return frame_by_frame(data[start + shift : end + shift] for start, end in edges)


def _block_energies(samples):
    usable = samples.shape[1] // _BLOCK * _BLOCK
    return (samples[:, :usable].astype(float) ** 2).sum(axis=0).reshape(-1, _BLOCK).sum(axis=1)


def _errors(original, data, starts, frame):
    """The energy of the error and of the music, by block."""
    right, heard = _around(original, starts, frame), _around(data, starts, frame)
    return _block_energies(heard - right), _block_energies(right)


def _without_xing(data, starts):
    return data[starts[1] :], [start - starts[1] for start in starts[1:]]


def _one_flip(seed, has_crc):
    chance = random.Random(seed)
    original, starts = _song(seed % len(ENCODERS))
    if not has_crc:
        original, starts = _without_xing(original, starts)
    frame = _any_frame(starts, chance)
    data = flip(original, _any_bit(original, starts, frame, chance))
    start = time.process_time()
    _, output = _repaired(data)
    seconds = time.process_time() - start
    before, music = _errors(original, data, starts, frame)
    after, _ = _errors(original, output, starts, frame)
    is_audible = bool((before > _AUDIBLE * music + _ROUNDING).any())
    counts = Counter(all=1, audible=is_audible, undone=output == original)
    counts.update(audible_undone=is_audible and output == original)
    counts.update(worse=bool(after.sum() > _WORSE * before.sum() + _ROUNDING))
    counts.update(better=bool(before.sum() > _WORSE * after.sum() + _ROUNDING) and output != original)
    return counts, seconds


def _share(part, whole):
    return f"{part} ({100 * part / whole:.1f}%)"


def flips():
    for number in range(len(ENCODERS)):
        _song(number)
    row(
        f"{FLIPS} flips",
        "Audible",
        "Audible and undone",
        "Undone in all",
        "Not undone, but less error",
        "More error",
        "Longest repair",
    )
    row(*["---"] * 7)
    with ProcessPoolExecutor() as pool:
        for name, has_crc in (("With a music CRC", True), ("Without a Xing frame", False)):
            results = list(pool.map(_one_flip, range(FLIPS), [has_crc] * FLIPS, chunksize=20))
            counts = sum((counts for counts, _ in results), Counter())
            row(
                name,
                counts["audible"],
                _share(counts["audible_undone"], counts["audible"]),
                counts["undone"],
                counts["better"],
                _share(counts["worse"], FLIPS),
                f"{max(seconds for _, seconds in results):.2f} s",
            )


def _burst(data, starts, chance):
    frame = _any_frame(starts, chance)
    size = min(chance.choice([2, 4, 16, 64]), starts[frame + 1] - starts[frame] - 4)
    return put(data, chance.randint(starts[frame] + 4, starts[frame + 1] - size), chance.randbytes(size))


def _flips(data, starts, chance, count, reach):
    first = _any_frame(starts, chance)
    for _ in range(count):
        frame = first + chance.randint(0, reach) if reach else _any_frame(starts, chance)
        data = flip(data, _any_bit(data, starts, frame, chance))
    return data


def _gain_edit(data, starts, chance):
    """As an editor leaves it that writes no tag: a whole song, or a passage of it, by a few steps."""
    steps = chance.choice([-8, -4, -3, -2, -1, 1, 2, 3, 4])
    first = chance.choice([1, _any_frame(starts, chance)])
    last = min(len(starts) - 1, first + chance.choice([1, 40, 400, len(starts)]))
    pieces = (data[starts[frame] : starts[frame + 1]] for frame in range(first, last))
    return put(data, starts[first], b"".join(with_volume_changed(one, steps) for one in pieces))


OTHER_DAMAGE = {
    "A burst of 2 to 64 random bytes": _burst,
    "Two bursts": lambda data, starts, chance: _burst(_burst(data, starts, chance), starts, chance),
    "Two flips anywhere": lambda *rest: _flips(*rest, 2, 0),
    "Two flips within two frames": lambda *rest: _flips(*rest, 2, 1),
    "Three flips anywhere": lambda *rest: _flips(*rest, 3, 0),
    "A gain edit": _gain_edit,
}


def _other_damage(name, seed):
    original, starts = _song(seed % len(ENCODERS))
    data = OTHER_DAMAGE[name](original, starts, random.Random(f"{name} {seed}"))
    if not any(finding.code == "audio.flipped-bit" for finding in mp3fix.validate(data).findings):
        return "left"
    return "right" if _repaired(data)[1] == original else "wrong"


def false_flips():
    row(f"Damage, {TRIALS} songs each", "Restored to the original", "Wrongly restored")
    row(*["---"] * 3)
    with ProcessPoolExecutor() as pool:
        for name in OTHER_DAMAGE:
            counts = Counter(pool.map(_other_damage, [name] * TRIALS, range(TRIALS), chunksize=20))
            row(name, counts["right"], _share(counts["wrong"], TRIALS))
