"""The work on one input, for the commands that take many. None of it raises: a failure is a finding."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from mp3fix import api
from mp3fix.model.report import Report
from mp3fix.rules.policy import Policy
from mp3fix.storage.names import Input, is_url
from mp3fix.workers.failures import failed_report

AnyReport = TypeVar("AnyReport", bound=Report)


def attempt(
    item: Input,
    policy: Policy,
    work: Callable[[str], AnyReport],
    failed: Callable[[Input, BaseException], AnyReport],
) -> AnyReport:
    if item.error:
        return failed(item, OSError(item.error))
    try:
        path = item.copy or item.path
        report = _on_download(path, policy, work) if is_url(path) else work(path)
    except BrokenPipeError:
        raise
    except Exception as error:  # noqa: BLE001 - one bad file never stops a batch
        return failed(item, error)
    return report if report.path == item.shown else report.replace(path=item.shown)


def _on_download(url: str, policy: Policy, work: Callable[[str], AnyReport]) -> AnyReport:
    from contextlib import closing

    from mp3fix.storage.fetch import download
    from mp3fix.storage.scratch import Scratch

    with closing(Scratch(policy.limits.file_size)) as scratch:
        path = scratch.new_name()
        download(url, policy, path)
        return work(path)


class Validation(NamedTuple):
    policy: Policy

    def run(self, item: Input) -> Report:
        policy = self.policy
        return attempt(item, policy, lambda path: api.check(path, item.name, policy), failed_report)


class Inspecting(NamedTuple):
    policy: Policy

    def run(self, item: Input) -> Report:
        return attempt(item, self.policy, lambda path: self._inspect(path, item.name), failed_report)

    def _inspect(self, path: str, name: str) -> Report:
        return api.look_into(path, name, self.policy)
