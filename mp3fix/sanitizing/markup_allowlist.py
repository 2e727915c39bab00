"""The elements, attributes, styles and link schemes that sanitized text may have."""

import re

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
