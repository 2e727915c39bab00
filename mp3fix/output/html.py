"""One self-contained page. The files go into it as JSON, which its script shows through textContent only."""

import base64
import hashlib
import json
import os
from importlib import resources
from typing import Any, Literal, NamedTuple, TextIO, TypeAlias

from mp3fix.model.condition import CONDITIONS
from mp3fix.model.issue import printable
from mp3fix.model.report import Finding, Report
from mp3fix.model.result import Result
from mp3fix.output.conditions import described, need_of, shown_by
from mp3fix.output.summary import Command, Summary
from mp3fix.output.writers import Writer, tell_of_withdrawals
from mp3fix.rules.codes import all_rules
from mp3fix.storage.names import archive_parts, is_archive, is_url
from mp3fix.version import VERSION

# Finer than any screen shows, and a bound on what one file adds to a page.
_STEPS = 1000
# The audio that these report is not among the file's frames, so all that follows it belongs later.
_MISSING = ("stream.missing-audio", "stream.lost-audio", "stream.truncated")

# Unplaced is the whole of a recording that is altered where nothing shows.
Kind: TypeAlias = Literal["audio", "unplaced", "untidy", "altered", "damage"]

_MOST_LISTED = 200
_NOT_CHECKED = "not-checked"


class Segment(NamedTuple):
    # A fault that costs no audio is only a mark, however many bytes it takes.
    kind: Kind
    # In thousandths of the whole recording.
    start: int
    end: int


def timeline(report: Report) -> list[Segment]:
    """A map of the file by playing time, with lost audio at its full length. Each segment is drawn over those before it."""
    if report.audio is None:
        return []
    timed = [(finding.time, finding) for finding in report.findings if finding.time is not None]
    marks: list[tuple[Kind, float]] = []
    losses: list[tuple[float, float]] = []
    missing_so_far = 0.0
    for time, finding in sorted(timed, key=lambda pair: pair[0]):
        start = min(time, report.audio.duration) + missing_so_far
        if finding.lost_seconds:
            losses.append((start, start + finding.lost_seconds))
        elif finding.severity != "info" and (kind := _mark_for(finding)):
            marks.append((kind, start))
        if finding.code in _MISSING:
            missing_so_far += finding.lost_seconds
    whole = report.audio.duration + missing_so_far

    def step(seconds: float) -> int:
        return min(_STEPS, round(_STEPS * seconds / whole)) if whole else 0

    is_unplaced = report.condition == "altered" and not any(kind == "altered" for kind, _ in marks)
    segments = [Segment("unplaced" if is_unplaced else "audio", 0, _STEPS)]
    places = {Segment(kind, step(start), step(start)) for kind, start in marks}
    segments += sorted(places, key=lambda mark: (mark.kind != "untidy", mark.start, mark.kind))
    for start, end in losses:
        last = segments[-1]
        if last.kind == "damage" and last.start <= step(start) <= last.end:
            segments[-1] = last._replace(end=max(last.end, step(end)))
        else:
            segments.append(Segment("damage", step(start), step(end)))
    return segments


def _mark_for(finding: Finding) -> Kind | None:
    """None for what has no place in the playing time: a damaged tag, or a checksum over all the audio."""
    condition = shown_by(finding)
    if condition == "altered":
        return "altered" if finding.time else None
    if condition == "damaged":
        return None if finding.code.startswith(("id3v2.", "ape.")) else "damage"
    return "untidy"


def _asset(extension: str) -> str:
    return resources.files("mp3fix.output").joinpath(f"report.{extension}").read_text(encoding="utf-8")


def _policy_hash(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def folder_and_name(path: str) -> tuple[str, str]:
    """A folder in an archive is written as it would be given to mp3fix."""
    if is_archive(path):
        kind, inside, archive = archive_parts(path)
        folder, _, name = inside.rpartition("/")
        return f"{kind}://{folder}::{archive}", name or path
    if is_url(path):
        folder, _, name = path.rpartition("/")
        return folder, name or path
    folder, name = os.path.split(path)
    return os.path.normpath(folder), name or path


def _findings_of(report: Report) -> list[Finding]:
    """With the reason why a file was refused or rejected, which is not among its own findings. Info comes last."""
    reasons = []
    if isinstance(report, Result):
        reasons = [one for one in report.remaining if one.length == 0 and one not in report.findings]
    return sorted([*reasons, *report.findings], key=lambda finding: finding.severity == "info")


def _listed(findings: list[Finding]) -> list[Finding]:
    """Past the first ones, only a finding with a new code is listed."""
    listed = findings[:_MOST_LISTED]
    codes = {finding.code for finding in listed}
    for finding in findings[_MOST_LISTED:]:
        if finding.code not in codes:
            codes.add(finding.code)
            listed.append(finding)
    return listed


def _json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")


def _row(finding: Finding) -> list[Any]:
    return [
        finding.code,
        finding.severity,
        finding.offset,
        finding.time,
        finding.count,
        finding.fixable,
        printable(finding.message),
        finding.lost_seconds,
    ]


class HtmlWriter(Writer):
    """Writes each file as it comes, so memory does not grow with the library."""

    def __init__(self, stream: TextIO, summary: Summary) -> None:
        super().__init__(stream, summary)
        style, self._script = _asset("css"), _asset("js")
        values = {
            "style": style,
            "style_hash": _policy_hash(style),
            "script_hash": _policy_hash(self._script),
        }
        stream.write(
            _asset("html").format(**values) + '<script type="application/json" id="data">{"files":[\n'
        )
        self._codes: set[str] = set()
        self._separator = ""

    def write(self, report: Report) -> None:
        tell_of_withdrawals(report)
        findings = _findings_of(report)
        listed = _listed(findings)
        self._codes.update(finding.code for finding in findings)
        audio = report.audio
        path = report.path or "-"
        folder, name = folder_and_name(path)
        file: dict[str, Any] = {
            "path": printable(path),
            "folder": printable(folder),
            "name": printable(name),
            "condition": self.summary.conditions.condition_of(report) or _NOT_CHECKED,
        }
        if self.summary.command is not Command.VALIDATE:
            file |= {"outcome": self.summary.outcome(report), "ok": report.ok}
        if audio:
            file["audio"] = [
                audio.version,
                audio.layer,
                audio.sample_rate,
                audio.channels,
                round(audio.bitrate),
                audio.duration,
            ]
        if report.lost_seconds:
            file["lost"] = report.lost_seconds
        if listed:
            file["findings"] = [_row(finding) for finding in listed]
        if any(finding.severity != "info" for finding in findings):
            file["strip"] = timeline(report)
        if file["condition"] not in ("sound", "untidy") and (need := need_of(report)):
            file["need"] = need.reason
        if isinstance(report, Result) and report.actions:
            actions = report.actions[:_MOST_LISTED]
            file["actions"] = [[action.code, printable(action.message)] for action in actions]
        self.stream.write(self._separator + _json(file))
        self._separator = ",\n"

    def finish(self) -> None:
        rules = {code: all_rules()[code]._asdict() for code in sorted(self._codes)}
        summary = self.summary
        about = {
            "command": summary.command,
            "version": VERSION,
            "conditions": {
                condition or _NOT_CHECKED: described(condition, summary.is_shallow)
                for condition in (*CONDITIONS, None)
            },
            "isShallow": summary.is_shallow,
            "remarks": [*summary.remarks(), *(line for notice in summary.notices for line in notice())],
            "earlyEnd": summary.early_end,
        }
        self.stream.write(
            f'\n],"rules":{_json(rules)},"about":{_json(about)}}}</script>\n<script>{self._script}</script>\n</body>\n</html>\n'
        )
