"""Tells whether "Latin-1" bytes are really in another character set, and finds Latin-1's nearest letters for Unicode.

A tag has too few words for a language model. Each character set is scored by the bits that its usual
letters would take to code the text, and the cheapest win.
"""

import re
import unicodedata
from math import log2
from typing import NamedTuple

_SAMPLED = 400
_MOST_LISTED = 3
_BITS_FOR_ASCII = 5.0
_BITS_FOR_A_STRANGER = 18.0
_BITS_FOR_A_CAPITAL = 1.5
_BITS_FOR_AN_INNER_CAPITAL = 4.0
# Random bytes take eight each.
_MOST_BITS_A_BYTE = 7.5
_BITS_BEHIND_THE_BEST = 6.0

_C1_CONTROL = re.compile(rb"[\x80-\x9f]")
# Western words keep some ASCII letters: no more than "þýð" or "ééé" stand together.
_FOREIGN_WORD = re.compile(rb"(?<![A-Za-z\x80-\xff])[\x80-\xff]{3,}(?![A-Za-z])|[\x80-\xff]{6,}")
_LETTER = re.compile(rb"[\xc0-\xff]")
# Signs that are letters in Central Europe, or the first halves of Big5 characters.
_SIGN_IN_A_WORD = re.compile(rb"[A-Za-z][\xa3\xa5\xaf\xb1\xb3\xb6\xb9\xbc\xbe\xbf][a-z]")
_BIG5_WORD = re.compile(
    rb"(?<![A-Za-z])(?:[\xa4-\xbf][\x40-\x7e\xa1-\xfe])(?:[\xa4-\xc6][\x40-\x7e\xa1-\xfe])+(?![A-Za-z])"
)
_WESTERN_EXTRAS = frozenset(
    "\u2018\u2019\u201a\u201c\u201d\u201e\u2013\u2014\u2026\u2022\u20ac\u2122\u0152\u0153\u0160\u0161\u017d\u017e"
)


class _Alphabet(NamedTuple):
    charsets: tuple[str, ...]
    # These make up about seven in ten letters of a text.
    frequent: str
    first: str
    last: str
    # Characters to tell apart among the others.
    size: int = 24


_ALPHABETS = (
    _Alphabet(
        ("cp1251", "koi8-r", "cp866"),
        "\u043e\u0435\u0430\u0438\u043d\u0442\u0441\u0440\u0432\u043b\u043a\u043c",
        "\u0430",
        "\u0491",
    ),
    _Alphabet(
        ("cp1253",),
        "\u03b1\u03bf\u03b9\u03b5\u03c4\u03bd\u03c3\u03c2\u03b7\u03c1\u03ba\u03bc",
        "\u03ac",
        "\u03ce",
        28,
    ),
    _Alphabet(
        ("cp1255",),
        "\u05d9\u05d5\u05d4\u05dc\u05d0\u05e8\u05de\u05ea\u05d1\u05e9\u05e0\u05dd",
        "\u05d0",
        "\u05ea",
        28,
    ),
    _Alphabet(
        ("cp1256",),
        "\u0627\u0644\u064a\u0645\u0648\u0646\u0631\u062a\u0628\u0629\u0639\u062f",
        "\u0621",
        "\u064a",
        28,
    ),
    _Alphabet(
        ("cp874",),
        "\u0e32\u0e19\u0e23\u0e2d\u0e01\u0e40\u0e07\u0e48\u0e21\u0e31\u0e22\u0e49",
        "\u0e01",
        "\u0e4c",
        64,
    ),
)
# By character set: ranges of two-byte codes, each with the bits that one of its characters takes.
_TWO_BYTE_SETS = {
    "gbk": ((0xA1A1, 0xA3FE, 12.0), (0xB0A1, 0xD7F9, 11.0)),
    "big5": ((0xA140, 0xA1FE, 12.0), (0xA440, 0xC67E, 11.5)),
    "shift_jis": ((0x8140, 0x829A, 9.0), (0x829F, 0x8396, 8.0), (0x889F, 0x9872, 12.0)),
    "euc-kr": ((0xA1A1, 0xA3FE, 12.0), (0xB0A1, 0xC8FE, 10.0)),
}
_CENTRAL_EUROPEAN = ("cp1250", "iso8859-2")
GUESSED_CHARSETS = (
    "cp1252",
    *_CENTRAL_EUROPEAN,
    *_TWO_BYTE_SETS,
    *(name for alphabet in _ALPHABETS for name in alphabet.charsets),
)


def decoded(data: bytes, charset: str) -> str | None:
    try:
        return data.decode(charset)
    except UnicodeError:
        return None


def is_utf8(data: bytes) -> bool:
    return not data.isascii() and decoded(data, "utf-8") is not None


def has_c1_controls(data: bytes) -> bool:
    return _C1_CONTROL.search(data) is not None


def looks_foreign(data: bytes) -> bool:
    """Whether no Western language would be written so."""
    sample = data[:_SAMPLED]
    words = _FOREIGN_WORD.findall(sample)
    if any(len(set(word)) > 1 and len(_LETTER.findall(word)) > 1 for word in words):
        return True
    return _SIGN_IN_A_WORD.search(sample) is not None or any(len(w) > 5 for w in _BIG5_WORD.findall(sample))


def likely_charsets(texts: list[bytes]) -> list[str]:
    """The best first."""
    sample = _sample_of(texts)
    # Text in the Latin alphabet has only a few other letters, which are too few to be weighed.
    if not _FOREIGN_WORD.search(sample):
        if _SIGN_IN_A_WORD.search(sample):
            return [name for name in _CENTRAL_EUROPEAN if _reads_as_words(decoded(sample, name))]
        if _has_western_extras(sample):
            return ["cp1252"]
    return _cheapest_charsets(sample)


def _sample_of(texts: list[bytes]) -> bytes:
    whole = b" ".join(text[:_SAMPLED] for text in texts[:_SAMPLED])
    if len(whole) < _SAMPLED:
        return whole
    # Cutting at a space splits no character.
    start = whole[:_SAMPLED]
    return start.rpartition(b" ")[0] or start


def _has_western_extras(sample: bytes) -> bool:
    """Whether its control characters are all quotes, dashes and the like in cp1252."""
    western = decoded(sample, "cp1252")
    if not (western and has_c1_controls(sample)):
        return False
    return all(letter <= "\xff" or letter in _WESTERN_EXTRAS for letter in western)


def _cheapest_charsets(sample: bytes) -> list[str]:
    """A charset's cost is how unlikely its reading of the text is, in bits."""
    costs = {
        name: _cost_of_letters(sample, name, alphabet)
        for alphabet in _ALPHABETS
        for name in alphabet.charsets
    }
    costs |= {name: _cost_of_pairs(sample, name) for name in _TWO_BYTE_SETS}
    high = len(sample) - len(sample.decode("ascii", "ignore"))
    most = min(
        high * _MOST_BITS_A_BYTE + (len(sample) - high) * _BITS_FOR_ASCII,
        min(costs.values()) + _BITS_BEHIND_THE_BEST,
    )
    return sorted((name for name in costs if costs[name] <= most), key=costs.__getitem__)[:_MOST_LISTED]


def _reads_as_words(text: str | None) -> bool:
    return text is not None and all(letter.isascii() or letter.isalpha() for letter in text)


def _cost_of_letters(data: bytes, charset: str, alphabet: _Alphabet) -> float:
    text = decoded(data, charset)
    if text is None:
        return float("inf")
    bits = 0.0
    for before, letter in zip(" " + text, text, strict=False):
        small = letter.lower()
        if letter.isascii():
            bits += _BITS_FOR_ASCII
        elif small in alphabet.frequent:
            bits += log2(len(alphabet.frequent) / 0.7)
        elif alphabet.first <= small <= alphabet.last:
            bits += log2(alphabet.size / 0.3)
        else:
            bits += _BITS_FOR_A_STRANGER
        if small != letter and not letter.isascii():
            bits += _BITS_FOR_A_CAPITAL + (_BITS_FOR_AN_INNER_CAPITAL if before.islower() else 0)
    return bits


def _cost_of_pairs(data: bytes, charset: str) -> float:
    text = decoded(data, charset)
    if text is None:
        return float("inf")
    bits = 0.0
    for letter in text:
        code = int.from_bytes(letter.encode(charset, "replace"), "big")
        usual = (cost for first, last, cost in _TWO_BYTE_SETS[charset] if first <= code <= last)
        bits += _BITS_FOR_ASCII if letter.isascii() else next(usual, _BITS_FOR_A_STRANGER)
    return bits


# The letters and signs that do not decompose into a letter and its accents, each before what stands in for it.
_PAIRS = """
    Ł L ł l Đ D đ d Ħ H ħ h ı i ĸ k Ŋ N ŋ n Œ OE œ oe Ŧ T ŧ t Ə E ə e ƒ f ẞ SS Ŀ L ŀ l ŉ 'n ⁄ / ∕ / € EUR
    ‘ ' ’ ' ‚ ' ‛ ' ʼ ' ʻ ' ′ ' “ " ” " „ " ‟ " ″ " ‹ < › > ‐ - ‑ - ‒ - – - — - ― - − - • · ♯ # ♭ b μ µ
""".split()
_STAND_INS = dict(zip(_PAIRS[::2], _PAIRS[1::2], strict=True)) | dict.fromkeys("\n\r\t", " ")
# Accents that stay apart from their letter, controls, and marks that take no room.
_UNSEEN = ("Mn", "Me", "Cc", "Cf")


def _nearest(letter: str) -> str | None:
    if letter in _STAND_INS:
        return _STAND_INS[letter]
    if letter < " " or (letter > "\xff" and unicodedata.category(letter) in _UNSEEN):
        return ""
    if letter <= "\xff":
        return letter
    # Ligatures, fractions, ™ and № decompose too.
    parts = unicodedata.normalize("NFKD", letter)
    if parts == letter:
        return None
    nearest = [_nearest(part) for part in parts]
    return None if None in nearest else "".join(filter(None, nearest))


def nearest_letters(text: str) -> list[str | None]:
    """For each character, what Latin-1 has for it; None if it has nothing near."""
    return [_nearest(letter) for letter in unicodedata.normalize("NFC", text)]
