"""What a recipe says: a file, its findings, and what repair must make of it."""

from typing import NamedTuple


class Recipe(NamedTuple):
    name: str
    data: bytes
    # The codes of the errors and warnings that `validate --deep` gives.
    findings: frozenset
    # unchanged, refused, restored (to `original`), same-audio (as `original`), concealed, or mended.
    repair: str
    original: bytes | None = None
    remaining: frozenset = frozenset()
    # How many frames are missing from it, where the recipe knows. Damaged ones come on top.
    missing: int | None = None
    # How many intact frames count as damaged, since nothing shows that the junk after them did not go into them.
    doubted: int = 0


def _codes(text):
    return frozenset(text.split())


def good(name, data):
    return Recipe(f"good-{name}", data, frozenset(), "unchanged")


def kept(name, data, findings):
    return Recipe(name, data, _codes(findings), "unchanged", remaining=_codes(findings))


def refused(name, data, findings):
    return Recipe(name, data, _codes(findings), "refused", remaining=_codes(findings))


def protected(name, data, findings):
    """It has audio, but repair would destroy something."""
    return Recipe(name, data, _codes(findings), "refused", remaining=_codes(f"{findings} repair.refused"))


def shortened(name, data, findings, missing, remaining=""):
    """So many frames are gone for good, and repair must say so."""
    return Recipe(name, data, _codes(findings), "mended", None, _codes(remaining), missing)


def restored(name, data, findings, original, doubted=0):
    """Repair gives back the very bytes, apart from a note of any loss."""
    return Recipe(name, data, _codes(findings), "restored", original, doubted=doubted)


def same_audio(name, data, findings, original, remaining=""):
    """Repair gives a file that decodes to the very samples."""
    return Recipe(name, data, _codes(findings), "same-audio", original, _codes(remaining))


def concealed(name, data, findings, original, remaining=""):
    """Audio is lost. Repair keeps the duration, and the samples away from the damage."""
    return Recipe(name, data, _codes(findings), "concealed", original, _codes(remaining))


def mended(name, data, findings, remaining=""):
    """There is no original to compare with; the output must be valid."""
    return Recipe(name, data, _codes(findings), "mended", remaining=_codes(remaining))
