"""Tags: bytes to values and back. No I/O."""

APE_SIGNATURE = b"APETAGEX"
LYRICS3_SIGNATURE = b"LYRICSBEGIN"

# The code of the many small rules of form, which readers do not mind.
FORM = "tag.form"
# A picture in an ID3v2 or APE tag is spoilt.
DAMAGED_PICTURE = "id3v2.damaged-picture"
