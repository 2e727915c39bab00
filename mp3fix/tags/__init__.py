"""Tags: bytes to values and back. No I/O."""

APE_SIGNATURE = b"APETAGEX"
LYRICS3_SIGNATURE = b"LYRICSBEGIN"
