"""The work on one input, for the commands that take many. None of it raises: a failure is a finding."""

import os
import sys
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from mp3fix import api
from mp3fix.model.report import Report
from mp3fix.rules.policy import Policy
from mp3fix.storage.links import open_found
from mp3fix.storage.names import Input, is_url
from mp3fix.workers.failures import failed_report

AnyReport = TypeVar("AnyReport", bound=Report)


def attempt(
    item: Input,
    policy: Policy,
    work: Callable[[str], AnyReport],
    failed: Callable[[Input, BaseException], AnyReport],
    only_reads: bool = False,
) -> AnyReport:
    """With `only_reads`, any path to the input's bytes will do for `work`."""
    if item.error:
        return failed(item, OSError(item.error))
    try:
        path = item.copy or item.path
        if is_url(path):
            report = _on_download(item, policy, work)
        elif item.was_found:
            report = _on_found(path, policy, work, only_reads)
        else:
            report = work(path)
    except BrokenPipeError:
        raise
    except Exception as error:  # noqa: BLE001 - one bad file never stops a batch
        return failed(item, error)
    return report if report.path == item.shown else report.replace(path=item.shown)


def _on_found(path: str, policy: Policy, work: Callable[[str], AnyReport], only_reads: bool) -> AnyReport:
    """A file may have been swapped for a link since it was listed.

    Linux has a path for the very file that was checked. Work that opens the file's own path leaves an instant for a swap.
    """
    descriptor = open_found(path, policy.follow_links)
    try:
        checked = f"/proc/self/fd/{descriptor}"
        if only_reads and sys.platform == "linux" and os.path.exists(checked):
            return work(checked)
    finally:
        os.close(descriptor)
    return work(str(path))


def _on_download(item: Input, policy: Policy, work: Callable[[str], AnyReport]) -> AnyReport:
    from contextlib import closing

    from mp3fix.storage.fetch import download
    from mp3fix.storage.scratch import Scratch

    with closing(Scratch(policy.limits.file_size)) as scratch:
        path = scratch.new_name()
        download(item.path, policy, path, was_found=item.was_found)
        return work(path)


class Validation(NamedTuple):
    policy: Policy

    def run(self, item: Input) -> Report:
        policy = self.policy
        return attempt(
            item, policy, lambda path: api.check(path, item.name, policy), failed_report, only_reads=True
        )


class Inspecting(NamedTuple):
    policy: Policy

    def run(self, item: Input) -> Report:
        return attempt(
            item, self.policy, lambda path: self._inspect(path, item.name), failed_report, only_reads=True
        )

    def _inspect(self, path: str, name: str) -> Report:
        return api.look_into(path, name, self.policy)
