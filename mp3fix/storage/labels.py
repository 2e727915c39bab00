"""What a store keeps with an object beside its bytes, and how much of that an output inherits."""

import re
from typing import NamedTuple

Pairs = tuple[tuple[str, str], ...]

AUDIO = "audio/mpeg"
ANY_BYTES = "application/octet-stream"

_TYPE = "Content-Type"
# No "+xml", and no list of types, whose last one a browser would obey.
_AUDIO_TYPE = re.compile(r"audio/[\w.-]+(;[^,]*)?", re.IGNORECASE | re.ASCII)
# What stores say of an object that was given no type.
_UNSTATED = (ANY_BYTES, "binary/octet-stream")
# S3's limit, for the names and values together.
_MOST_METADATA = 2048


class Labels(NamedTuple):
    # Those that the store serves the object with, by their names in HTTP.
    headers: Pairs = ()
    # The user's own.
    metadata: Pairs = ()

    def inherited(self, default_type: str, is_rewritten: bool, is_sanitized: bool) -> "Labels":
        """A type such as text/html would have a browser run a stranger's file, so only types of audio are kept.

        A rewritten file is plain MPEG audio, even if it came in a WAV file or compressed.
        """
        headers, metadata = dict(self.headers), dict(self.metadata)
        stated = headers.get(_TYPE, ANY_BYTES)
        if not _AUDIO_TYPE.fullmatch(stated) or (is_rewritten and "wav" in stated.lower()):
            headers[_TYPE] = default_type
            noted = {"original-content-type": stated} | metadata
            fits = sum(len(name + value) for name, value in noted.items()) <= _MOST_METADATA
            metadata = noted if fits and stated not in _UNSTATED else metadata
        # Some stores keep "aws-chunked", which only said how the upload was sent.
        if is_rewritten or headers.get("Content-Encoding") == "aws-chunked":
            headers.pop("Content-Encoding", None)
        if is_sanitized:
            # It lets the uploader choose the name, and so the extension, under which the file is saved.
            headers.pop("Content-Disposition", None)
        return Labels(tuple(headers.items()), tuple(metadata.items()))


def of_type(content_type: str) -> Labels:
    return Labels(((_TYPE, content_type),))
