"""The work on one input, for the commands that take many. None of it raises: a failure is a finding."""

import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from mp3fix import api
from mp3fix.report import Report
from mp3fix.rules.findings import failure
from mp3fix.rules.policy import Policy
from mp3fix.storage.names import Input, describe_error, is_url

if TYPE_CHECKING:
    from mp3fix.result import Result
    from mp3fix.splitting.write import SplitOptions
    from mp3fix.treatment import Destination, Treatment
    from mp3fix.undoing import UndoOptions

AnyReport = TypeVar("AnyReport", bound=Report)

# A file with one of these was not judged, which the exit status tells apart from a file that failed.
NOT_JUDGED = ("file.unreadable", "file.internal-error")


def failed_report(item: Input, error: BaseException) -> Report:
    if isinstance(error, OSError):
        from mp3fix.io.atomic import TEMPORARY_PREFIX

        other = error.filename2 or error.filename
        is_named = (
            isinstance(other, str) and other not in (item.path, item.copy) and TEMPORARY_PREFIX not in other
        )
        finding = failure("file.unreadable", describe_error(error) + (f": {other}" if is_named else ""))
    elif isinstance(error, MemoryError):
        finding = failure("limit.memory", "the work on this file ran out of memory")
    else:
        finding = failure("file.internal-error", f"{type(error).__name__}: {error}")
    return Report(item.shown, False, None, (finding,), ())


def failed_result(item: Input, error: BaseException) -> "Result":
    from mp3fix.result import refusal

    return refusal(failed_report(item, error))


def _attempt(
    item: Input,
    most: int,
    work: Callable[[str], AnyReport],
    failed: Callable[[Input, BaseException], AnyReport],
) -> AnyReport:
    if item.error:
        return failed(item, OSError(item.error))
    try:
        path = item.copy or item.path
        report = _on_download(path, most, work) if is_url(path) else work(path)
    except BrokenPipeError:
        raise
    except Exception as error:  # noqa: BLE001 - one bad file never stops a batch
        return failed(item, error)
    return report if report.path == item.shown else report.replace(path=item.shown)


def _on_download(url: str, most: int, work: Callable[[str], AnyReport]) -> AnyReport:
    from contextlib import closing

    from mp3fix.storage.fetch import download
    from mp3fix.storage.scratch import Scratch

    with closing(Scratch(most)) as scratch:
        path = scratch.new_name()
        download(url, most, path)
        return work(path)


class Validation(NamedTuple):
    policy: Policy

    def run(self, item: Input) -> Report:
        policy = self.policy
        return _attempt(
            item, policy.limits.file_size, lambda path: api.check(path, item.name, policy), failed_report
        )


class Writing(NamedTuple):
    """Repair or sanitize. `output` is a path, a URL or a file object, InPlace, or None for a dry run."""

    treatment: "Treatment"
    output: "Destination"
    output_is_folder: bool = False
    # Files, or folders in which an input's copy has the input's own name.
    copies: tuple[str, ...] = ()

    def run(self, item: Input) -> "Result":
        from mp3fix.treatment import InPlace

        if isinstance(self.output, InPlace) and is_url(item.path):
            item = item._replace(error="a URL cannot be repaired in place")
        return _attempt(
            item,
            self.treatment.policy.limits.file_size,
            lambda path: self._write(path, item.name),
            failed_result,
        )

    def _copies_of(self, name: str) -> Iterator[str]:
        for copy in self.copies:
            if not os.path.isdir(copy):
                yield copy
            elif os.path.lexists(paired := os.path.join(copy, *name.split("/"))):
                yield paired

    def _write(self, path: str, name: str) -> "Result":
        from mp3fix.treatment import InPlace

        copies = list(self._copies_of(name))
        if isinstance(self.output, str):
            return self._write_to(self.output, path, name, copies)
        result = api.write(path, name, self.output, self.treatment, copies)
        is_stream = not (self.output is None or isinstance(self.output, InPlace))
        return result.replace(output="-") if is_stream and result.output_audio else result

    def _write_to(self, output: str, path: str, name: str, copies: list[str]) -> "Result":
        from mp3fix.storage import files

        target = files.join(output, name) if self.output_is_folder else output
        if is_url(target):
            return self._upload(target, path, name, copies)
        os.stat(path)
        if self.output_is_folder:
            files.make_folders(output, name)
        elif folder := os.path.dirname(target):
            os.makedirs(folder, exist_ok=True)
        return api.write(
            path, name, target, self.treatment._replace(may_resume=self.output_is_folder), copies
        )

    def _upload(self, url: str, path: str, name: str, copies: list[str]) -> "Result":
        import tempfile

        from mp3fix.storage import files

        with tempfile.TemporaryDirectory(prefix="mp3fix-") as folder:
            result = api.write(path, name, os.path.join(folder, "output"), self.treatment, copies)
            if result.output is None:
                return result
            try:
                files.put(result.output, url, self.treatment.force)
            except FileExistsError:
                if not (self.output_is_folder and files.holds(url, files.sha256_at(result.output))):
                    raise
        return result.replace(output=url)


class Splitting(NamedTuple):
    folder: str
    options: "SplitOptions"

    def run(self, item: Input) -> "Result":
        most = self.options.policy.limits.file_size
        return _attempt(item, most, lambda path: self._split(path, item.name), failed_result)

    def _split(self, path: str, name: str) -> "Result":
        from mp3fix.storage import files

        if not self.options.dry_run:
            os.stat(path)
            files.make_folders(self.folder, name)
        return api.write_parts(path, name, os.path.dirname(files.join(self.folder, name)), self.options)


class Inspecting(NamedTuple):
    policy: Policy

    def run(self, item: Input) -> Report:
        return _attempt(
            item, self.policy.limits.file_size, lambda path: self._inspect(path, item.name), failed_report
        )

    def _inspect(self, path: str, name: str) -> Report:
        return api.look_into(path, name, self.policy)


class OnBackups(NamedTuple):
    options: "UndoOptions"
    # Otherwise the backups are deleted.
    puts_back: bool

    def run(self, item: Input) -> "Result":
        from mp3fix.undoing import drop_backups, undo

        if is_url(item.path):
            item = item._replace(error="a URL has no backup")
        work = undo if self.puts_back else drop_backups
        return _attempt(item, 0, lambda path: work(path, item.name, self.options), failed_result)
