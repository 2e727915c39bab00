"""The rules that the ID3v2 standards set for the form of frames, and for how those of one tag relate.

Readers put up with a breach of any rule of form. They trip on two frames in one place, and on a broken table of contents.
"""

import re
from collections.abc import Callable, Hashable, Iterator
from typing import Any

from mp3fix.model.budget import Budget
from mp3fix.model.issue import Issue, quote
from mp3fix.model.limits import LimitExceeded
from mp3fix.tags import FORM
from mp3fix.tags.id3v2.content import additions_of
from mp3fix.tags.id3v2.model import FRAME_FLAGS, Content
from mp3fix.tags.id3v2.table import TIME_STAMP_IDS, declaration_of
from mp3fix.tags.values import GENRES, has_its_day

Values = dict[str, Any]

_LONGEST_DESCRIPTION = 64
_ICON_TYPE, _ICON_SIDE = 1, 32
_PRICE = r"[A-Z]{3}[0-9]+(?:\.[0-9]+)?"
# Of the text frames that have a pattern which nobody sorts or searches by.
_PATTERNS = {
    "TKEY": ("[A-G][b#]?m?|o", "a key such as Dbm"),
    "TLAN": ("(?:[A-Za-z]{3}/?)+", "languages of three letters"),
}
# These hold several strings in every version, or prose.
_LISTS = ("IPLS", "TIPL", "TMCL", "TXXX", "TDES")
_NEEDED_BESIDE = {"ASPI": "TLEN", "MCDI": "TRCK"}


def form_issues(contents: list[Content], major: int) -> list[Issue]:
    readable = [content for content in contents if content.complete]
    problems = [(content, message) for content in readable if (message := _problem_of(content, major))]
    problems += _problems_among(contents, major)
    return [
        Issue(
            FORM,
            content.frame.offset,
            content.frame.length,
            f"ID3v2.{major} frame {content.frame.name} {message}",
        )
        for content, message in problems
    ]


def _problem_of(content: Content, major: int) -> str | None:
    kind, values = content.kind, content.values
    if "text" in values and (problem := _of_texts(content, values["text"], major)):
        return problem
    language = values.get("language", "")
    if major == 4 and language.isalpha() and language != "XXX" and not language.islower():
        return f"has the language {quote(language)}; expected lower case"
    has_bound = (kind == "APIC" and major < 4) or (kind == "USLT" and major == 2)
    if has_bound and len(values["description"]) > _LONGEST_DESCRIPTION:
        return f"has a description of more than {_LONGEST_DESCRIPTION} characters"
    if kind != "WXXX" and kind.startswith("W") and values.get("url") == "":
        return "has no link"
    check = _CHECKS.get(kind)
    return check(values) if check else None


def _of_texts(content: Content, texts: list[str], major: int) -> str | None:
    if content.kind in _LISTS:
        return None
    if len(texts) > 1:
        # Unsynchronisation puts a zero after FF, which in Latin-1 text reads as a second string.
        if content.values["encoding"] == 0 and texts[0].endswith("\xff") and texts[1] >= "\xe0":
            return "has FF 00 in its text, so it may be unsynchronised without the flag"
        if major < 4:
            return f"has {quote(''.join(texts[1:]))} after its terminator, where most readers stop"
    for text in texts:
        if not text.isprintable() and re.search("[\0-\x1f]", text):
            return f"has a line break or a control character in {quote(text)}"
        if content.kind in _PATTERNS and text and not re.fullmatch(_PATTERNS[content.kind][0], text):
            return f"is {quote(text)}; expected {_PATTERNS[content.kind][1]}"
    return None


def _of_time_stamp(values: Values) -> str | None:
    for text in values["text"]:
        date = re.match("([0-9]{4})-([0-9]{2})-([0-9]{2})", text)
        if date and not has_its_day(int(date[1]), int(date[2]), int(date[3])):
            return f"is {quote(text)}, a day that the month does not have"
    return None


def _of_genre(values: Values) -> str | None:
    for text in values["text"]:
        reference = re.match(r"\(([0-9]{1,9})\)", text) if text.startswith("(") else None
        # Taggers copy ID3v1's 255 for "none".
        if reference and int(reference[1]) >= len(GENRES) and int(reference[1]) != 255:
            return f"refers to genre {reference[1]}; known genres end at {len(GENRES) - 1}"
    return None


def _of_people(values: Values) -> str | None:
    texts = values["text"]
    return "lists a role without a name" if len(texts) % 2 and texts[-1] else None


def _of_picture(values: Values) -> str | None:
    image = values.get("image")
    if image is None or values["picture type"] != _ICON_TYPE:
        return None
    is_icon = (image.format, image.width, image.height) == ("png", _ICON_SIDE, _ICON_SIDE)
    return None if is_icon else "is a file icon, but no PNG of 32 by 32 pixels"


def _of_seek_index(values: Values) -> str | None:
    if values["points"] == values["fractions"]:
        return None
    return f"counts {values['points']} points; it has {values['fractions']}"


def _of_lookup_table(values: Values) -> str | None:
    width = values["bits for bytes"] + values["bits for milliseconds"]
    return f"has entries of {width} bits; expected a multiple of four" if width % 4 else None


def _of_prices(values: Values) -> str | None:
    prices = values["price"].split("/")
    if not all(re.fullmatch(_PRICE, price) for price in prices):
        return f"has the price {quote(values['price'])}; expected a currency and a number, such as EUR1.99"
    return "has two prices in one currency" if len({price[:3] for price in prices}) < len(prices) else None


def _of_identifier(values: Values) -> str | None:
    return None if values["owner"] else "has no owner"


_CHECKS: dict[str, Callable[[Values], str | None]] = {
    **dict.fromkeys(TIME_STAMP_IDS, _of_time_stamp),
    **dict.fromkeys(("IPLS", "TIPL", "TMCL"), _of_people),
    **dict.fromkeys(("COMR", "OWNE"), _of_prices),
    "APIC": _of_picture,
    "ASPI": _of_seek_index,
    "MLLT": _of_lookup_table,
    "TCON": _of_genre,
    "UFID": _of_identifier,
}


def _problems_among(contents: list[Content], major: int) -> Iterator[tuple[Content, str]]:
    kinds = {content.kind for content in contents}
    seen: dict[tuple[str, str], Content] = {}
    for content in contents:
        needed = _NEEDED_BESIDE.get(content.kind)
        if needed and needed not in kinds:
            yield content, f"needs a {needed} frame beside it"
        if content.complete and (unique := _unique_part(content, major)):
            first = seen.setdefault((content.kind, unique), content)
            # Frames that agree in their whole key are duplicates, which is a finding of its own.
            if _key_part(first) != _key_part(content):
                yield content, f"is a second one with {unique}"
    if "GRID" in kinds or "ENCR" in kinds or any(content.frame.flags for content in contents):
        yield from _registration_problems(contents, major)


def _unique_part(content: Content, major: int) -> str | None:
    """What no two frames of a kind may share, though readers tell them apart by more."""
    if content.kind == "APIC":
        return f"the description {quote(content.values['description'])}"
    if content.kind in ("ENCR", "GRID"):
        return f"the owner {quote(content.values['owner'])}"
    return "terms of use" if content.kind == "USER" and major < 4 else None


def _key_part(content: Content) -> object:
    return [content.values.get(name) for name in ("picture type", "symbol", "language")]


def _registration_problems(contents: list[Content], major: int) -> Iterator[tuple[Content, str]]:
    """A frame names its group and its method of encryption by a byte, which a GRID or an ENCR frame registers."""
    flags = FRAME_FLAGS[major]
    for kind, flag, name in (("GRID", flags.grouped, "group"), ("ENCR", flags.encrypted, "method")):
        registered = {
            bytes([one.values["symbol"]]): one for one in contents if one.kind == kind and one.complete
        }
        used = set()
        for content in contents:
            if content.frame.flags & flag:
                additions = additions_of(content.frame, major)
                symbol = additions.group if kind == "GRID" else additions.method
                used.add(symbol)
                if symbol not in registered:
                    yield content, f"has a {name} that no {kind} frame registers"
        yield from (
            (one, f"registers a {name} that no frame has")
            for symbol, one in registered.items()
            if symbol not in used
        )


_ICON_TYPES = (1, 2)


def identity(content: Content) -> Hashable:
    """No two frames of a tag may have the same one."""
    declaration = declaration_of(content.frame.id)
    if declaration is None or declaration.key is None or not content.complete:
        return content.kind, content.frame.data
    if content.values.get("picture type") in _ICON_TYPES:
        return content.kind, content.values["picture type"]
    return content.kind, *(content.values[name] for name in declaration.key)


def check_consistency(contents: list[Content], budget: Budget) -> list[Issue]:
    problems = [*_duplicates(contents), *_tables_of_contents(contents, budget.limits.chapter_depth)]
    return [
        Issue(
            code,
            content.frame.offset,
            content.frame.length,
            f"ID3v2 frame {content.frame.name} {message}",
        )
        for content, code, message in problems
    ]


def _duplicates(contents: list[Content]) -> Iterator[tuple[Content, str, str]]:
    seen: set[Hashable] = set()
    for content in contents:
        key = identity(content)
        if key in seen and content.complete:
            yield content, "id3v2.duplicate-frame", "repeats an earlier frame; a tag may have only one such"
        seen.add(key)


def _tables_of_contents(contents: list[Content], deepest: int) -> Iterator[tuple[Content, str, str]]:
    elements = {c.values["element"]: c for c in contents if c.kind in ("CHAP", "CTOC") and c.complete}
    tables = {name: content for name, content in elements.items() if content.kind == "CTOC"}
    for content in tables.values():
        missing = [child for child in content.values["children"] if child not in elements]
        if missing:
            yield (
                content,
                "id3v2.chapter",
                f"lists the element {quote(missing[0])}, which the tag does not have",
            )
    # Peels off, level by level, the tables that list no remaining table. What stays is in a cycle.
    depth = 0
    while tables:
        inner = {
            name: c for name, c in tables.items() if any(child in tables for child in c.values["children"])
        }
        if len(inner) == len(tables):
            yield (
                next(iter(inner.values())),
                "id3v2.chapter",
                "is in a cycle of tables of contents, or leads to one",
            )
            return
        depth += 1
        if depth > deepest:
            raise LimitExceeded("chapter_depth", f"tables of contents are nested more than {deepest} deep")
        tables = inner
