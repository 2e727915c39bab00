"""Where ID3v2 keeps the value of each APE key, by the conventions of TagLib, Picard and foobar2000."""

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
# What stands in the brackets of "Cover Art (Front)", in the order of ID3v2's picture types.
_PICTURES = """
other, icon, other icon, front, back, leaflet, media, lead artist, artist, conductor, band, composer, lyricist,
recording location, during recording, during performance, video capture, fish, illustration, band logotype,
publisher logotype
"""


def _by_key(table: str) -> dict[str, str]:
    lines = (line.split(": ") for line in table.strip().splitlines())
    return {key: name for name, keys in lines for key in keys.split(", ")}


FRAME_KINDS = _by_key(_FRAMES)
DESCRIPTIONS = _by_key(_DESCRIPTIONS)
PICTURE_TYPES = {f"cover art ({name.strip()})": number for number, name in enumerate(_PICTURES.split(","))}
MUSICBRAINZ_OWNER = b"http://musicbrainz.org"
