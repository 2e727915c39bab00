"""Makes the ID3v2.4 frame that says what an APE item does, by the conventions of TagLib, Picard and foobar2000."""

import re
from typing import NamedTuple

from mp3fix.tags import charsets
from mp3fix.tags.ape import PICTURE_TYPES, Item
from mp3fix.tags.id3v2.model import Frame
from mp3fix.tags.id3v2.table import TIME_STAMP_IDS
from mp3fix.tags.id3v2.writer import encode_texts
from mp3fix.tags.picture import picture_format
from mp3fix.tags.values import read_date

# Each line has an ID3v2.4 frame, or the description of a TXXX frame, and then its APE keys in lower case.
_FRAMES = """
COMM: comment
GRP1: grouping
MVIN: movementnumber
MVNM: movementname
TALB: album
TBPM: bpm
TCMP: compilation
TCOM: composer
TCON: genre
TCOP: copyright
TDEN: encodingtime
TDOR: originaldate
TDRC: year, date
TDRL: releasedate
TDTG: taggingdate
TENC: encodedby, encoded by
TEXT: lyricist
TIT1: work, contentgroup
TIT2: title
TIT3: subtitle
TKEY: initialkey, key
TLAN: language
TMED: media
TMOO: mood
TOAL: originalalbum
TOFN: originalfilename
TOLY: originallyricist
TOPE: originalartist, original artist
TOWN: owner
TPE1: artist
TPE2: album artist, albumartist
TPE3: conductor
TPE4: mixartist, remixer
TPOS: disc, discnumber
TPRO: producednotice
TPUB: label, publisher
TRCK: track, tracknumber
TRSN: radiostation
TRSO: radiostationowner
TSO2: albumartistsort
TSOA: albumsort
TSOC: composersort
TSOP: artistsort
TSOT: titlesort
TSRC: isrc
TSSE: encoding, encodersettings
TSST: discsubtitle
UFID: musicbrainz_trackid
USLT: lyrics, unsyncedlyrics, unsynced lyrics
WCOP: copyrighturl
WOAF: filewebpage
WOAR: weblink, artistwebpage
WOAS: audiosourcewebpage
WORS: radiostationwebpage
WPAY: paymentwebpage
WPUB: publisherwebpage
"""
_DESCRIPTIONS = """
Acoustid Fingerprint: acoustid_fingerprint
Acoustid Id: acoustid_id
DATE: year
DISCNUMBER: disc
MusicBrainz Album Artist Id: musicbrainz_albumartistid
MusicBrainz Album Id: musicbrainz_albumid
MusicBrainz Album Release Country: releasecountry
MusicBrainz Album Status: musicbrainz_albumstatus, releasestatus
MusicBrainz Album Type: musicbrainz_albumtype, releasetype
MusicBrainz Artist Id: musicbrainz_artistid
MusicBrainz Disc Id: musicbrainz_discid
MusicBrainz Release Group Id: musicbrainz_releasegroupid
MusicBrainz Release Track Id: musicbrainz_releasetrackid
MusicBrainz Work Id: musicbrainz_workid
MusicIP PUID: musicip_puid
TRACKNUMBER: track
"""


def _by_key(table: str) -> dict[str, str]:
    lines = (line.split(": ") for line in table.strip().splitlines())
    return {key: name for name, keys in lines for key in keys.split(", ")}


FRAME_KINDS = _by_key(_FRAMES)
DESCRIPTIONS = _by_key(_DESCRIPTIONS)
MUSICBRAINZ_OWNER = b"http://musicbrainz.org"


_TYPE_BITS, _LINK_TYPE = 6, 4
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x1f]")
_LONGEST_FILE_NAME = 1024
_LONGEST_IDENTIFIER = 64
_LONGEST_DATE = 64


class Cover(NamedTuple):
    file_name: str
    format: str
    image: bytes


def key_of(item: Item) -> str:
    return item.key.decode("latin-1")


def is_text(item: Item) -> bool:
    """APEv1 has no types, so an item that holds a file is told by bytes that no text has."""
    if item.flags & _TYPE_BITS not in (0, _LINK_TYPE):
        return False
    return _CONTROL.search(item.value) is None or charsets.decoded(item.value, "utf-8") is not None


def _decoded(stored: bytes) -> str:
    """APEv1 has no encoding, and some writers of APEv2 ignore that it is UTF-8. Latin-1 keeps their bytes."""
    return charsets.decoded(stored, "utf-8") or stored.decode("latin-1")


def text_of(item: Item) -> str:
    """Zeros stand between the values of a list."""
    return _decoded(item.value.strip(b"\0"))


def cover_in(item: Item) -> Cover | None:
    """A cover's value is a file name, a zero and the picture. Some writers leave out the name."""
    if key_of(item).lower() not in PICTURE_TYPES:
        return None
    name, _, image = item.value.partition(b"\0")
    if len(name) <= _LONGEST_FILE_NAME and (image_format := picture_format(image)):
        return Cover(_decoded(name), image_format, image)
    if not is_text(item) and (image_format := picture_format(item.value)):
        return Cover("", image_format, item.value)
    return None


def _text_frame(item: Item, kind: str, strings: list[str], after_encoding: bytes = b"") -> Frame:
    is_unicode = not item.value.isascii() and charsets.decoded(item.value, "utf-8") is not None
    return Frame(kind, 0, encode_texts(strings, 4, after_encoding, is_unicode))


def own_frame(item: Item) -> Frame | None:
    """The frame that ID3v2 has for the item's key; None if there is none, or it cannot hold the value."""
    kind = FRAME_KINDS.get(key_of(item).lower())
    if kind is None or not is_text(item):
        return None
    text = text_of(item)
    if kind in ("COMM", "USLT"):
        return _text_frame(item, kind, ["", text.replace("\0", "\n")], b"XXX")
    if kind == "UFID":
        fits = _is_plain(text) and len(text) <= _LONGEST_IDENTIFIER
        return Frame(kind, 0, MUSICBRAINZ_OWNER + b"\0" + text.encode()) if fits else None
    if kind.startswith("W"):
        return Frame(kind, 0, text.encode()) if _is_plain(text) else None
    date = read_date(text) if kind in TIME_STAMP_IDS and len(text) <= _LONGEST_DATE else None
    return _text_frame(item, kind, [date.time_stamp() if date and not date.rest else text])


def _is_plain(text: str) -> bool:
    return text.isascii() and text.isprintable()


def description_for(item: Item) -> str:
    if cover := cover_in(item):
        return cover.file_name
    return DESCRIPTIONS.get(key_of(item).lower(), key_of(item))


def described_frame(item: Item, description: str) -> Frame:
    """A frame of a kind that a tag may have many of, each with another description."""
    as_unicode = not description.isascii()
    if cover := cover_in(item):
        start = f"image/{cover.format}\0".encode() + bytes([PICTURE_TYPES[key_of(item).lower()]])
        return Frame("APIC", 0, encode_texts([description], 4, start, as_unicode) + cover.image)
    if not is_text(item):
        start = b"application/octet-stream\0"
        return Frame("GEOB", 0, encode_texts(["", description], 4, start, as_unicode) + item.value)
    text = text_of(item)
    if item.flags & _TYPE_BITS == _LINK_TYPE and _is_plain(text):
        return Frame("WXXX", 0, encode_texts([description], 4, b"", as_unicode) + text.encode())
    return _text_frame(item, "TXXX", [description, text])
