"""The work on one input, for the commands that take many. None of it raises: a failure is a finding."""

import os
import sys
import warnings
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple, TypeVar

from mp3fix import api
from mp3fix.io.source import FileSource, Source
from mp3fix.model.report import Report
from mp3fix.operations.one_file import look_into
from mp3fix.rules.policy import Policy
from mp3fix.storage.failures import failed_report
from mp3fix.storage.links import open_found
from mp3fix.storage.names import Input, is_url

AnyReport = TypeVar("AnyReport", bound=Report)


def check_sandbox(policy: Policy) -> None:
    """Before any file is read: raises if a sandbox is required and missing, and says once if it is only expected."""
    from mp3fix.workers.calls import unconfined_notice, workers_for

    workers_for(policy).check()
    if notice := unconfined_notice(policy):
        print(f"mp3fix: warning: {notice}", file=sys.stderr)
        warnings.filterwarnings("ignore", "the workers are not confined", RuntimeWarning)


def attempt(
    item: Input,
    policy: Policy,
    work: Callable[[str], AnyReport],
    failed: Callable[[Input, BaseException], AnyReport],
    read: Callable[[Source], AnyReport] | None = None,
) -> AnyReport:
    """`read` does the same as `work` with a file that is open already, if the work needs no path."""
    if item.error:
        return failed(item, OSError(item.error))
    try:
        path = item.copy or item.path
        if is_url(path):
            report = _on_download(item, policy, work)
        elif item.was_found:
            report = _on_found(path, policy, work, read)
        else:
            report = work(path)
    except BrokenPipeError:
        raise
    except Exception as error:  # noqa: BLE001 - one bad file never stops a batch
        return failed(item, error)
    return report if report.path == item.shown else report.replace(path=item.shown)


def _on_found(
    path: str, policy: Policy, work: Callable[[str], AnyReport], read: Callable[[Source], AnyReport] | None
) -> AnyReport:
    """A file may have been swapped for a link since it was listed.

    `read` gets the very file that was checked. Work that opens the file's own path leaves an instant for a swap.
    """
    descriptor = open_found(path, policy.follows_links_outside_the_gate)
    with closing(FileSource(descriptor, os.fstat(descriptor))) as source:
        if read:
            return read(source)
    return work(str(path))


def _on_download(item: Input, policy: Policy, work: Callable[[str], AnyReport]) -> AnyReport:
    from mp3fix.storage.fetch import download
    from mp3fix.storage.finding.scratch import Scratch

    with closing(Scratch(policy.limits.file_size)) as scratch:
        path = scratch.new_name()
        download(item.path, policy, path, was_found=item.was_found)
        return work(path)


class Validation(NamedTuple):
    policy: Policy

    def run(self, item: Input) -> Report:
        def check(source: str | Source) -> Report:
            return api.check(source, item.name, self.policy)

        return attempt(item, self.policy, check, failed_report, check)


class Inspecting(NamedTuple):
    policy: Policy

    def run(self, item: Input) -> Report:
        def inspect(source: str | Source) -> Report:
            return look_into(source, item.name, self.policy)

        return attempt(item, self.policy, inspect, failed_report, inspect)
