"""Tags: bytes to values and back. No I/O."""

APE_SIGNATURE = b"APETAGEX"
LYRICS3_SIGNATURE = b"LYRICSBEGIN"

# The code of the many small rules of form, which readers do not mind.
FORM = "tag.form"
# An ID3v2 frame lacks a fixed part, such as its language.
MISSING_PART = "id3v2.missing-part"
# A comment or lyrics frame ends after its description.
NO_TEXT = "id3v2.no-text"
# A part of an ID3v2 tag is destroyed.
DAMAGED = "id3v2.damaged"
# A picture in an ID3v2 or APE tag is spoilt.
DAMAGED_PICTURE = "id3v2.damaged-picture"
