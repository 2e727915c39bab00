"""Watches over the output folder of a run: no output overwrites another, and the user is told what the folder lacks."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterator
from functools import cache

from mp3fix.io import atomic
from mp3fix.model.issue import plural, printable
from mp3fix.output.summary import Summary
from mp3fix.storage.names import Input, Selection, without_secrets

_MOST_KINDS = 8


def without_clashes(inputs: Iterator[Input], folder: str, by_stem: bool = False) -> Iterator[Input]:
    """Under --force, one output could overwrite another of the same run, as in a folder that ignores letter case.

    An input whose output would be an earlier one's comes with that as its error.
    `by_stem` is for outputs whose names do not keep the input's extension.
    """
    is_caseless = cache(lambda: _ignores_case(folder))
    # The first input with each name, as it is spelt and in any spelling.
    exact: dict[str, str] = {}
    folded: dict[str, str] = {}
    for item in inputs:
        name = os.path.splitext(item.name)[0] if by_stem else item.name
        same = exact.setdefault(name, item.name)
        alike = folded.setdefault(unicodedata.normalize("NFC", name).casefold(), item.name)
        if same != item.name:
            yield item._replace(error=f"its outputs could overwrite those of {same}", is_output_error=True)
        elif alike != item.name and is_caseless():
            yield item._replace(
                error=f"the output folder cannot tell its name from {alike}", is_output_error=True
            )
        else:
            yield item


def _ignores_case(folder: str) -> bool:
    os.makedirs(folder, exist_ok=True)
    probe = atomic.temporary_name(folder)
    try:
        atomic.write_new(probe, (), sync=False)
        return os.path.exists(os.path.join(folder, os.path.basename(probe).upper()))
    finally:
        atomic.remove_if_there(probe)


class LeftOut:
    """Says what the folder lacks, so that nobody takes it for a copy of the library and deletes the real one."""

    def __init__(self, folder: str, selection: Selection, summary: Summary) -> None:
        self._folder = folder
        self._selection = selection
        self._summary = summary
        self._by_extension: Counter[str] = Counter()
        selection.on_other_file = self._count

    def _count(self, path: str) -> None:
        self._by_extension[os.path.splitext(path)[1].lower() or "without an extension"] += 1

    def lines(self) -> Iterator[str]:
        outcomes = self._summary.outcomes
        missing = []
        if others := self._by_extension.total():
            kinds = [
                f"{count} {printable(kind)}" for kind, count in self._by_extension.most_common(_MOST_KINDS)
            ]
            kinds += ["and more"] if len(self._by_extension) > _MOST_KINDS else []
            missing.append(f"{plural(others, 'other file')} ({', '.join(kinds)})")
        if refused := outcomes["refused"]:
            missing.append(plural(refused, "refused file"))
        if not_done := outcomes["not done"]:
            missing.append(f"{plural(not_done, 'file')} that could not be read or written")
        if self._selection.excluded:
            missing.append("what --exclude matched")
        if missing:
            folder = printable(without_secrets(self._folder))
            yield f"{folder} is not a whole copy. Left out: {'; '.join(missing)}."
