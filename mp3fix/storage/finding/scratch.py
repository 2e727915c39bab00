"""Bounded private copies of inputs, in files that a worker can open."""

import os
from collections.abc import Iterable
from itertools import count

from mp3fix.storage.names import Input


class Scratch:
    """A folder that is made on first use. Closing it also removes whatever a killed worker wrote there."""

    def __init__(self, most: int, parent: str | None = None) -> None:
        self.most = most
        self._parent = parent
        self._folder: str | None = None
        self._numbers = count()

    def new_name(self) -> str:
        if self._folder is None:
            import tempfile  # Slow to import, and most runs never need it.

            if self._parent:
                os.makedirs(self._parent, exist_ok=True)
            self._folder = tempfile.mkdtemp(prefix="mp3fix-", dir=self._parent)
        return os.path.join(self._folder, f"input-{next(self._numbers)}")

    def copy_of(self, chunks: Iterable[bytes]) -> str:
        """Stops one byte past `most`, which shows that there are too many."""
        path = self.new_name()
        with open(path, "wb") as file:
            for chunk in chunks:
                file.write(chunk[: self.most + 1 - file.tell()])
                if file.tell() > self.most:
                    break
        return path

    def release(self, item: Input) -> None:
        """The work on this input is over."""
        if item.copy:
            os.unlink(item.copy)

    def close(self) -> None:
        if self._folder is not None:
            import shutil

            shutil.rmtree(self._folder, ignore_errors=True)
            self._folder = None
