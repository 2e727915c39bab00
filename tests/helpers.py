"""Independent readers, and short ways to call mp3fix."""

import io
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import mp3fix
from tests.produced import note_codes_in

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT.parent / "shared" / "samples"
COMMAND = [sys.executable, "-P", "-m", "mp3fix"]
# The command must run the same build as the tests do.
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(mp3fix.__file__).parent.parent), "COLUMNS": "120"}

needs_samples = pytest.mark.skipif(
    not SAMPLES.is_dir(), reason="the public sample files are not in ../shared/samples"
)
posix_only = pytest.mark.skipif(
    os.name == "nt", reason="it takes signals, links or permissions that Windows lacks"
)


def needs(*programs):
    missing = [program for program in programs if shutil.which(program) is None]
    return pytest.mark.skipif(bool(missing), reason=f"{' and '.join(missing)} not installed")


def opened_by_ffmpeg(data, kind):
    """Older versions of PyAV must be told to accept tags that are not UTF-8. The newest have no such option."""
    import av

    try:
        return av.open(io.BytesIO(data), format=kind, metadata_errors="replace")
    except TypeError:
        return av.open(io.BytesIO(data), format=kind)


def decode(data):
    """Samples by channel, with gapless trimming, as FFmpeg's libraries give them."""
    # Imported here, since they are slow to load and most tests do without them.
    import av
    import numpy as np

    with opened_by_ffmpeg(data, "mp3") as container:
        stream = container.streams.audio[0]
        name = stream.codec_context.name
        if name.endswith("float"):
            return np.concatenate([frame.to_ndarray() for frame in container.decode(stream)], axis=1)
        # The integer decoders carry their rounding errors forward for ever.
        decoder = av.CodecContext.create(name + "float", "r")
        return np.concatenate(
            [frame.to_ndarray() for packet in container.demux(stream) for frame in decoder.decode(packet)],
            axis=1,
        )


def decoded_frames(data):
    """The samples of each frame that FFmpeg's libraries can decode, as bytes, with no trimming."""
    import av

    with opened_by_ffmpeg(data, "mp3") as container:
        stream = container.streams.audio[0]
        decoder = av.CodecContext.create(stream.codec_context.name.removesuffix("float") + "float", "r")
        frames = []
        for packet in container.demux(stream):
            with suppress(av.InvalidDataError):
                frames += decoder.decode(av.Packet(bytes(packet))) if packet.size else []
        return [frame.to_ndarray().tobytes() for frame in frames]


def codes(findings):
    return {finding.code for finding in findings if finding.severity != "info"}


def repaired(data, **options):
    output = io.BytesIO()
    return mp3fix.repair(data, output, **options), output.getvalue()


def repaired_without_note(data, **options):
    """For comparing bytes where audio is lost."""
    return repaired(data, skip="stream.earlier-loss", **options)


# Sanitize refuses an altered file, unless a policy says that the signs of that do not matter.
ADMITS_ALTERED = mp3fix.Policy(severity={"lame.music-crc": "warning", "audio.inexact-end": "warning"})


def sanitized(data, **options):
    output = io.BytesIO()
    return mp3fix.sanitize(data, output, **options), output.getvalue()


def run(*arguments, stdin=b"", **options):
    options.setdefault("env", ENVIRONMENT)
    done = subprocess.run(
        [*COMMAND, *map(os.fspath, arguments)], input=stdin, capture_output=True, timeout=120, **options
    )
    note_codes_in(done.stdout + done.stderr)
    return done


def files_in(folder):
    """Without the gate's own folder, and an accept folder's memory."""
    return sorted(
        path.relative_to(folder).as_posix()
        for path in folder.rglob("*")
        if path.is_file() and {".mp3fix", ".mp3fix-treatment.json"}.isdisjoint(path.parts)
    )
