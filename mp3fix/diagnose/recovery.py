"""An accident that can be undone. It has a module of its own so that good files do not load the views."""

from collections.abc import Sequence
from typing import NamedTuple

from mp3fix.io.views import Edit, Patched, Recoded
from mp3fix.model.issue import Issue

# The zeros that stand in a hole, so that no scan reads the frames on either side as one run. No frame is so short.
HOLE_SIZE = 20


class Missing(NamedTuple):
    """Audio that a wrapper shows to be absent, as a gap in the numbers of an upload's pieces does."""

    # In the recovery's view.
    offset: int
    # Such as "the numbers of the upload's pieces".
    witness: str
    # About how many bytes; 0 if nothing says.
    size: int = 0
    # If the view has a few zeros here to keep the frames on either side apart: what to call them.
    hole: str = ""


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
    # Every byte stays, and some change places.
    only_moves: bool = False
    # The file is a document or a container with the audio in it. Its own syntax shows where that lies.
    is_wrapper: bool = False
    missing: Sequence[Missing] = ()
    # What else the wrapper shows, which changes nothing in the audio. The offsets are in the view.
    notes: Sequence[Issue] = ()
    # What of value goes with the wrapper, such as a picture. Only --discard-foreign allows that.
    discards: str = ""
    # The wrapper has other fields, such as a transcript, which a lossless repair may not drop.
    drops_fields: bool = False
    # Why the view may not be the one recording that is meant. No option overrides it.
    doubt: str = ""
    # The view holds those recordings one after another, each with a tag or a VBR frame to split at.
    can_be_split: bool = False
