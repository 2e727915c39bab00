"""Says what an output folder lacks, so that nobody takes it for a copy of the library and deletes the real one."""

import os
from collections import Counter
from collections.abc import Iterator

from mp3fix.model.issue import plural
from mp3fix.output.escape import printable
from mp3fix.output.summary import Summary
from mp3fix.storage.names import Selection, without_secrets

_MOST_KINDS = 8


class LeftOut:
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
