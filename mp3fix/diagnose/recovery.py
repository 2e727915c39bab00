"""An accident that can be undone. It has a module of its own so that good files do not load the views."""

from collections.abc import Sequence
from typing import NamedTuple

from mp3fix.io.patched import Edit, Patched
from mp3fix.io.recoded import Recoded


class Recovery(NamedTuple):
    """An accident to the bytes of the whole file that can be undone exactly."""

    code: str
    # The bytes with it undone.
    view: Patched | Recoded
    # What was found, and what undoing it does.
    evidence: str
    remedy: str
    # What it takes out, if that is all it does. Otherwise it concerns every byte.
    cuts: Sequence[Edit] = ()
    # How many candidates were held against a checksum to find it.
    guesses: int = 1
    # If the cuts take out repeats: for each, how far back the same bytes stand.
    periods: Sequence[int] = ()
