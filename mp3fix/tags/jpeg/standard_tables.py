"""The typical Huffman tables of ITU-T T.81, Annex K.3, each as its 16 counts and its symbols."""

# End of block, sixteen zeros, and each run of zeros before a value of 1 to 10 bits.
_AC_SYMBOLS = sorted([0x00, 0xF0, *(run << 4 | size for run in range(16) for size in range(1, 11))])


def _ac_table(counts: str, short_codes: str) -> bytes:
    """The symbols whose codes have all 16 bits come last, in ascending order."""
    first = bytes.fromhex(short_codes)
    return bytes.fromhex(counts) + first + bytes(symbol for symbol in _AC_SYMBOLS if symbol not in first)


# By the names that decoders give them: DC and then AC, each for luminance and for chrominance.
STANDARD_TABLES = {
    0x00: bytes.fromhex("00 01 05 01 01 01 01 01 01 00 00 00 00 00 00 00") + bytes(range(12)),
    0x01: bytes.fromhex("00 03 01 01 01 01 01 01 01 01 01 00 00 00 00 00") + bytes(range(12)),
    0x10: _ac_table(
        "00 02 01 03 03 02 04 03 05 05 04 04 00 00 01 7d",
        "01 02 03 00 04 11 05 12 21 31 41 06 13 51 61 07 22 71 14 32 81 91 a1 08 23 42 b1 c1 15 52 d1 f0"
        " 24 33 62 72 82",
    ),
    0x11: _ac_table(
        "00 02 01 02 04 04 03 04 07 05 04 04 00 01 02 77",
        "00 01 02 03 11 04 05 21 31 06 12 41 51 07 61 71 13 22 32 81 08 14 42 91 a1 b1 c1 09 23 33 52 f0"
        " 15 62 72 d1 0a 16 24 34 e1 25 f1",
    ),
}
