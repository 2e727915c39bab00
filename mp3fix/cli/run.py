"""What the commands over many files share: finding the inputs, and running the work on them."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial

from mp3fix.cli.options import Inputs, Showing
from mp3fix.io.readers import readers_at, restrict
from mp3fix.io.source import WINDOW_SIZE
from mp3fix.model.report import Report
from mp3fix.rules.policy import Policy
from mp3fix.storage.finding.inputs import Finder, no_input
from mp3fix.storage.finding.scratch import Scratch
from mp3fix.storage.links import found_path
from mp3fix.storage.names import (
    STANDARD_STREAM,
    Input,
    Selection,
    is_archive,
    is_playlist,
    is_url,
    names_one_file,
)
from mp3fix.workers.batches import InThisProcess, Submitter, each, in_order, one_by_one, usable_cores


class Run:
    """Use as a context manager.

    `outputs` are folders that the search for inputs must leave out. Untrusted input must not have its playlists
    followed. `shared_folder` is one that a cluster's workers can see.
    """

    def __init__(
        self,
        inputs: Inputs,
        showing: Showing,
        policy: Policy,
        outputs: tuple[str, ...] = (),
        scheduler: str | None = None,
        all_files: bool = False,
        follows_playlists: bool = True,
        shared_folder: str | None = None,
        changes_files: bool = False,
    ) -> None:
        self._inputs = inputs = inputs.checked()
        showing.check()
        if scheduler and STANDARD_STREAM in inputs.paths:
            raise ValueError("the workers of a cluster cannot read standard input")
        if scheduler and any(map(is_archive, inputs.paths)) and shared_folder is None:
            raise ValueError("a cluster takes archives only in a gate whose reject folder is a shared path")
        self.showing = showing
        self.policy = policy
        self._scheduler = scheduler
        self._resources = ExitStack()
        scratch = self._resources.enter_context(closing(Scratch(policy.limits.file_size, shared_folder)))
        self._new_finder = partial(
            Finder,
            scratch=scratch,
            outputs=outputs,
            follows_playlists=follows_playlists,
            changes_files=changes_files,
            policy=policy,
        )
        self._new_selection = partial(Selection, all_files, inputs.exclude)
        self.finder = self._new_finder(self._new_selection())
        only = inputs.paths[0] if len(inputs.paths) == 1 and not inputs.files_from else None
        self.is_one_file = (
            only is not None and names_one_file(only) and not (follows_playlists and is_playlist(only))
        )

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, *details: object) -> None:
        self._resources.close()

    def inputs(self) -> Iterator[Input]:
        found = self._find_inputs()
        return (
            (item._replace(path=self.for_workers(item.path)) for item in found) if self._scheduler else found
        )

    def for_workers(self, path: str) -> str:
        """A cluster's workers have a working folder of their own."""
        if not self._scheduler or is_url(path):
            return path
        return found_path(os.path.abspath(path), getattr(path, "depth", 1))

    def _find_inputs(self) -> Iterator[Input]:
        files_from = self._inputs.files_from
        with ExitStack() as resources:
            # Opened first, so that a list that cannot be read stops the run before any work.
            listed = sys.stdin.buffer if files_from == STANDARD_STREAM else None
            if files_from and listed is None:
                listed = resources.enter_context(open(files_from, "rb"))
            for item in self.finder.given(self._inputs.paths):
                yield (
                    item._replace(copy=self._spool_standard_input()) if item.path == STANDARD_STREAM else item
                )
            if files_from and is_playlist(files_from):
                yield from self.finder.playlist(files_from, "")
            elif listed:
                yield from self.finder.file_list(listed)

    def why_no_input(self) -> str:
        files_from = self._inputs.files_from
        the_list = "the list on standard input" if files_from == STANDARD_STREAM else files_from
        message = no_input([*self._inputs.paths, *filter(None, [the_list])])
        if self.finder.selection.excluded:
            return f"{message}, apart from what --exclude matched"
        if any(os.path.isdir(path) and not os.listdir(path) for path in self._inputs.paths):
            return f"{message}; if that is a disk, is it mounted?"
        return message

    def _spool_standard_input(self) -> str:
        copy = self.finder.scratch.copy_of(iter(lambda: sys.stdin.buffer.read(WINDOW_SIZE), b""))
        restrict(copy, readers_at(sys.stdin.fileno()))
        return copy

    def count_files(self) -> int | None:
        """None where counting would take a second reading of a list, a server or an archive."""
        if self._inputs.files_from or any(map(is_url, self._inputs.paths)):
            return None
        return sum(1 for _ in self._new_finder(self._new_selection()).given(self._inputs.paths))

    def executor(self) -> tuple[Submitter, int]:
        if self._scheduler:
            from mp3fix.workers.cluster import cluster

            executor, size = self._resources.enter_context(cluster(self._scheduler))
            return executor, self._inputs.jobs or size
        if self.is_one_file:
            return InThisProcess(), 1
        from mp3fix.workers.pool import Pool

        jobs = self._inputs.jobs or usable_cores()
        return self._resources.enter_context(closing(Pool(jobs))), jobs

    def map(
        self,
        task: Callable[[Input], Report],
        on_failure: Callable[[Input, BaseException], Report],
        inputs: Iterator[Input] | None = None,
    ) -> Iterator[Report]:
        inputs = inputs or self.inputs()
        if not self._scheduler and (self.is_one_file or (self._inputs.jobs or usable_cores()) == 1):
            results = one_by_one(task, inputs)
        else:
            results = in_order(partial(each, task), inputs, *self.executor(), on_failure)
        for item, report in self._resources.enter_context(closing(results)):
            self.finder.scratch.release(item)
            yield report
