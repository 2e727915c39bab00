"""A bounded private copy of an input, in a file that a worker can open."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


@contextmanager
def scratch_copy(chunks: Iterable[bytes], most: int) -> Iterator[str]:
    """Stops one byte past `most`, which shows that there are too many.

    The file has a folder of its own, so that nothing that a killed worker wrote beside it is left behind.
    """
    with tempfile.TemporaryDirectory(prefix="mp3fix-") as folder:
        path = os.path.join(folder, "input")
        with open(path, "wb") as file:
            for chunk in chunks:
                file.write(chunk[: most + 1 - file.tell()])
                if file.tell() > most:
                    break
        yield path
