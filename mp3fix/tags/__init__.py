"""Tags: bytes to values and back. No I/O."""

APE_SIGNATURE = b"APETAGEX"
LYRICS3_SIGNATURE = b"LYRICSBEGIN"

# The code of the many small rules of form, which readers do not mind.
FORM = "tag.form"
