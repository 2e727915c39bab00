"""Writes Unicode text in the nearest letters that Latin-1 has."""

import unicodedata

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
