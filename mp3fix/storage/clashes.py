"""Keeps one run's outputs from overwriting each other under --force, as in a folder that ignores letter case."""

import os
import unicodedata
from collections.abc import Iterator
from functools import cache

from mp3fix.io import atomic
from mp3fix.storage.names import Input


def without_clashes(inputs: Iterator[Input], folder: str, by_stem: bool = False) -> Iterator[Input]:
    """An input whose output would be an earlier one's comes with that as its error.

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
