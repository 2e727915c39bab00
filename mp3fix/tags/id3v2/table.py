"""Every frame that ID3v2.2, 2.3 and 2.4 declare, and the chapter addendum's two, as lists of fields."""

from typing import NamedTuple

from mp3fix.tags.id3v2.fields import (
    Binary,
    Bits,
    Characters,
    ElementIds,
    Encoding,
    EncodingIfAny,
    Event,
    Field,
    Frequency,
    Language,
    Number,
    Repeated,
    Tempo,
    Text,
    Texts,
)


class Declaration(NamedTuple):
    fields: tuple[Field, ...]
    # No two frames of a tag may agree in all these fields. With none named, a tag may have one such frame.
    # None: they must only differ somehow.
    key: tuple[str, ...] | None = ()
    # The pattern of a text frame's values, and that in words.
    format: tuple[str, str] | None = None


def _latin(name: str) -> Text:
    return Text(name, latin=True)


PICTURE_START = rb"\xff\xd8\xff[\xc0-\xfe]|\x89PNG\r\n|GIF8[79]a"

_ENCODING = Encoding("encoding")
_DESCRIPTION = Text("description")
# That of a comment or of lyrics. Where it is left out with its terminator, an empty one stands in.
_CAPTION = Text("description", is_often_empty=True)
_OWNER = _latin("owner")
_DATA = Binary("data")
_URL = Text("url", last=True, latin=True, start_pattern=rb"(?:https?|ftp)://|www\.")
_PROSE = Text("prose", last=True)
_LANGUAGE = Language()
_TIME_FORMAT = Number("time stamp format", allowed=(1, 2))
_TIME = Number("time stamp", 4)
_DATE = Characters("date", 8, r"[0-9]{8}", "YYYYMMDD")
_PICTURE_TYPE = Number("picture type", allowed=range(0x15), stand_in=b"\0")
_SYMBOL = Number("symbol", allowed=range(0x80, 0x100))
_WIDTH = Number("bit width", allowed=range(1, 256))
_EVENT = Event("event type", allowed=frozenset([*range(0x17), *range(0xE0, 0xF0), 0xFD, 0xFE]))
_SUBFRAMES = Binary("subframes")

_DAY, _MONTH, _HOUR = "(0[1-9]|[12][0-9]|3[01])", "(0[1-9]|1[0-2])", "([01][0-9]|2[0-3])"
_STAMP = f"[0-9]{{4}}(-{_MONTH}(-{_DAY}([T ]{_HOUR}(:[0-5][0-9](:[0-5][0-9])?)?Z?)?)?)?"
_TIMESTAMP = (f"{_STAMP}(/{_STAMP})?", "a time stamp such as 2004 or 2004-12-31T23:59")
_WHOLE_NUMBER = ("[0-9]+", "a whole number")
_POSITION = ("[0-9]+(/[0-9]+)?", "a number such as 4 or 4/9")
_YEAR = ("[0-9]{4}", "a year of four digits")
TIME_STAMP_IDS = ("TDEN", "TDOR", "TDRC", "TDRL", "TDTG")
YEAR_IDS = ("TYER", "TORY")
_FORMATS = {
    **dict.fromkeys(TIME_STAMP_IDS, _TIMESTAMP),
    **dict.fromkeys(("TDLY", "TSIZ"), _WHOLE_NUMBER),
    **dict.fromkeys(("TRCK", "TPOS"), _POSITION),
    **dict.fromkeys(YEAR_IDS, _YEAR),
    # DJ software writes fractions of a beat, and some encoders of a millisecond.
    **dict.fromkeys(("TBPM", "TLEN"), (r"[0-9]+(\.[0-9]+)?", "a number")),
    "TDAT": (_DAY + _MONTH, "DDMM"),
    "TIME": (_HOUR + "[0-5][0-9]", "HHMM"),
    "TSRC": ("[A-Za-z0-9]{2}-?[A-Za-z0-9]{3}-?[0-9]{2}-?[0-9]{5}", "an ISRC of 12 characters"),
}

TEXT = Declaration((_ENCODING, Texts("text")))
LINK = Declaration((_URL,))
_TEXT_IDS = """
    TALB TBPM TCOM TCON TCOP TDAT TDEN TDLY TDOR TDRC TDRL TDTG TENC TEXT TFLT TIME TIPL TIT1 TIT2 TIT3
    TKEY TLAN TLEN TMCL TMED TMOO TOAL TOFN TOLY TOPE TORY TOWN TPE1 TPE2 TPE3 TPE4 TPOS TPRO TPUB TRCK
    TRDA TRSN TRSO TSIZ TSOA TSOP TSOT TSRC TSSE TSST TYER IPLS
"""
_VOLUMES = ("peak right", "peak left", "right back", "left back", "peak right back", "peak left back")
_MORE_VOLUMES = ("centre", "peak centre", "bass", "peak bass")
_LANGUAGE_KEY = ("language", "description")

DECLARED: dict[str, Declaration] = {
    **{name: TEXT._replace(format=_FORMATS.get(name)) for name in _TEXT_IDS.split()},
    **dict.fromkeys(("WCOP", "WOAF", "WOAS", "WORS", "WPAY", "WPUB"), LINK),
    **dict.fromkeys(("WCOM", "WOAR"), Declaration((_URL,), None)),
    "TXXX": Declaration((_ENCODING, _DESCRIPTION, Texts("text")), ("description",)),
    "WXXX": Declaration((_ENCODING, _DESCRIPTION, _URL), ("description",)),
    "AENC": Declaration((_OWNER, Number("preview start", 2), Number("preview length", 2), _DATA), ("owner",)),
    "APIC": Declaration(
        (
            _ENCODING,
            _latin("MIME type"),
            _PICTURE_TYPE,
            _DESCRIPTION,
            Binary("picture", start_pattern=PICTURE_START),
        ),
        ("picture type", "description"),
    ),
    "ASPI": Declaration(
        (
            Number("start", 4),
            Number("length", 4),
            Number("points", 2),
            Number("bit width", allowed=(8, 16)),
            Repeated("fractions", Bits("fraction", "bit width")),
        )
    ),
    "CHAP": Declaration(
        (
            _latin("element"),
            *(Number(name, 4) for name in ("start time", "end time", "start offset", "end offset")),
            _SUBFRAMES,
        ),
        ("element",),
    ),
    "COMM": Declaration((_ENCODING, _LANGUAGE, _CAPTION, _PROSE), _LANGUAGE_KEY),
    "COMR": Declaration(
        (
            _ENCODING,
            _latin("price"),
            _DATE,
            _latin("url"),
            Number("delivery", allowed=range(9)),
            Text("seller"),
            _DESCRIPTION,
            Text("MIME type", latin=True, optional=True),
            _DATA,
        ),
        None,
    ),
    "CRM": Declaration((_OWNER, _latin("explanation"), _DATA), ("owner",)),
    "CTOC": Declaration(
        (_latin("element"), Number("flags", allowed=range(4)), ElementIds("children"), _SUBFRAMES),
        ("element",),
    ),
    "ENCR": Declaration((_OWNER, _SYMBOL, _DATA), ("symbol",)),
    "EQU2": Declaration(
        (
            Number("interpolation", allowed=(0, 1)),
            _latin("description"),
            Repeated("points", Number("frequency", 2), Number("adjustment", 2), ordered_by="frequency"),
        ),
        ("description",),
    ),
    "EQUA": Declaration(
        (
            _WIDTH,
            Repeated(
                "points", Frequency("frequency"), Bits("adjustment", "bit width"), ordered_by="frequency"
            ),
        )
    ),
    "ETCO": Declaration((_TIME_FORMAT, Repeated("events", _EVENT, _TIME, ordered_by="time stamp"))),
    "GEOB": Declaration(
        (_ENCODING, _latin("MIME type"), Text("file name"), _DESCRIPTION, _DATA), ("description",)
    ),
    "GRID": Declaration((_OWNER, _SYMBOL, _DATA), ("symbol",)),
    "LINK": Declaration((Characters("frame id", 3, "[A-Z0-9]{3}", "a frame id"), _latin("url"), _DATA), None),
    "MCDI": Declaration((Binary("table of contents", most=804),)),
    "MLLT": Declaration(
        (
            Number("frames", 2),
            Number("bytes", 3),
            Number("milliseconds", 3),
            Number("bits for bytes"),
            Number("bits for milliseconds"),
            _DATA,
        )
    ),
    "OWNE": Declaration((_ENCODING, _latin("price"), _DATE, Text("seller", last=True))),
    "PCNT": Declaration((Binary("counter", least=4),)),
    "POPM": Declaration((_OWNER, Number("rating"), Binary("counter", least=4, optional=True)), ("owner",)),
    "POSS": Declaration((_TIME_FORMAT, Binary("position", least=1))),
    "PRIV": Declaration((_OWNER, _DATA), None),
    "RBUF": Declaration(
        (
            Number("buffer size", 3),
            Number("flags", allowed=(0, 1), optional=True),
            Number("next tag", 4, optional=True),
        )
    ),
    "RVA2": Declaration(
        (
            _latin("description"),
            Repeated(
                "channels",
                Number("channel type", allowed=range(9)),
                Number("adjustment", 2),
                Number("peak width"),
                Bits("peak", "peak width"),
            ),
        ),
        ("description",),
    ),
    "RVAD": Declaration(
        (
            Number("signs", allowed=range(64)),
            _WIDTH,
            Bits("right", "bit width"),
            Bits("left", "bit width"),
            *(Bits(name, "bit width", optional=True) for name in _VOLUMES + _MORE_VOLUMES),
        )
    ),
    "RVRB": Declaration((Number("left delay", 2), Number("right delay", 2), Binary("settings", 8, 8))),
    "SEEK": Declaration((Number("next tag", 4),)),
    "SIGN": Declaration((Number("symbol"), _DATA), None),
    "SYLT": Declaration(
        (
            _ENCODING,
            _LANGUAGE,
            _TIME_FORMAT,
            Number("content type", allowed=range(9)),
            _CAPTION,
            Repeated("syllables", Text("syllable"), _TIME, ordered_by="time stamp"),
        ),
        _LANGUAGE_KEY,
    ),
    "SYTC": Declaration((_TIME_FORMAT, Repeated("changes", Tempo("tempo"), _TIME, ordered_by="time stamp"))),
    "UFID": Declaration((_OWNER, Binary("identifier", most=64)), ("owner",)),
    "USER": Declaration((_ENCODING, _LANGUAGE, _PROSE), ("language",)),
    "USLT": Declaration((_ENCODING, _LANGUAGE, _CAPTION, _PROSE), _LANGUAGE_KEY),
}

# The one frame whose fields differ in v2.2.
PICTURE_V22 = DECLARED["APIC"]._replace(
    fields=(
        _ENCODING,
        Characters("MIME type", 3, "(?s).{3}", "an image format"),
        *DECLARED["APIC"].fields[2:],
    )
)

_ONLY_BEFORE_V24 = "EQUA IPLS RVAD TDAT TIME TORY TRDA TSIZ TYER"
_ONLY_IN_V24 = "ASPI EQU2 RVA2 SEEK SIGN TDEN TDOR TDRC TDRL TDTG TIPL TMCL TMOO TPRO TSOA TSOP TSOT TSST"
FOREIGN_TO_VERSION = {
    2: frozenset(),
    3: frozenset(_ONLY_IN_V24.split()),
    4: frozenset(_ONLY_BEFORE_V24.split()),
}

# From GP1 on, the ids are iTunes's own.
_RENAMED = """
    BUF:RBUF CNT:PCNT COM:COMM CRA:AENC EQU:EQUA ETC:ETCO GEO:GEOB IPL:IPLS LNK:LINK MCI:MCDI MLL:MLLT
    PIC:APIC POP:POPM REV:RVRB RVA:RVAD SLT:SYLT STC:SYTC TAL:TALB TBP:TBPM TCM:TCOM TCO:TCON TCR:TCOP
    TDA:TDAT TDY:TDLY TEN:TENC TFT:TFLT TIM:TIME TKE:TKEY TLA:TLAN TLE:TLEN TMT:TMED TOA:TOPE TOF:TOFN
    TOL:TOLY TOR:TORY TOT:TOAL TP1:TPE1 TP2:TPE2 TP3:TPE3 TP4:TPE4 TPA:TPOS TPB:TPUB TRC:TSRC TRD:TRDA
    TRK:TRCK TSI:TSIZ TSS:TSSE TT1:TIT1 TT2:TIT2 TT3:TIT3 TXT:TEXT TXX:TXXX TYE:TYER UFI:UFID ULT:USLT
    WAF:WOAF WAR:WOAR WAS:WOAS WCM:WCOM WCP:WCOP WPB:WPUB WXX:WXXX GP1:GRP1 MVI:MVIN MVN:MVNM PCS:PCST
    TCP:TCMP TCT:TCAT TDR:TDRL TDS:TDES TID:TGID TS2:TSO2 TSA:TSOA TSC:TSOC TSP:TSOP TST:TSOT WFD:WFED
"""
LATER_IDS = {pair[:3]: pair[4:] for pair in _RENAMED.split()}
V22_IDS = {later: short for short, later in LATER_IDS.items()}

# No standard has these, yet iTunes and podcast tools write them everywhere.
_CUSTOMARY_TEXT = ("GRP1", "MVIN", "MVNM", "TCAT", "TCMP", "TDES", "TGID", "TKWD", "TSO2", "TSOC")
CUSTOMARY = {
    **dict.fromkeys(_CUSTOMARY_TEXT, TEXT),
    "PCST": Declaration((_DATA,)),
    "WFED": Declaration((EncodingIfAny("encoding"), Texts("text"))),
}


# Some taggers put v2.2's ids into later tags, filled up to four bytes.
PADDED_IDS = {short + filler: later for short, later in LATER_IDS.items() for filler in "\0 "}
_KINDS = LATER_IDS | PADDED_IDS


def kind_of(frame_id: str) -> str:
    return _KINDS.get(frame_id, frame_id)


def is_known(frame_id: str) -> bool:
    return kind_of(frame_id) in DECLARED or kind_of(frame_id) in CUSTOMARY


def declaration_of(frame_id: str) -> Declaration | None:
    if frame_id == "PIC":
        return PICTURE_V22
    kind = kind_of(frame_id)
    return DECLARED.get(kind) or CUSTOMARY.get(kind)
