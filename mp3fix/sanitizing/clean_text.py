"""The one check that every string passes on its way into a sanitized tag, and the mending of dates."""

import re

from mp3fix.sanitizing.markup import has_active_markup, without_cut_tag
from mp3fix.tags.payloads import recognise_payload
from mp3fix.tags.unfit import Unfit

# Controls other than tab and line ends, byte-order marks, and overrides of the text's direction.
_UNSAFE = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f\ufeff\ufffe\u202d\u202e]")
_C1_CONTROLS = re.compile("[\x80-\x9f]")
_ANY_MARKUP = re.compile("<[A-Za-z/?!%]")
_DATE = re.compile(
    r"\s*([0-9]{4})(?:[-/. ]?(0[1-9]|1[0-2]|[1-9](?![0-9]))(?:[-/. ]?(0[1-9]|[12][0-9]|3[01]|[1-9](?![0-9]))"
    r"(?:[T ]((?:[01][0-9]|2[0-3])(?::[0-5][0-9]){1,2}))?)?)?(?![0-9])"
)
_LONE_YEAR = re.compile("(?<![0-9])(?:1[89]|20)[0-9]{2}(?![0-9])")


def clean_text(text: str, longest: int, is_label: bool = False) -> str:
    """A label, such as an id, may hold no markup at all. Other text may have the inert kind that show notes use."""
    printable = _UNSAFE.sub("", text[: 2 * longest])
    is_cut = len(text) > 2 * longest or len(printable) > longest
    text = printable[:longest]
    # In text that fits Latin-1, these are the bytes of some other code page.
    if max(text, default="") > "\xff":
        text = _C1_CONTROLS.sub("", text)
    if is_label and _ANY_MARKUP.search(text):
        raise Unfit("it holds markup")
    if is_cut:
        text = without_cut_tag(text)
    if has_active_markup(text):
        raise Unfit("it holds markup")
    # Wide characters can spell a payload in their bytes.
    if payload := recognise_payload(text.encode("utf-16-le", "replace").replace(b"\0", b"")):
        raise Unfit(f"it holds {payload}")
    return text


def time_stamp(text: str) -> str | None:
    """As much of a date as is certain, in ID3v2.4's form. Day and month are not, before the year."""
    date = _DATE.match(text)
    if date is None or not _LONE_YEAR.fullmatch(date[1]):
        year = _LONE_YEAR.search(text)
        return year[0] if year else None
    day = "-".join(part.zfill(2) for part in date.groups()[:3] if part)
    return f"{day}T{date[4]}" if date[4] else day
