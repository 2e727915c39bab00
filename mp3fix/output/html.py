"""One self-contained page. The files go into it as JSON, which its script shows through textContent only."""

import base64
import hashlib
import json
from importlib import resources
from typing import Any, TextIO

from mp3fix.model.report import Finding, Report
from mp3fix.model.result import Result
from mp3fix.output.conditions import need_of
from mp3fix.output.escape import printable
from mp3fix.output.summary import Summary
from mp3fix.output.timeline import timeline
from mp3fix.output.writers import Writer
from mp3fix.rules.catalogue import catalogue
from mp3fix.version import VERSION

_MOST_LISTED = 200


def _asset(extension: str) -> str:
    return resources.files("mp3fix.output").joinpath(f"report.{extension}").read_text(encoding="utf-8")


def _policy_hash(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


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
        remaining, actions = (report.remaining, report.actions) if isinstance(report, Result) else ((), ())
        # Why a file was refused or rejected is not among its findings.
        reasons = [finding for finding in remaining if finding.length == 0 and finding not in report.findings]
        findings = sorted([*reasons, *report.findings], key=lambda finding: finding.severity == "info")
        first_of_code = {finding.code: finding for finding in reversed(findings)}
        listed = [
            finding
            for index, finding in enumerate(findings)
            if index < _MOST_LISTED or first_of_code[finding.code] is finding
        ]
        self._codes.update(first_of_code)
        audio = report.audio
        file: dict[str, Any] = {
            "path": printable(report.path or "-"),
            "ok": report.ok,
            "condition": self.summary.conditions.condition_of(report),
            "outcome": self.summary.outcome(report),
        }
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
        if file["condition"] in ("damaged", "not-mpeg-audio") and (need := need_of(report)):
            file["need"] = need.reason
        if actions:
            file["actions"] = [[action.code, printable(action.message)] for action in actions[:_MOST_LISTED]]
        self.stream.write(self._separator + _json(file))
        self._separator = ",\n"

    def finish(self) -> None:
        rules = {code: catalogue()[code]._asdict() for code in sorted(self._codes)}
        summary = self.summary
        about = {
            "command": summary.command,
            "version": VERSION,
            "summary": str(summary),
            "notices": [line for notice in summary.notices for line in notice()],
            "earlyEnd": summary.early_end,
        }
        self.stream.write(
            f'\n],"rules":{_json(rules)},"about":{_json(about)}}}</script>\n<script>{self._script}</script>\n</body>\n</html>\n'
        )
