"""One file through repair or sanitize: examine, edit, verify, write."""

import errno
import os
from contextlib import ExitStack
from typing import BinaryIO, NamedTuple, TypeAlias

from mp3fix.diagnose.examine import Exam
from mp3fix.io import atomic
from mp3fix.io.compare import Unverified, same_bytes
from mp3fix.io.source import FileSource, Source
from mp3fix.limits import LimitExceeded
from mp3fix.repairing.rounds import RepairOptions, Workbench, repair_fully
from mp3fix.report import Report
from mp3fix.result import Result, refusal
from mp3fix.rules.judge import failure, judge, limit_issue
from mp3fix.rules.policy import Policy
from mp3fix.sanitizing.rebuild import SanitizeOptions, sanitize_fully


class InPlace(NamedTuple):
    backup: bool


Destination: TypeAlias = "str | BinaryIO | InPlace | None"


def run_job(
    source: Source,
    path: str | None,
    destination: Destination,
    options: RepairOptions | SanitizeOptions,
    policy: Policy,
    force: bool,
) -> Result:
    if isinstance(destination, str):
        _check_destination(source, destination, force)
    with ExitStack() as resources:
        exam = Exam(source, policy.limits, deep=True)
        resources.callback(exam.close)
        report = judge(exam, policy, path)
        if report.audio is None or any(finding.code.startswith("limit.") for finding in report.findings):
            source.check_unchanged()
            return refusal(report)
        try:
            return _edit_and_write(Workbench(exam, resources), report, destination, options, policy, force)
        except Unverified as reason:
            source.check_unchanged()
            return refusal(report, failure("repair.unverified", f"{reason}; nothing was written"))
        except LimitExceeded as limit:
            issue = limit_issue(limit, source.size)
            return refusal(report, failure(issue.code, issue.message))


def _check_destination(source: Source, path: str, force: bool) -> None:
    if (
        isinstance(source, FileSource)
        and os.path.exists(path)
        and os.path.samestat(source.status, os.stat(path))
    ):
        raise OSError(errno.EINVAL, "the output is the input itself; repair it in place instead", path)
    if not force:
        atomic.refuse_existing(path)


def _edit_and_write(
    bench: Workbench,
    report: Report,
    destination: Destination,
    options: RepairOptions | SanitizeOptions,
    policy: Policy,
    force: bool,
) -> Result:
    source = bench.exam.original
    if isinstance(options, RepairOptions):
        repair_fully(bench, options)
    else:
        sanitize_fully(bench, options)
        # No override may let a fault through to the next decoder.
        verdict = judge(bench.exam, Policy(strict=True, limits=policy.limits), None)
        if not verdict.ok:
            reason = next(finding for finding in verdict.findings if finding.severity != "info")
            return refusal(
                report,
                failure("sanitize.refused", f"the result would still have {reason.code}: {reason.message}"),
            )
    content = bench.exam.original
    changed = content is not source and not same_bytes(content, source)
    after = report if content is source else judge(bench.exam, policy, None)
    output = None
    if isinstance(destination, InPlace):
        if changed and isinstance(source, FileSource) and report.path:
            output = report.path
            _replace(bench, source, output, destination.backup, force)
    elif isinstance(destination, str):
        output = destination
        atomic.write_file(content, source, output, force)
    elif destination is not None:
        atomic.write_stream(content, source, destination)
    else:
        source.check_unchanged()
    remaining = tuple(finding for finding in after.findings if finding.severity != "info")
    actions = bench.log.actions() if changed else ()
    return refusal(report).replace(
        ok=after.ok,
        output=output,
        changed=changed,
        actions=actions,
        remaining=remaining,
        output_audio=after.audio,
    )


def _replace(bench: Workbench, source: FileSource, path: str, backup: bool, force: bool) -> None:
    backup_path = atomic.replace_in_place(bench.exam.original, source, path, backup, force)
    bench.log.origin = int
    if backup_path:
        bench.log.add("file.backup", source.size, f"kept the original as {os.path.basename(backup_path)}")
    if source.status.st_nlink > 1:
        bench.log.add(
            "file.hard-links", source.size, "the file's other hard links still lead to the original bytes"
        )
