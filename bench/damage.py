"""How much damage is found, and how often it is miscorrected."""

import io
import random
import re
import subprocess
from collections import Counter
from itertools import accumulate

import mp3fix
from bench.tools import DATA, encoded, row
from corpus.streams import flip, frames, insert, put

FILES = 200
TRIALS = 20_000
DAMAGE = {
    "1 bit": lambda data, at, chance: flip(data, 8 * at + chance.randrange(8)),
    "16 random bytes": lambda data, at, chance: put(data, at, chance.randbytes(16)),
    "128 random bytes": lambda data, at, chance: put(data, at, chance.randbytes(128)),
    "128 zero bytes": lambda data, at, chance: put(data, at, bytes(128)),
}
PEERS = {
    "mpg123": "mpg123 -t {}",
    "ffmpeg": "ffmpeg -v error -err_detect crccheck+bitstream+buffer+explode+careful+compliant+aggressive -i {} -f null -",
}


def complains(command, path):
    done = subprocess.run(
        [word.format(path) for word in command.split()], capture_output=True, text=True, errors="replace"
    )
    return done.returncode != 0 or any(
        word in done.stderr.lower() for word in ("error", "note:", "warning", "[mp3")
    )


def detection():
    original = encoded("-t -b 128", 4)
    lengths = list(map(len, frames(original)))
    path = DATA / "damaged.mp3"
    path.write_bytes(original)
    if any(complains(command, path) for command in PEERS.values()) or not mp3fix.validate(path).ok:
        raise RuntimeError("a tool faults the undamaged file, so its count would mean nothing")
    row(f"Damage, {FILES} files each", "mp3fix", *PEERS)
    row(*["---"] * 4)
    for name, damage in DAMAGE.items():
        chance, found = random.Random(name), Counter()
        for _ in range(FILES):
            frame = chance.randrange(5, len(lengths) - 5)
            path.write_bytes(
                damage(original, sum(lengths[:frame]) + chance.randrange(36, lengths[frame] - 128), chance)
            )
            found["mp3fix"] += not mp3fix.validate(path).ok
            found.update(peer for peer, command in PEERS.items() if complains(command, path))
        row(name, *(found[tool] for tool in ("mp3fix", *PEERS)))


def miscorrection():
    """A miscorrection is a frame that was "corrected" to other bytes than it had."""
    row(
        f"Damage to side information, {TRIALS} files each",
        "Wrongly corrected, no music CRC",
        "With a music CRC",
    )
    row(*["---"] * 3)
    for name, count in (("2 bits", 2), ("3 bits", 3), ("5 bits", 5), ("4 random bytes", 0)):
        wrong = []
        for options in ("-t -p -b 128", "-p -b 128"):
            original, chance = encoded(options, 0.7), random.Random(name)
            lengths = list(map(len, frames(original)))
            wrong.append(0)
            for _ in range(TRIALS):
                start = sum(lengths[: chance.randrange(4, len(lengths) - 4)]) + 6
                data = original if count else put(original, start + chance.randrange(29), chance.randbytes(4))
                for bit in chance.sample(range(256), count):
                    data = flip(data, 8 * start + bit)
                if any(
                    finding.code in ("frame.crc", "header.damaged") and finding.length <= 4
                    for finding in mp3fix.validate(data).findings
                ):
                    output = io.BytesIO()
                    mp3fix.repair(data, output)
                    wrong[-1] += output.getvalue() != original
        row(name, *(f"{number} ({number / TRIALS:.2%})" for number in wrong))


def _stray(data, chance):
    return insert(data, chance.randrange(1000, len(data) - 1000), chance.randbytes(chance.randint(1, 40)))


def _junk_between_frames(data, chance):
    starts = list(accumulate(map(len, frames(data))))
    return insert(data, chance.choice(starts[2:-2]), chance.randbytes(chance.randint(1, 40)))


def _flipped(data, chance):
    return flip(data, chance.randrange(8000, 8 * len(data)))


def _stray_and_overwritten(data, chance):
    at = chance.randrange(1000, len(data) - 1000)
    return data[:at] + chance.randbytes(20) + data[at + 1 :]


# No cut gives the original back after any but the first.
GUESSED_AT = {
    "Stray bytes in a frame": _stray,
    "Stray bytes, and a flipped bit elsewhere": lambda data, chance: _stray(_flipped(data, chance), chance),
    "Stray bytes in place of one of the frame's own": _stray_and_overwritten,
    "Junk between frames, and a flipped bit": lambda data, chance: _flipped(
        _junk_between_frames(data, chance), chance
    ),
}


def restoration():
    """A restoration is wrong if it was accepted under the music CRC and is not the original."""
    original, trials = encoded("-b 128", 0.7), TRIALS // 10
    row(f"Damage, {trials} files each", "Restored", "Wrong", "Wrong, though reported as proven")
    row(*["---"] * 4)
    for name, damage in GUESSED_AT.items():
        chance, counts = random.Random(name), Counter()
        for _ in range(trials):
            output = io.BytesIO()
            actions = mp3fix.repair(damage(original, chance), output).actions
            said = " ".join(action.message for action in actions if action.code.startswith("transfer."))
            is_wrong = "music CRC" in said and output.getvalue() != original
            counts.update(
                right=output.getvalue() == original, wrong=is_wrong, exact=is_wrong and "proves" in said
            )
        row(name, *(counts[key] for key in ("right", "wrong", "exact")))


def sectors():
    """4 KiB clusters of another file, over part of one."""
    row(
        f"Encoding of the file; of the other file; {FILES} times",
        "Reported as `stream.foreign-frames`",
        "Length restored by the printed `--mute`",
        "Loss reported",
    )
    row(*["---"] * 4)
    for own, other in (
        ("-b 128", "-b 192"),
        ("-b 128", "-b 128 -m s"),
        ("-V 2", "-b 128"),
        ("-V 2", "-V 4"),
        ("-t -b 128", "-b 192"),
    ):
        original, stranger = encoded(own, 10), encoded(other, 12)
        chance, counts, length = random.Random(own + other), Counter(), mp3fix.validate(original).audio.frames
        for _ in range(FILES):
            size = 4096 * chance.randint(1, 4)
            start, source = (
                4096 * chance.randrange(1, (len(data) - size) // 4096 - 1) for data in (original, stranger)
            )
            damaged = put(original, start, stranger[source : source + size])
            result = mp3fix.repair(damaged)
            counts["loss"] += result.lost_seconds > 0
            if passages := re.findall(r"--mute (\S+)", " ".join(one.message for one in result.findings)):
                counts["named"] += 1
                muted = mp3fix.repair(damaged, mute=passages).output_audio
                counts["length"] += muted is not None and abs(muted.frames - length) <= 1
        row(f"`lame {own}`; `{other}`", *(counts[key] for key in ("named", "length", "loss")))
