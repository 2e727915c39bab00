"""The one check that every string passes on its way into a sanitized tag. Also dates and timed lyrics."""

import re
from typing import NamedTuple

from mp3fix.model.budget import Budget
from mp3fix.sanitizing.markup import has_active_markup, without_cut_tag
from mp3fix.tags import Unfit
from mp3fix.tags.id3v2.content import fields_of
from mp3fix.tags.id3v2.model import Content
from mp3fix.tags.id3v2.writer import encode_text, strings_in, unicode_encoding
from mp3fix.tags.payloads import recognise_payload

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


# Rebuilds timed lyrics from their checked text and times.

_TIME_SIZE = 4
# Eighteen hours in milliseconds. A larger number is no time, and its four bytes could be any signature.
_LATEST = 1 << 26
_MOST_SYLLABLES = 5000
_LONGEST_SYLLABLE = 1024
_LONGEST_LYRICS = 65_536
_FRAMES, _MILLISECONDS = 1, 2
_LAST_CONTENT_TYPE = 8


class _Syllable(NamedTuple):
    time: int
    text: str


def cleaned_timed_lyrics(
    content: Content, language: bytes, major: int, target: int, budget: Budget
) -> tuple[bytes, list[str]]:
    """The fields of a SYLT frame of version `target`, and the changes to its syllables, in words."""
    values = content.values
    found = _syllables(content, major, budget) if "description" in values else []
    kept = [
        _Syllable(time, clean_text(text, _LONGEST_SYLLABLE))
        for time, text in found[:_MOST_SYLLABLES]
        if time < _LATEST
    ]
    if not kept or values["time stamp format"] not in (_FRAMES, _MILLISECONDS):
        raise Unfit("it cannot be read")
    changes = [] if content.complete and kept == found else ["dropped what is no timed text"]
    if kept != (in_order := sorted(kept, key=lambda syllable: syllable.time)):
        kept = in_order
        changes.append("put the syllables in the order of their times")
    # A player shows the syllables side by side, where they could spell what none of them does.
    whole_text = "".join(text for _, text in kept)
    if clean_text(whole_text, _LONGEST_LYRICS) != whole_text:
        raise Unfit("it is too long, or mixes character sets")
    description = clean_text(values["description"], _LONGEST_SYLLABLE)
    encoding = 0 if (description + whole_text).isascii() else unicode_encoding(target)
    kind = values["content type"] if values["content type"] <= _LAST_CONTENT_TYPE else 0
    fields = (
        bytes([encoding])
        + language
        + bytes([values["time stamp format"], kind])
        + encode_text(description, encoding)
    )
    fields += b"".join(encode_text(text, encoding) + time.to_bytes(_TIME_SIZE, "big") for time, text in kept)
    if payload := recognise_payload(fields):
        raise Unfit(f"it holds {payload}")
    return fields, changes


def _syllables(content: Content, major: int, budget: Budget) -> list[_Syllable]:
    """Those that are whole. Writers leave a last line break without a terminator or a time."""
    fields = fields_of(content.frame, major, budget.for_rereading()) or b""
    codec = ("latin-1", "utf-16", "utf-16-be", "utf-8")[content.values["encoding"]]
    syllables = []
    for place in strings_in(content.frame.id, fields, major, budget):
        time = fields[place.end : place.end + _TIME_SIZE]
        if place.name == "syllable" and len(time) == _TIME_SIZE:
            text = fields[place.start : place.end].decode(codec, "replace").removesuffix("\0")
            syllables.append(_Syllable(int.from_bytes(time, "big"), text))
    return syllables
