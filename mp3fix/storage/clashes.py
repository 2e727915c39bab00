"""Keeps one run's outputs from overwriting each other in a folder that ignores letter case."""

import os
import unicodedata
from collections.abc import Iterator
from functools import cache

from mp3fix.io import atomic
from mp3fix.storage.names import Input


def without_clashes(inputs: Iterator[Input], folder: str) -> Iterator[Input]:
    """An input whose output would be an earlier one's comes with that as its error."""
    is_caseless = cache(lambda: _ignores_case(folder))
    first_names: dict[str, str] = {}
    for item in inputs:
        first = first_names.setdefault(unicodedata.normalize("NFC", item.name).casefold(), item.name)
        if first != item.name and is_caseless():
            yield item._replace(error=f"the output folder cannot tell its name from {first}")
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
