"""The text values that ID3v2.3 and ID3v2.4 spell differently.

ID3v2.3                                  ID3v2.4
TYER "2004", TDAT "0306", TIME "1020"    TDRC "2004-06-03T10:20"
TYER "2004", TXXX "TDRC (as found)"      TDRC "2004-06"
TORY "1971"                              TDOR "1971"
IPLS                                     TIPL and TMCL
TCON "(17)(RX)Eurodisco"                 TCON "17", "RX", "Eurodisco"
TPE1 "Ann/Bob"                      <-   TPE1 "Ann", "Bob"

A "/" is never taken for a separator, since it may be part of a name such as "AC/DC".
"""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from mp3fix.tags.id3v2.table import DECLARED, TEXT
from mp3fix.tags.values import GENRES, read_date

# The strings of a tag's text frames, by kind. The key of a TXXX frame is USER_TEXT and its description.
Texts = Mapping[str, list[str]]
USER_TEXT = "TXXX:"

# Each time stamp of ID3v2.4, and the frames that hold its parts in ID3v2.3.
_DATE_PARTS = {"TDRC": ("TYER", "TDAT", "TIME"), "TDOR": ("TORY",)}
_PEOPLE = ("IPLS", "TIPL", "TMCL")
# TagLib and Picard take any other role in IPLS for an instrument, and TagLib reads no TIPL that has another.
_ROLES = ("arranger", "engineer", "producer", "dj-mix", "mix")
# ID3v2.4 has no frame for these.
_RETIRED = ("TRDA", "TSIZ")
_STAMP = re.compile(r"([0-9]{4})(?:-([0-9]{2})(?:-([0-9]{2})(?:[T ]([0-9]{2}):([0-9]{2}))?)?)?")
_REFERENCE = re.compile(r"\(([0-9]{1,3}|RX|CR)\)")
_GENRE_WORDS = {"RX": "Remix", "CR": "Cover"}
# Readers agree on the names of ID3v1's first 126 genres, but for these.
_DISPUTED_GENRES = (29, 40, 59, 64, 67, 81, 84, 85, 90, 100, 123, 125)
_GENRE_NUMBERS = {name: str(n) for n, name in enumerate(GENRES[:126]) if n not in _DISPUTED_GENRES}


class Change(NamedTuple):
    """The frames with the keys in `old` give way to those in `new`."""

    old: list[str]
    new: dict[str, list[str]]


def text_changes(texts: Texts, target: int) -> list[Change]:
    changes = _to_v24(texts) if target == 4 else _to_v23(texts)
    return [change for change in changes if change.new != {key: texts[key] for key in change.old}]


def _to_v24(texts: Texts) -> Iterator[Change]:
    for kind in _DATE_PARTS:
        yield _joined_date(texts, kind)
    if "IPLS" in texts:
        yield _split_people(texts)
    if "TCON" in texts:
        yield Change(["TCON"], {"TCON": [genre for text in texts["TCON"] for genre in _genres_in(text)]})
    for kind in _RETIRED:
        if kind in texts:
            yield Change([kind], {USER_TEXT + kind: texts[kind]} | _only_date(texts, kind))


def _to_v23(texts: Texts) -> Iterator[Change]:
    for kind in _DATE_PARTS:
        if any(texts.get(kind, ())):
            yield _split_date(texts, kind)
    if "TIPL" in texts or "TMCL" in texts:
        yield _joined_people(texts)
    for key, values in texts.items():
        if key == "TCON":
            yield Change([key], {key: [_genre_text(values)]})
        elif len(values) > 1 and _may_be_joined(key):
            yield Change([key], {key: ["/".join(filter(None, values))]})


def _may_be_joined(key: str) -> bool:
    """Tracks "1" and "2" are not track "1/2". And the programs that read TXXX read lists in it in any version."""
    has_format = DECLARED.get(key, TEXT).format is not None
    return not (has_format or key in _PEOPLE or key.startswith(USER_TEXT))


def _as_found(kind: str) -> str:
    return f"{USER_TEXT}{kind} (as found)"


def _date_parts(stamp: str, kind: str) -> dict[str, list[str]]:
    """As much of a time stamp as ID3v2.3 has frames for. Text that is no time stamp stays whole."""
    year_kind, *others = _DATE_PARTS[kind]
    found = _STAMP.match(stamp)
    if found is None or stamp[4:5].isdigit():
        return {year_kind: [stamp]}
    year, month, day, hour, minute = found.groups()
    parts = {year_kind: [year]}
    if others and day and _is_well_formed("TDAT", [day + month]):
        parts["TDAT"] = [day + month]
        if hour and _is_well_formed("TIME", [hour + minute]):
            parts["TIME"] = [hour + minute]
    return parts


def _is_well_formed(kind: str, values: list[str]) -> bool:
    pattern, _ = DECLARED[kind].format or ("", "")
    return len(values) == 1 and re.fullmatch(pattern, values[0]) is not None


def _stamp_of(texts: Texts, kind: str) -> tuple[list[str], list[str]]:
    """The time stamp that the frames of ID3v2.3 spell, and the kinds of those that went into it."""
    year_kind, *others = _DATE_PARTS[kind]
    year = texts.get(year_kind, [])
    if not any(year):
        return [], []
    if not (others and _is_well_formed("TYER", year) and _is_well_formed("TDAT", texts.get("TDAT", []))):
        return year, [year_kind]
    day = texts["TDAT"][0]
    stamp = f"{year[0]}-{day[2:]}-{day[:2]}"
    if not _is_well_formed("TIME", texts.get("TIME", [])):
        return [stamp], ["TYER", "TDAT"]
    time = texts["TIME"][0]
    return [f"{stamp}T{time[:2]}:{time[2:]}"], ["TYER", "TDAT", "TIME"]


def _joined_date(texts: Texts, kind: str) -> Change:
    stamp, used = _stamp_of(texts, kind)
    old = [key for key in (*_DATE_PARTS[kind], kind) if key in texts]
    # An earlier conversion kept the whole stamp. It holds unless the date was edited since.
    whole = texts.get(_as_found(kind), [""])
    if _is_well_formed(kind, whole[:1]) and _date_parts(whole[0], kind) == {key: texts[key] for key in used}:
        stamp = whole
        old.append(_as_found(kind))
    # Many ID3v2.3 tags have the later frame too. It wins, unless it only says less, or is no date.
    present = texts.get(kind, [])
    if not any(present) or _says_all_of(stamp, present):
        new = {kind: stamp or present} if stamp or present else {}
    elif _is_well_formed(kind, stamp) and not _STAMP.match(present[0]):
        new = {kind: stamp, USER_TEXT + kind: present}
    else:
        new = {kind: present}
        if not _says_all_of(present, stamp):
            old = [key for key in old if key != _as_found(kind)]
            used = []
    return Change(old, new | _unused_parts(texts, kind, used))


def _unused_parts(texts: Texts, kind: str, used: list[str]) -> dict[str, list[str]]:
    """The parts of a date that did not go into the time stamp are kept in TXXX."""
    unused = [key for key in _DATE_PARTS[kind] if key not in used]
    return {USER_TEXT + key: texts[key] for key in unused if any(texts.get(key, ()))}


def _says_all_of(stamps: list[str], others: list[str]) -> bool:
    return stamps == others or (len(others) == 1 and any(stamp.startswith(others[0]) for stamp in stamps))


def _only_date(texts: Texts, kind: str) -> dict[str, list[str]]:
    """TRDA is free text, such as "4th-7th June". It gives the date only if it is one, and no other frame does."""
    date = read_date(texts[kind][0]) if kind == "TRDA" else None
    if date is None or "TYER" in texts or "TDRC" in texts:
        return {}
    return {"TDRC": [date.time_stamp()]}


def _split_date(texts: Texts, kind: str) -> Change:
    stamps = texts[kind]
    new = _date_parts(next(filter(None, stamps)), kind)
    year_kind = _DATE_PARTS[kind][0]
    if _is_well_formed(year_kind, texts.get(year_kind, [])) and not _is_well_formed(
        year_kind, new[year_kind]
    ):
        return Change([kind], {USER_TEXT + kind: stamps})
    # Writers put a space for the T, and seconds of zero say nothing.
    plain = [re.sub("[T ]([0-9:]{5})(:00)?$", r"T\1", stamp) for stamp in stamps]
    if _stamp_of(new, kind)[0] not in (stamps, plain):
        new[USER_TEXT + kind if _as_found(kind) in texts else _as_found(kind)] = stamps
    # Some ID3v2.4 tags have the older frames too. Readers show the later one, so that wins.
    rivals = [key for key in _DATE_PARTS[kind] if key in texts]
    for key in rivals:
        if any(texts[key]) and texts[key] != new.get(key):
            new[USER_TEXT + key] = texts[key]
    return Change([kind, *rivals], new)


def _pairs(texts: Texts, kind: str) -> list[tuple[str, str]]:
    """Each is a role or an instrument, and a name."""
    strings = [*texts.get(kind, ()), ""]
    return [pair for pair in zip(strings[::2], strings[1::2], strict=False) if any(pair)]


def _people_change(texts: Texts, lists: dict[str, list[tuple[str, str]]]) -> Change:
    new = {
        kind: [text for pair in dict.fromkeys(pairs) for text in pair]
        for kind, pairs in lists.items()
        if pairs
    }
    return Change([kind for kind in _PEOPLE if kind in texts], new)


def _joined_people(texts: Texts) -> Change:
    return _people_change(texts, {"IPLS": [pair for kind in _PEOPLE for pair in _pairs(texts, kind)]})


def _split_people(texts: Texts) -> Change:
    lists = {kind: _pairs(texts, kind) for kind in ("TIPL", "TMCL")}
    present = {*lists["TIPL"], *lists["TMCL"]}
    for role, name in _pairs(texts, "IPLS"):
        if (role, name) not in present:
            lists["TIPL" if role.lower() in _ROLES else "TMCL"].append((role, name))
    return _people_change(texts, lists)


def _is_reference(genre: str) -> bool:
    is_number = re.fullmatch("[0-9]{1,3}", genre) is not None
    return genre in _GENRE_WORDS or (is_number and int(genre) < len(GENRES))


def _genre_name(genre: str) -> str:
    if not _is_reference(genre):
        return genre
    return _GENRE_WORDS.get(genre) or GENRES[int(genre)]


def genre_names(values: list[str]) -> list[str]:
    """The genres of a TCON frame of any version, in words."""
    return [_genre_name(genre) for text in values for genre in _genres_in(text)]


def _genres_in(text: str) -> list[str]:
    genres: list[str] = []
    position = 0
    while (reference := _REFERENCE.match(text, position)) and _is_reference(reference[1]):
        genres.append(reference[1])
        position = reference.end()
    if not genres:
        return [text]
    # ID3v2.3 doubles a bracket that starts the text, and writers often repeat the number's name there.
    rest = text[position + text.startswith("((", position) :]
    if rest in map(_genre_name, genres):
        return [rest if _genre_name(genre) == rest else genre for genre in genres]
    return [*genres, rest] if rest else genres


def _genre_text(values: list[str]) -> str:
    """ID3v2.3 lists any number of references, and one text after them."""
    if len(values) == 1 and not _is_reference(values[0]):
        return values[0]
    genres = [genre for text in values if text for genre in _genres_in(text)]
    if len(genres) == 1 and not _is_reference(genres[0]):
        return genres[0]
    numbered = [_GENRE_NUMBERS.get(genre, genre) for genre in genres]
    if not all(map(_is_reference, numbered[:-1])):
        return "/".join(map(_genre_name, genres))
    pieces = []
    for genre in numbered:
        if _is_reference(genre):
            pieces.append(f"({genre})")
        else:
            pieces.append("(" + genre if genre.startswith("(") else genre)
    return "".join(pieces)
