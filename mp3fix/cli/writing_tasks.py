"""The work on one input, for the commands that write. None of it raises: a failure is a finding."""

import os
from collections.abc import Iterator
from typing import NamedTuple

from mp3fix import api
from mp3fix.cli.tasks import attempt
from mp3fix.model.result import Result, refusal
from mp3fix.operations.one_file import write_parts
from mp3fix.operations.treatment import Destination, InPlace, Treatment
from mp3fix.rules.policy import Policy
from mp3fix.storage import files
from mp3fix.storage.failures import failed_report
from mp3fix.storage.names import Input, is_url


def failed_result(item: Input, error: BaseException) -> Result:
    return refusal(failed_report(item, error))


class Writing(NamedTuple):
    """Repair or sanitize. `output` is a path, a URL or a file object, InPlace, or None for a dry run."""

    treatment: Treatment
    output: Destination
    output_is_folder: bool = False
    # Files, or folders in which an input's copy has the input's own name.
    copies: tuple[str, ...] = ()

    def run(self, item: Input) -> Result:
        if isinstance(self.output, InPlace) and is_url(item.path):
            item = item._replace(error="a URL cannot be repaired in place")
        return attempt(
            item,
            self.treatment.policy,
            lambda path: self._write(path, item.name),
            failed_result,
        )

    def copies_of(self, name: str) -> Iterator[str]:
        for copy in self.copies:
            if not os.path.isdir(copy):
                yield copy
            elif os.path.lexists(paired := os.path.join(copy, *name.split("/"))):
                yield paired

    def _write(self, path: str, name: str) -> Result:
        copies = list(self.copies_of(name))
        if isinstance(self.output, str):
            return self._write_to(self.output, path, name, copies)
        result = api.write(path, name, self.output, self.treatment, copies)
        is_stream = not (self.output is None or isinstance(self.output, InPlace))
        return result.replace(output="-") if is_stream and result.output_audio else result

    def _write_to(self, output: str, path: str, name: str, copies: list[str]) -> Result:
        target = files.join(output, name) if self.output_is_folder else output
        if is_url(target):
            from mp3fix.storage.deadline import TimeLimit

            with TimeLimit(self.treatment.policy.timeout).applied():
                return self._upload(target, path, name, copies)
        os.stat(path)
        if self.output_is_folder:
            files.make_folders(output, name)
        elif folder := os.path.dirname(target):
            files.make_folders(folder, "")
        return api.write(
            path, name, target, self.treatment._replace(may_resume=self.output_is_folder), copies
        )

    def _upload(self, url: str, path: str, name: str, copies: list[str]) -> Result:
        import tempfile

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
    policy: Policy
    force: bool
    dry_run: bool

    def run(self, item: Input) -> Result:
        policy = self.policy
        return attempt(item, policy, lambda path: self._split(path, item.name), failed_result)

    def _split(self, path: str, name: str) -> Result:
        from mp3fix.operations.splitting.write import SplitOptions

        if not self.dry_run:
            os.stat(path)
            files.make_folders(self.folder, name)
        return write_parts(
            path,
            name,
            os.path.dirname(files.join(self.folder, name)),
            SplitOptions(self.policy, self.force, self.dry_run),
        )
