"""Whole-file targets. Each asserts the product's promises, and returns what both builds must agree on."""

import io
import json
import unicodedata
import zlib
from contextlib import closing

import mp3fix
from corpus import streams
from fuzz.kept import check_kept, granules_of, known_rows
from fuzz.seeds import tiny_streams
from mp3fix.diagnose.diagnosis import Terms
from mp3fix.diagnose.examine import examine
from mp3fix.io.source import BytesSource
from mp3fix.operations.inspecting import inspection_of
from mp3fix.output.inspection import inspection_text
from mp3fix.output.summary import Command, Summary
from mp3fix.output.writers import TextWriter
from mp3fix.rules.codes import SEVERITIES
from mp3fix.rules.findings import report_on

FEWEST_FRAMES_TO_REPAIR = 32

# Low enough for a small input to reach them.
TIGHT = mp3fix.Limits(
    tag_size=900,
    inflated_size=700,
    tag_frames=6,
    tags=3,
    chapter_depth=1,
    breaks=4,
    findings=5,
    file_size=9000,
)


# The first two have offsets in the input. The evidence for another MP3's frames goes with the junk beside them.
_NOT_OF_THE_OUTPUT = ("copy.", "repair.", "stream.foreign-frames", "audio.crack")
_AREAS = ("stream.*", "stream.junk", "id3v2.*", "id3v1.*", "xing.*", "header.*", "audio.*", "transfer.*")


def _choice(data):
    """Options come from a hash, which leaves every input a plain file that the command line can take."""
    return zlib.crc32(data)


def _check_report(report, size):
    position = 0
    for span in report.spans:
        assert span.offset == position and span.length > 0, report.spans
        position += span.length
    assert position == size, "the spans do not cover the input"
    for finding in report.findings:
        assert 0 <= finding.offset <= finding.offset + finding.length <= size, finding
        assert finding.count >= 1 and finding.message
    assert report.audio is not None or not report.ok
    json.dumps(report.to_dict(), allow_nan=False)


def _check_text(text):
    """No control, change of direction or lone surrogate reaches a terminal. Joiners are part of some scripts."""
    for letter in set(text) - set("\n\u200c\u200d"):
        assert unicodedata.category(letter) not in ("Cc", "Cf", "Cs", "Zl", "Zp"), ascii(letter)


def _check_printed(result):
    stream = io.StringIO()
    TextWriter(stream, Summary(Command.REPAIR), SEVERITIES, chatty=True).write(result)
    _check_text(stream.getvalue())


def validate(data):
    choice = _choice(data)
    limits = TIGHT if choice & 14 == 0 else mp3fix.Limits()
    policy = mp3fix.Policy(deep=bool(choice & 1), shallow=choice & 0x41 == 0, limits=limits)
    report = mp3fix.validate(data, policy=policy)
    _check_report(report, len(data))
    if choice & 0x30 == 0:
        window_size = 1 + (choice >> 8) % (len(data) + 1)
        terms = Terms(limits, trusts_lame=not policy.deep)
        with closing(examine(BytesSource(data), terms, not policy.shallow, window_size)) as diagnosis:
            assert report_on(diagnosis, policy, None) == report, "the report depends on the read window"
            inspection = inspection_of(diagnosis, report).to_dict()
        _check_text("\n".join(inspection_text(inspection | {"path": "-"})))
    return report.to_dict()


def lengthened(data):
    """The input with its longest row of known frames made long enough that no failure of verification is excused.

    Short inputs are what a fuzzer mutates well. Frames are put in among the row, so all that is odd stays as it is.
    """
    rows = list(known_rows(data))
    if not rows or _choice(data) % 8 == 7:
        return data
    position, audio, frames, start, end = max(rows, key=lambda row: row[4] - row[3])
    if sum(start <= frame.start < end for frame in frames) >= FEWEST_FRAMES_TO_REPAIR:
        return data
    # The stream goes on to its end, comes whole as often as it takes, and starts again up to where it left off.
    middle = next(frame.start for frame in frames if frame.end > (start + end) // 2)
    loop = audio[middle : frames[-1].end] + audio[frames[0].start : middle]
    return streams.insert(data, position + middle - start, loop * -(-FEWEST_FRAMES_TO_REPAIR // len(frames)))


def _check_verified(result):
    """The one failure that is allowed: on a mangled file of a few frames, repair may give up and write nothing."""
    audios = [result.audio, *(part.audio for part in getattr(result, "parts", ()))]
    is_tiny = any(audio is None or audio.frames < FEWEST_FRAMES_TO_REPAIR for audio in audios)
    for finding in result.remaining:
        assert finding.code != "repair.unverified" or is_tiny, finding.message


def _write(function, data, **options):
    output = io.BytesIO()
    result = function(data, output, **options)
    _check_verified(result)
    assert bool(output.getvalue()) == (result.output_audio is not None)
    assert result.changed == bool(result.actions), "a change was not reported"
    return result, output.getvalue()


def repair_options(data):
    choice = _choice(data)
    options = {"conceal": False} if choice & 7 == 0 else {}
    if choice & 0x70 == 0:
        options["unsync"] = ("apply", "remove")[choice >> 7 & 1]
        options["id3v1"] = ("rebuild", "remove")[choice >> 8 & 1]
    if choice & 0x1E00 == 0:
        options["charset"] = ("utf-8", "cp1251", "gbk", "shift_jis")[choice >> 13 & 3]
    if choice & 0x6000000 == 0:
        options["cbr"] = True
    if choice & 0x38000000 == 0:
        options["xing"] = "rebuild"
    if choice & 0xF0000 == 0:
        options[("only", "skip")[choice >> 20 & 1]] = _AREAS[(choice >> 21) % len(_AREAS)]
    elif choice & 0xF0000 == 0x10000:
        options["copies"] = [stream for stream in tiny_streams() if stream[-300:-280] in data][:2]
    elif choice & 0xF0000 == 0x20000 and "id3v1" not in options:
        options["lossless"] = True
    if choice & 0xC0000080 == 0 and "lossless" not in options:
        options["mute"] = [(0.05, 0.15)]
    return options | _tag_conversions(data, options)


def _tag_conversions(data, options):
    """They have a hash of their own, so that they meet every other option."""
    choice = zlib.crc32(data[::-1])
    conversions = {}
    if choice & 3 == 0:
        conversions["id3v2"] = ("2.3", "2.4")[choice >> 2 & 1]
    if choice & 0x18 == 0:
        conversions["ape"] = "remove" if choice & 0x60 == 0 and "lossless" not in options else "move"
    return conversions


def _of_the_output(result):
    return [finding for finding in result.remaining if not finding.code.startswith(_NOT_OF_THE_OUTPUT)]


def _check_repacking(data, output, options):
    """No frame keeps its bytes. So the same repair without it is held to the promises, and must have the same granules."""
    result, plain = _write(mp3fix.repair, data, **options | {"cbr": False})
    if "mute" not in options:
        check_kept(data, plain, result)
    pairs = zip(granules_of(plain), granules_of(output), strict=True)
    assert all(old in (None, new) for old, new in pairs), "repacking changed the audio"


def repair(data):
    options = repair_options(data)
    data = lengthened(data)
    result, output = _write(mp3fix.repair, data, **options)
    _check_printed(result)
    if output:
        assert result.changed == (output != data), "a change was not reported"
    if output and output != data:
        is_good = all(finding.severity == "info" for finding in result.findings)
        assert not is_good or options.keys() & {
            "unsync",
            "charset",
            "copies",
            "cbr",
            "mute",
            "xing",
            "id3v2",
            "ape",
        }, f"a good file was changed: {result.actions}"
        again, twice = _write(mp3fix.repair, output, **options | {"copies": (), "mute": ()})
        # The faults that a choice leaves may make most frames look damaged. Nothing is then written.
        is_refused = any(finding.code == "repair.refused" for finding in again.remaining)
        may_refuse = bool(options.keys() & {"only", "skip", "lossless"})
        assert twice == output or (may_refuse and is_refused), f"a second repair did {again.actions}"
        assert _of_the_output(again) == _of_the_output(result), "the output is not as its report says"
        assert not (options.get("lossless") and result.lost_seconds), "a lossless repair lost audio"
        if any(action.code == "stream.cbr" for action in result.actions):
            _check_repacking(data, output, options)
        elif "mute" not in options:
            check_kept(data, output, result)
    return result.to_dict(), zlib.crc32(output)


def sanitize_here(*arguments, **options):
    """In this process, where the fuzzer sees the coverage and the exceptions."""
    return mp3fix.sanitize(*arguments, policy=mp3fix.Policy(sandbox="off"), **options)


def sanitize(data):
    choice = _choice(data)
    data = lengthened(data)
    result, output = _write(sanitize_here, data, tags=choice & 15 != 0, pictures=choice & 0x70 != 0)
    _check_printed(result)
    assert result.ok == bool(output)
    if output:
        report = mp3fix.validate(output, strict=True, deep=True)
        assert report.ok, report.findings
        assert [span.kind for span in report.spans] in (
            ["audio"],
            ["vbr", "audio"],
            ["tag", "audio"],
            ["tag", "vbr", "audio"],
        )
    return result.to_dict(), zlib.crc32(output)


def split(data):
    data = lengthened(data)
    result = mp3fix.split(data, "parts", dry_run=True, force=True)
    _check_verified(result)
    # Without MPEG audio, the one part is another format's file, without the tags around it.
    has_audio = any(part.audio for part in result.parts) or len(result.parts) > 1
    if has_audio and not any(
        action.code.startswith(("transfer.", "stream.icy")) for action in result.actions
    ):
        ends = [part.offset + part.length for part in result.parts]
        assert [0, *ends] == [*(part.offset for part in result.parts), len(data)], (
            "the parts do not cover the input"
        )
    assert all(part.length > 0 for part in result.parts)
    return result.to_dict()
