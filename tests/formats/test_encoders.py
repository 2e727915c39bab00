"""Fresh output of real encoders is never faulted, and never touched."""

import pytest

import mp3fix
from corpus.encode import encode, write_wav
from tests.helpers import codes, needs, repaired

pytestmark = [needs("lame", "twolame", "ffmpeg"), pytest.mark.slow]

FFMPEG = "ffmpeg -v error -y -i {wav} "


def commands(rate):
    for options in (
        "-b 32",
        "-b 64 -p",
        "-V 2",
        "-V 8 -p",
        "--abr 48",
        "-t -b 56 -m d",
        "--freeformat -b 100 --tt Title",
    ):
        yield f"lame --quiet --resample {rate / 1000} {options} {{wav}} {{out}}"
    yield FFMPEG + "-c:a libmp3lame -q:a 4 -f mp3 {out}"
    yield FFMPEG + "-c:a libmp3lame -b:a 32k -write_id3v1 1 -metadata title=Title -f mp3 {out}"
    if rate >= 16000:
        yield FFMPEG + "-c:a mp2 -b:a 96k -f mp2 {out}"
        yield from (
            f"twolame --quiet {options} {{wav}} {{out}}" for options in ("-b 64", "-p -m a -b 96", "-v")
        )
    if rate >= 32000:
        yield FFMPEG + "-c:a libshine -b:a 128k -f mp3 {out}"


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("rate", [8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000])
def test_fresh_output_is_clean_and_left_alone(tmp_path, rate, channels):
    write_wav(tmp_path / "in.wav", rate, channels, 1.5)
    for command in commands(rate):
        data = encode(command, tmp_path / "in.wav", tmp_path / "out")
        result, output = repaired(data, strict=True)
        assert (codes(result.findings), result.ok, result.audio.sample_rate) == (set(), True, rate), command
        assert output == data, command
        if data.find(b"LAME3", 0, 400) > 0 and " -t " not in command and command.startswith("lame"):
            assert mp3fix.validate(data).audio.duration == pytest.approx(1.5, abs=0.001), command
