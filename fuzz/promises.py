"""Whole-file targets. Each asserts the product's promises, and returns what both builds must agree on."""

import io
import json
import unicodedata
import zlib
from bisect import bisect_right
from contextlib import closing

import mp3fix
from mp3fix.diagnose.diagnosis import Terms
from mp3fix.diagnose.examine import examine
from mp3fix.inspecting import inspection_of
from mp3fix.io.source import BytesSource
from mp3fix.output.inspection import inspection_text
from mp3fix.output.summary import Command, Summary
from mp3fix.output.writers import TextWriter
from mp3fix.rules.catalogue import SEVERITIES
from mp3fix.rules.findings import report_on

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
    policy = mp3fix.Policy(deep=bool(choice & 1), limits=TIGHT if choice & 14 == 0 else mp3fix.Limits())
    report = mp3fix.validate(data, policy=policy)
    _check_report(report, len(data))
    with closing(
        examine(BytesSource(data), Terms(policy.limits), policy.deep, window_size=1 + choice % 7000)
    ) as diagnosis:
        assert report_on(diagnosis, policy, None) == report, "the report depends on the read window"
        _check_text("\n".join(inspection_text(inspection_of(diagnosis, report).to_dict() | {"path": "-"})))
    return report.to_dict()


def _write(function, data, **options):
    output = io.BytesIO()
    result = function(data, output, **options)
    assert not any(finding.code == "repair.unverified" for finding in result.remaining), result.remaining[0]
    assert bool(output.getvalue()) == (result.output_audio is not None)
    assert result.changed == bool(result.actions), "a change was not reported"
    _check_printed(result)
    return result, output.getvalue()


# These change the bytes of the whole file or of every frame. The target `truth` judges what they give.
_UNBOUNDED = ("transfer.", "stream.icy-metadata", "frame.every-crc")
# These change as many frames as they count, from their offset on.
_REWRITES = ("header.", "frame.", "audio.", "reservoir.")


def _check_frames_are_kept(data, output, result):
    """Every frame of the input is in the output, in order, unless an action names it."""
    if any(action.code.startswith(_UNBOUNDED) for action in result.actions):
        return
    with closing(examine(BytesSource(data), Terms(mp3fix.Limits()), deep=True)) as diagnosis:
        layout = diagnosis.layout
        frames = [frame for run in layout.runs for frame in layout.frames(run.offset, run.end)]
    offsets, named = [offset for offset, _ in frames], set()
    for action in result.actions:
        if action.code.startswith(_REWRITES):
            first = max(0, bisect_right(offsets, action.offset) - 1)
            # An action on frames that were found only later starts in junk.
            first += action.offset >= offsets[first] + len(frames[first][1])
            named.update(range(first, first + action.count))
    position = 0
    for number, (offset, frame) in enumerate(frames):
        if number not in named:
            position = output.find(data[offset : offset + len(frame)], position)
            assert position >= 0, f"the intact frame at {offset} was lost"
            position += len(frame)


def _check_tags_are_kept(data, output, result):
    """Every value of a tag is in the output too, unless an action is about tags."""
    if any(
        action.code.startswith(("id3v", "ape.", "lyrics3.", "tag.", "stream.joined"))
        for action in result.actions
    ):
        return
    before, after = (
        {field for tag in mp3fix.inspect(file).tags for field in tag.fields} for file in (data, output)
    )
    assert before <= after, f"tag values were lost: {before - after}"


def repair(data):
    choice = _choice(data)
    options = {"conceal": choice & 7 != 0}
    if choice & 0x30 == 0:
        options |= {
            "unsync": ("apply", "remove")[choice >> 6 & 1],
            "id3v1": ("rebuild", "remove")[choice >> 7 & 1],
        }
    if choice & 0x700 == 0:
        options["charset"] = ("utf-8", "cp1251", "gbk", "shift_jis")[choice >> 11 & 3]
    result, output = _write(mp3fix.repair, data, **options)
    if output:
        again, twice = _write(mp3fix.repair, output, **options)
        assert twice == output, f"a second repair did {again.actions}"
        assert again.remaining == result.remaining and again.ok == result.ok
        assert result.changed == (output != data)
        if len(options) == 1 and all(finding.severity == "info" for finding in result.findings):
            assert output == data, f"a good file was changed: {result.actions}"
        _check_frames_are_kept(data, output, result)
        _check_tags_are_kept(data, output, result)
    return result.to_dict(), zlib.crc32(output)


def sanitize(data):
    choice = _choice(data)
    result, output = _write(mp3fix.sanitize, data, tags=choice & 15 != 0, pictures=choice & 0x70 != 0)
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
    result = mp3fix.split(data, "parts", dry_run=True, force=True)
    assert not any(finding.code == "repair.unverified" for finding in result.remaining), result.remaining
    if result.parts and not any(
        action.code.startswith(("transfer.", "stream.icy")) for action in result.actions
    ):
        ends = [part.offset + part.length for part in result.parts]
        assert [0, *ends] == [*(part.offset for part in result.parts), len(data)], (
            "the parts do not cover the input"
        )
    assert all(part.length > 0 for part in result.parts)
    return result.to_dict()
