"""The 32-bit frame header (ISO/IEC 11172-3 2.4.1.3, 13818-3), handled as a plain integer."""

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

SYNC: Final = 0xFFE00000
VERSION: Final = 0x00180000
LAYER: Final = 0x00060000
UNPROTECTED: Final = 0x00010000
BITRATE: Final = 0x0000F000
SAMPLE_RATE: Final = 0x00000C00
PADDING: Final = 0x00000200
PRIVATE: Final = 0x00000100
MODE: Final = 0x000000C0
MODE_EXTENSION: Final = 0x00000030
COPYRIGHT: Final = 0x00000008
ORIGINAL: Final = 0x00000004
EMPHASIS: Final = 0x00000003

# Equal in all frames of one stream.
FORMAT: Final = SYNC | VERSION | LAYER | SAMPLE_RATE
# Free to change from frame to frame, though few encoders change them.
SETTINGS: Final = UNPROTECTED | PRIVATE | MODE | COPYRIGHT | ORIGINAL | EMPHASIS

# The two bits of the MODE_EXTENSION field in Layer III.
MID_SIDE: Final = 0x20
INTENSITY: Final = 0x10

# Values of the BITRATE field. Zero is free format, and all ones is forbidden.
LOWEST_BITRATE: Final = 0x1000
HIGHEST_BITRATE: Final = 0xE000

FIELD_NAMES: Final = {
    SYNC: "sync",
    VERSION: "version",
    LAYER: "layer",
    UNPROTECTED: "protection",
    BITRATE: "bitrate",
    SAMPLE_RATE: "sample rate",
    PADDING: "padding",
    PRIVATE: "private",
    MODE: "channel mode",
    MODE_EXTENSION: "mode extension",
    COPYRIGHT: "copyright",
    ORIGINAL: "original",
    EMPHASIS: "emphasis",
}
MODE_NAMES: Final = ("stereo", "joint stereo", "dual channel", "mono")

# Free format at 640 kbit/s and 8 kHz, the largest that an encoder writes.
MAX_FRAME_LENGTH: Final = 5761

_KBITS: Final = (
    (0, 32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448, 0),  # MPEG-1 Layer I
    (0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 0),  # MPEG-1 Layer II
    (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),  # MPEG-1 Layer III
    (0, 32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256, 0),  # LSF Layer I
    (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),  # LSF Layers II and III
)
_KBITS_FLAT: Final = vec[i64]([kbits for row in _KBITS for kbits in row])
_MPEG1_RATES: Final = vec[i64]([44100, 48000, 32000, 0])


def is_mpeg1(header: i64) -> bool:
    return header & VERSION == VERSION


def version_name(header: i64) -> str:
    return "1" if is_mpeg1(header) else "2" if header & VERSION else "2.5"


def layer(header: i64) -> i64:
    return 4 - ((header >> 17) & 3)


def has_crc(header: i64) -> bool:
    return header & UNPROTECTED == 0


def mode(header: i64) -> i64:
    return (header >> 6) & 3


def channels(header: i64) -> i64:
    return 1 if header & MODE == MODE else 2


def is_joint_stereo(header: i64) -> bool:
    return mode(header) == 1


def has_intensity_stereo(header: i64) -> bool:
    """Of Layer III."""
    return is_joint_stereo(header) and header & INTENSITY != 0


def is_free_format(header: i64) -> bool:
    return header & BITRATE == 0


def sample_rate(header: i64) -> i64:
    rate = _MPEG1_RATES[(header >> 10) & 3]
    return rate if is_mpeg1(header) else rate >> 1 if header & VERSION else rate >> 2


def kbits(header: i64) -> i64:
    """The bitrate in kbit/s; 0 for free format."""
    row: i64 = layer(header) - 1
    if not is_mpeg1(header):
        row = 3 if row == 0 else 4
    return _KBITS_FLAT[row * 16 + ((header >> 12) & 15)]


def samples(header: i64) -> i64:
    if layer(header) == 1:
        return 384
    return 1152 if layer(header) == 2 or is_mpeg1(header) else 576


def seconds(header: i64) -> float:
    return int(samples(header)) / int(sample_rate(header))


def slot_size(header: i64) -> i64:
    return 4 if layer(header) == 1 else 1


def padding_size(header: i64) -> i64:
    return slot_size(header) if header & PADDING else i64(0)


def body_offset(header: i64) -> i64:
    """Where the side information or the bit allocation starts."""
    return 6 if has_crc(header) else 4


def reserved_field(header: i64) -> i64:
    """The mask of the first field whose value makes the frame's length unknowable, or 0."""
    if header & SYNC != SYNC:
        return SYNC
    if header & VERSION == 0x00080000:
        return VERSION
    if header & LAYER == 0:
        return LAYER
    if header & BITRATE == BITRATE:
        return BITRATE
    return SAMPLE_RATE if header & SAMPLE_RATE == SAMPLE_RATE else 0


def is_valid(header: i64) -> bool:
    return reserved_field(header) == 0


def has_reserved_emphasis(header: i64) -> bool:
    return header & EMPHASIS == 2


def has_forbidden_bitrate_mode(header: i64) -> bool:
    """11172-3 2.4.2.3. The table binds MPEG-1 Layer II only."""
    if layer(header) != 2 or not is_mpeg1(header):
        return False
    rate = kbits(header)
    if channels(header) == 1:
        return rate > 192
    return rate == 32 or rate == 48 or rate == 56 or rate == 80


def mean_length(header: i64) -> float:
    """The frame length that padding averages out to; 0 for free format."""
    return int(samples(header) * kbits(header) * 125) / int(sample_rate(header))


def _tabulated_length(header: i64) -> i64:
    if not is_valid(header) or is_free_format(header):
        return 0
    slot = slot_size(header)
    return samples(header) * kbits(header) * 125 // (sample_rate(header) * slot) * slot + padding_size(header)


def _tabulate_lengths() -> vec[i64]:
    lengths = vec[i64]([0] * 4096)
    index: i64 = 0
    while index < 4096:
        lengths[index] = _tabulated_length(SYNC | index << 9)
        index += 1
    return lengths


_LENGTHS: Final = _tabulate_lengths()


def frame_length(header: i64, free_length: i64) -> i64:
    """`free_length` is the unpadded length of the stream's frames if they are in free format."""
    if is_free_format(header):
        return free_length + padding_size(header)
    return _LENGTHS[(header >> 9) & 0xFFF]


def continues(header: i64, following: i64) -> bool:
    """Whether `following` is a usable header of the stream that the valid `header` is in."""
    return (
        (header ^ following) & FORMAT == 0
        and following & BITRATE != BITRATE
        and is_free_format(header) == is_free_format(following)
    )


def describe_format(header: i64) -> str:
    return f"MPEG-{version_name(header)} Layer {'I' * int(layer(header))} at {sample_rate(header)} Hz"
