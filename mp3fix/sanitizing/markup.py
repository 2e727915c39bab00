"""Tells the inert HTML of show notes, and text that merely has angle brackets, from markup that runs or loads.

html.parser and a browser can read the same text differently: they disagree on where a comment, a CDATA section or an
unclosed tag ends, and on what is white space. html.parser also takes quadratic time over unclosed tags. So it is
never given the whole text:

1. The text is cut before each `<` that could open markup, even one in a comment or between quotes. Whatever state a
   browser is in, each tag that it finds is then the start of a piece.
2. A piece must start with a whole tag or comment, of a form that all parsers read alike. An unclosed tag is refused,
   since the page around it, or the next field, would supply its attributes.
3. html.parser reads that one tag, and its element, attributes and link are held against `markup_allowlist`.
"""

import re
from html.parser import HTMLParser

from mp3fix.sanitizing.markup_allowlist import Attributes, is_inert

# "</3" opens only a comment, which ends at the next ">". "<%" is nothing to a browser, but code to a server.
_OPENING = re.compile("<(?:/?[A-Za-z]|[!?%])")
# HTML has five white space characters. Python's \s has more, and those may stand only between quotes.
_TAG = re.compile(
    r"""
    </?[A-Za-z][^\s/<>]*+                   # the element
    (?:
        [\t\n\f\r /]*+ [^\s/<>=]++          # an attribute
        (?:
            [\t\n\f\r ]*+ = [\t\n\f\r ]*+   # and its value
            (?: "[^"]*+" | '[^']*+' | [^\s"'`<>=][^\s<>]*+ )
        )?
    )*
    [\t\n\f\r /]*+ >
    """,
    re.VERBOSE,
)
# A comment such as blog editors leave, with nothing that could end it early, and without the "[" or "#" at its start
# that makes it an order to Internet Explorer or to a server. Or mere punctuation, as in "<???>".
_REMARK = re.compile(r"<!--[\w\s](?:[^<>-]|-(?!-))*-->|<[!?]+>")
# No character has so long a number, and html.parser raises ValueError on one of thousands of digits.
_OVERLONG_REFERENCE = re.compile("&#[0-9]{16}")


class _TagReader(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tags: list[tuple[str, Attributes]] = []

    def handle_starttag(self, tag: str, attrs: Attributes) -> None:
        self.tags.append((tag, attrs))


def has_active_markup(text: str) -> bool:
    starts = [opening.start() for opening in _OPENING.finditer(text)]
    ends = [*starts[1:], len(text)]
    return not all(_starts_inertly(text[start:end]) for start, end in zip(starts, ends, strict=False))


def without_cut_tag(text: str) -> str:
    """For text that was shortened: the cut may have gone through a tag, which is no reason to lose the rest."""
    opening = _OPENING.search(text, text.rfind(">") + 1)
    return text[: opening.start()] if opening else text


def _starts_inertly(piece: str) -> bool:
    if _REMARK.match(piece):
        return True
    tag = _TAG.match(piece)
    if tag is None or _OVERLONG_REFERENCE.search(tag[0]):
        return False
    reader = _TagReader()
    # html.parser does not report an end tag's attributes, so that is read as a start tag.
    reader.feed("<" + tag[0].lstrip("</"))
    reader.close()
    return len(reader.tags) == 1 and is_inert(*reader.tags[0])
