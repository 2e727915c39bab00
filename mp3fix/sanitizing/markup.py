"""Tells the inert HTML of show notes, and text that merely has angle brackets, from markup that runs or loads.

html.parser and a browser can read the same text differently: they disagree on where a comment, a CDATA section or an
unclosed tag ends, and on what is white space. html.parser also takes quadratic time over unclosed tags. So it is
never given the whole text:

1. The text is cut before each `<` that could open markup, even one in a comment or between quotes. Whatever state a
   browser is in, each tag that it finds is then the start of a piece.
2. A piece must start with a whole tag or comment, of a form that all parsers read alike. An unclosed tag is refused,
   since the page around it, or the next field, would supply its attributes.
3. html.parser reads that one tag, and its element, attributes and link are held against the lists below.
"""

import re
from html.parser import HTMLParser

Attributes = list[tuple[str, str | None]]


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# They arrange or decorate text. "o:p" comes with whatever is pasted from Word.
_ELEMENTS = _names(
    """a abbr acronym address article aside b bdi big blockquote br caption center cite code col colgroup dd del
    details dfn div dl dt em figcaption figure font footer h1 h2 h3 h4 h5 h6 header hgroup hr i ins kbd li main mark
    nav nobr o:p ol p pre q rb rp rt rtc ruby s samp section small span strike strong sub summary sup table tbody td
    tfoot th thead time tr tt u ul var wbr"""
)
# The rest of HTML, past and present, is listed only to tell it from a word in brackets, such as "<unknown>". What is
# missing here can still have no attribute with a value, and so no handler and no address to load.
_OTHER_ELEMENTS = _names(
    """applet area audio base basefont bdo bgsound blink body button canvas data datalist dialog dir embed fencedframe
    fieldset form frame frameset geolocation head html iframe ilayer image img input isindex keygen label layer legend
    link listing map marquee math menu menuitem meta meter model noembed noframes nolayer noscript object optgroup
    option output param permission picture plaintext portal progress script search select selectedcontent slot source
    style svg template textarea title track video xml xmp"""
)
# Markdown makes a link of an address in brackets.
_SCRIPT_SCHEMES = _names("javascript vbscript")

_PLAIN_ATTRIBUTES = _names(
    """align alt aria-hidden aria-label aria-level border cellpadding cellspacing class color colspan datetime dir face
    height hreflang id lang name open rel reversed role rowspan scope size spellcheck start tabindex target title
    translate type valign value width"""
)
# Editors leave their own data-* attributes. Scripts in a page may act on those, so they can hold no code or address.
_EDITOR_DATA = re.compile(r"[\w -]*")

_SCHEMES = _names("http https ftp mailto tel")
_PATH_QUERY_OR_FRAGMENT = re.compile("[/?#]")
# Without "&" and "\": the one may become a scheme if it is decoded twice, and the other names a Windows share.
_RELATIVE_START = re.compile(r"[^:&\\]*")

# These go with their longer forms, such as font-weight. None of them can place an element over the page.
_STYLES = _names(
    """background border box caret color direction font letter line list margin mso orphans outline overflow padding
    text vertical white widows word"""
)
# Words, numbers and colours. Any other function could load something, and an escape or a comment could spell one.
_STYLE_VALUE = re.compile(r"""(?:(?:rgb|hsl)a?\([0-9\s.,%]*+\)|[\w\s#%.,'"!+-])*""")


def is_inert(element: str, attributes: Attributes) -> bool:
    """The names are in lower case, and character references in the values are decoded."""
    if element not in _ELEMENTS:
        return _is_text_in_brackets(element, attributes)
    # As in "<I love you>".
    if all(value is None for _, value in attributes):
        return True
    return all(_is_allowed(element, name, value or "") for name, value in attributes)


def _is_text_in_brackets(word: str, attributes: Attributes) -> bool:
    """As in "<Unknown Artist>" or "<name@example.org>", which a browser takes for an element that does nothing."""
    # In XML, a prefix can stand before any element's name.
    if any(part in _OTHER_ELEMENTS or part in _SCRIPT_SCHEMES for part in word.split(":")):
        return False
    # "<https://example.org/watch?v=1>" has the attribute "watch?v". No attribute with a meaning has a question mark.
    return all(value is None or "?" in name for name, value in attributes)


def _is_allowed(element: str, name: str, value: str) -> bool:
    if name == "href":
        return element == "a" and _is_allowed_link(value)
    if name == "style":
        return all(_is_allowed_style(rule) for rule in value.split(";") if rule.strip())
    if name.startswith("data-"):
        return _EDITOR_DATA.fullmatch(value) is not None
    return name in _PLAIN_ATTRIBUTES


def _is_allowed_link(address: str) -> bool:
    """Browsers skip controls and white space in a scheme. Here, one that is spelt in any odd way is on no list."""
    start = _PATH_QUERY_OR_FRAGMENT.split(address.strip(" \t\r\n"), maxsplit=1)[0]
    scheme, colon, _ = start.partition(":")
    if colon:
        return scheme.lower() in _SCHEMES
    return _RELATIVE_START.fullmatch(start) is not None


def _is_allowed_style(rule: str) -> bool:
    name, _, value = rule.partition(":")
    family = name.strip().lower().removeprefix("-webkit-").partition("-")[0]
    return family in _STYLES and all(_STYLE_VALUE.fullmatch(part) for part in (name, value))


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
