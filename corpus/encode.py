"""Makes corpus/bases with real encoders: `python -m corpus.encode` (needs lame, twolame, ffmpeg and Pillow)."""

import math
import random
import struct
import subprocess
import tempfile
import wave
from pathlib import Path

BASES = Path(__file__).parent / "bases"

FFMPEG = "ffmpeg -v error -y -i {wav} -fflags +bitexact -id3v2_version 0"
# By name: sample rate, channels, seconds, command.
ENCODINGS = {
    "cbr": (44100, 2, 1.0, "lame --quiet --resample 44.1 -b 64 {wav} {out}"),
    "cbr-bare": (44100, 2, 1.0, "lame --quiet --resample 44.1 -t -b 64 {wav} {out}"),
    "cbr-crc": (44100, 2, 0.6, "lame --quiet -p -b 128 {wav} {out}"),
    "vbr": (44100, 2, 1.0, "lame --quiet -V 6 {wav} {out}"),
    "vbr-crc": (48000, 2, 0.6, "lame --quiet -p -V 4 {wav} {out}"),
    "mpeg2-mono": (24000, 1, 1.2, "lame --quiet --resample 24 -V 5 {wav} {out}"),
    "mpeg25": (8000, 2, 2.5, "lame --quiet --resample 8 -b 24 {wav} {out}"),
    "free": (44100, 2, 0.6, "lame --quiet --resample 44.1 --freeformat -b 90 {wav} {out}"),
    "ffmpeg": (22050, 1, 1.2, FFMPEG + " -q:a 5 -f mp3 {out}"),
    "shine": (44100, 2, 0.8, FFMPEG + " -c:a libshine -b:a 64k -write_xing 0 -f mp3 {out}"),
    "layer2": (44100, 2, 0.8, "twolame --quiet -m s -b 96 {wav} {out}"),
    "layer2-crc": (48000, 2, 0.6, "twolame --quiet -p -m j -b 96 {wav} {out}"),
    "layer2-lsf": (24000, 2, 1.2, "twolame --quiet -m s -b 32 {wav} {out}"),
}
# A few dozen bytes a frame, so that a fuzzer gets through a whole stream quickly.
TINY_ENCODINGS = {
    "tiny-vbr": (24000, 1, 0.45, "lame --quiet --resample 24 -V 9.9 --lowpass 3 {wav} {out}"),
    "tiny-vbr-crc": (22050, 2, 0.45, "lame --quiet --resample 22.05 -p -V 9.9 --lowpass 2 -B 48 {wav} {out}"),
    "tiny-mpeg1": (48000, 2, 0.25, "lame --quiet --resample 48 -V 9.9 --lowpass 2 -B 56 {wav} {out}"),
    "tiny-cbr": (24000, 1, 0.2, "lame --quiet --resample 24 -b 64 {wav} {out}"),
    "tiny-bare": (22050, 1, 0.5, "lame --quiet --resample 22.05 -t -b 16 {wav} {out}"),
    "tiny-mpeg25": (12000, 1, 0.8, "lame --quiet --resample 12 -t -p -b 8 {wav} {out}"),
    "tiny-free": (22050, 1, 0.4, "lame --quiet --resample 22.05 -t --freeformat -b 18 {wav} {out}"),
    "tiny-ffmpeg": (24000, 1, 0.4, FFMPEG + " -b:a 16k -f mp3 {out}"),
    "tiny-shine": (48000, 1, 0.3, FFMPEG + " -c:a libshine -b:a 32k -write_xing 0 -f mp3 {out}"),
    "tiny-layer2": (24000, 1, 0.8, "twolame --quiet -m m -b 8 {wav} {out}"),
    "tiny-layer2-crc": (48000, 1, 0.25, "twolame --quiet -p -m m -b 32 {wav} {out}"),
}
# Hundreds of frames, since habits, witnesses and the look near a break work differently in a long stream.
LONG_ENCODINGS = {
    "long-bare": (22050, 1, 8, "lame --quiet --resample 22.05 -t -b 24 {wav} {out}"),
    "long-vbr": (44100, 2, 5, "lame --quiet -V 9 --resample 44.1 {wav} {out}"),
    "long-ffmpeg": (44100, 1, 6, FFMPEG + " -b:a 48k -f mp3 {out}"),
    "long-shine": (48000, 1, 5, FFMPEG + " -c:a libshine -b:a 32k -write_xing 0 -f mp3 {out}"),
    "long-cbr": (44100, 2, 6, "lame --quiet --resample 44.1 -b 64 {wav} {out}"),
    "long-48k": (48000, 2, 6, "lame --quiet --resample 48 -t -b 64 {wav} {out}"),
    "long-crc": (32000, 1, 8, "lame --quiet --resample 32 -t -p -V 7 {wav} {out}"),
    "long-layer2": (44100, 1, 6, "twolame --quiet -m m -b 56 {wav} {out}"),
}


def write_wav(path, rate, channels, seconds, seed=1):
    """Plucked notes over noise: enough attacks for short blocks, and enough variety for VBR."""
    noise = random.Random(seed)
    samples = []
    for index in range(int(rate * seconds)):
        time = index / rate
        note = math.sin(2 * math.pi * (220 + 110 * (int(time * 5) % 7)) * time) * math.exp(-18 * (time % 0.2))
        hiss = 0.12 * (1.1 + math.sin(7 * time)) ** 2 / 4
        samples += (
            int(12000 * (note * (1 - 0.4 * side) + hiss * noise.uniform(-1, 1))) for side in range(channels)
        )
    with wave.open(str(path), "wb") as file:
        file.setparams((channels, 2, rate, 0, "NONE", ""))
        file.writeframes(struct.pack(f"<{len(samples)}h", *samples))


def encode(command, wav, out):
    subprocess.run(
        [word.format(wav=wav, out=out) for word in command.split()], check=True, capture_output=True
    )
    return Path(out).read_bytes()


def main():
    from PIL import Image

    with tempfile.TemporaryDirectory() as folder:
        for name, (rate, channels, seconds, command) in (ENCODINGS | TINY_ENCODINGS | LONG_ENCODINGS).items():
            write_wav(Path(folder, "in.wav"), rate, channels, seconds)
            encode(command, Path(folder, "in.wav"), BASES / f"{name}.bin")
    image = Image.frombytes("RGB", (16, 16), random.Random(2).randbytes(16 * 16 * 3))
    # At this quality the scan holds FF 00, which tells the readings of an unsynchronised tag apart.
    image.save(BASES / "cover.jpg", quality=100, optimize=True)
    image.resize((6, 6)).save(BASES / "cover.png")


if __name__ == "__main__":
    main()
