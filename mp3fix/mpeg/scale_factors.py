"""The scale factors at the start of a Layer III granule's main data (11172-3 2.4.2.7, 13818-3 2.4.3.2).

They come in four partitions. scalefac_compress says how many bits each factor of a partition has (slen), and the
kind of block says how many factors that is.
"""

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import bits
from mp3fix.mpeg.header import channels, has_intensity_stereo, is_mpeg1

_SLEN1: Final = vec[i64]([0, 0, 0, 0, 3, 1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4])
_SLEN2: Final = vec[i64]([0, 1, 2, 3, 0, 1, 2, 3, 1, 2, 3, 1, 2, 3, 2, 3])

# nr_of_sfb: scale factors in each of four partitions, for long, short and mixed blocks. The last row is MPEG-1's.
_PARTITIONS: Final = (
    ((6, 5, 5, 5), (9, 9, 9, 9), (6, 9, 9, 9)),
    ((6, 5, 7, 3), (9, 9, 12, 6), (6, 9, 12, 6)),
    ((11, 10, 0, 0), (18, 18, 0, 0), (15, 18, 0, 0)),
    ((7, 7, 7, 0), (12, 12, 12, 0), (6, 15, 12, 0)),
    ((6, 6, 6, 3), (12, 9, 9, 6), (6, 12, 9, 6)),
    ((8, 8, 5, 0), (15, 12, 9, 0), (6, 18, 9, 0)),
    ((6, 5, 5, 5), (9, 9, 9, 9), (8, 9, 9, 9)),
)
_COUNTS: Final = vec[i64]([count for row in _PARTITIONS for kind in row for count in kind])
_ROW_WITH_PREFLAG: Final = 2
_MPEG1_ROW: Final = 6


def _coding(row: i64, slen1: i64, slen2: i64, slen3: i64, slen4: i64) -> i64:
    """A row of the table and four widths, in four bits each."""
    return row << 16 | slen1 << 12 | slen2 << 8 | slen3 << 4 | slen4


def _lsf_coding(compress: i64) -> i64:
    if compress < 400:
        return _coding(0, (compress >> 4) // 5, (compress >> 4) % 5, (compress >> 2) & 3, compress & 3)
    if compress < 500:
        rest = compress - 400
        return _coding(1, (rest >> 2) // 5, (rest >> 2) % 5, rest & 3, 0)
    return _coding(_ROW_WITH_PREFLAG, (compress - 500) // 3, (compress - 500) % 3, 0, 0)


def _lsf_intensity_coding(compress: i64) -> i64:
    half = compress >> 1
    if half < 180:
        return _coding(3, half // 36, half % 36 // 6, half % 6, 0)
    if half < 244:
        rest = half - 180
        return _coding(4, rest >> 4, (rest >> 2) & 3, rest & 3, 0)
    return _coding(5, (half - 244) // 3, (half - 244) % 3, 0, 0)


def _coding_of(header: i64, granule: i64, compress: i64) -> i64:
    if is_mpeg1(header):
        return _coding(_MPEG1_ROW, _SLEN1[compress], _SLEN1[compress], _SLEN2[compress], _SLEN2[compress])
    if granule == 1 and has_intensity_stereo(header):
        return _lsf_intensity_coding(compress)
    return _lsf_coding(compress)


def _width(coding: i64, partition: i64) -> i64:
    return (coding >> (12 - 4 * partition)) & 15


def _count(coding: i64, block: i64, partition: i64) -> i64:
    kind: i64 = 2 if side_info.is_mixed(block) else 1 if side_info.is_short(block) else 0
    return _COUNTS[((coding >> 16) * 3 + kind) * 4 + partition]


def _reused_partitions(data: bytes, offset: i64, header: i64, granule: i64) -> i64:
    """scfsi, if the granule is the second of an MPEG-1 channel. Short blocks ignore it."""
    channel = granule - channels(header)
    return side_info.scfsi(data, offset, header, channel) if is_mpeg1(header) and channel >= 0 else i64(0)


def _mpeg1_bits(compress: i64, block: i64, scfsi: i64) -> i64:
    """What the table gives, written out because the deep check needs it for every granule."""
    slen1 = _SLEN1[compress]
    slen2 = _SLEN2[compress]
    if side_info.is_short(block):
        return (17 if side_info.is_mixed(block) else 18) * slen1 + 18 * slen2
    low: i64 = (0 if scfsi & 8 else 6) + (0 if scfsi & 4 else 5)
    high: i64 = (0 if scfsi & 2 else 5) + (0 if scfsi & 1 else 5)
    return low * slen1 + high * slen2


def scale_factor_bits(data: bytes, offset: i64, header: i64, granule: i64) -> i64:
    fields = side_info.granule_position(offset, header, granule)
    compress = side_info.scalefac_compress(data, fields, header)
    # This value gives every factor no bits, in any version.
    if compress == 0:
        return 0
    block = side_info.block_fields(data, fields, header)
    if is_mpeg1(header):
        return _mpeg1_bits(compress, block, _reused_partitions(data, offset, header, granule))
    coding = _coding_of(header, granule, compress)
    total: i64 = 0
    for partition in range(i64(4)):
        total += _count(coding, block, partition) * _width(coding, partition)
    return total


def read_scale_factors(
    frame: bytes, header: i64, granule: i64, main: bytes, position: i64, of_first_granule: list[int]
) -> list[int]:
    """In the order in which they are sent, from bit `position` of `main`. Those that are reused are filled in."""
    fields = side_info.granule_position(0, header, granule)
    block = side_info.block_fields(frame, fields, header)
    coding = _coding_of(header, granule, side_info.scalefac_compress(frame, fields, header))
    reused = i64(0) if side_info.is_short(block) else _reused_partitions(frame, 0, header, granule)
    factors: list[int] = []
    for partition in range(i64(4)):
        width = _width(coding, partition)
        for _band in range(_count(coding, block, partition)):
            if reused & (8 >> partition):
                factors.append(of_first_granule[len(factors)] if of_first_granule else 0)
            else:
                factors.append(bits(main, position, width) if width else 0)
                position += width
    return factors


def has_preflag(frame: bytes, header: i64, granule: i64) -> bool:
    """Whether a fixed table is added to the factors of the high bands. LSF says so in scalefac_compress."""
    fields = side_info.granule_position(0, header, granule)
    if is_mpeg1(header):
        return bits(frame, fields + 56, 1) == 1
    compress = side_info.scalefac_compress(frame, fields, header)
    return _coding_of(header, granule, compress) >> 16 == _ROW_WITH_PREFLAG
