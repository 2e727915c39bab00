"""Words the deviations that the scan has counted. Each kind gives one issue, at its first frame."""

from collections.abc import Iterator

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.loss.damage import damage_at
from mp3fix.model.issue import Issue
from mp3fix.mpeg import deviations as deviation

_MADPLAY = "; libmad drops the frame"
_CANNOT_CLEAR = ", and the sound depends on it"
_WORDING = {
    deviation.MODE_EXTENSION: (
        "header.mode-extension",
        "the header has a mode extension outside joint stereo; FFmpeg obeys it, and other decoders do not",
    ),
    deviation.IDLE_MODE_EXTENSION: (
        "header.idle-mode-extension",
        "the header has a mode extension outside joint stereo",
    ),
    deviation.STEREO_BLOCK_TYPES: (
        "side-info.stereo-block-types",
        "the two channels of a joint-stereo granule have different block types" + _MADPLAY,
    ),
    deviation.SCFSI: (
        "side-info.scfsi",
        "scfsi is set in a channel with short blocks" + _CANNOT_CLEAR + _MADPLAY,
    ),
    deviation.IDLE_SCFSI: ("side-info.scfsi", "scfsi is set in a channel with short blocks" + _MADPLAY),
    deviation.EMPTY_SCALE_FACTORS: (
        "side-info.empty-granule",
        "a granule of no bits has a scalefac_compress" + _CANNOT_CLEAR + _MADPLAY,
    ),
    deviation.IDLE_SCALE_FACTORS: (
        "side-info.empty-granule",
        "a granule of no bits has a scalefac_compress" + _MADPLAY,
    ),
    deviation.MIXED_BLOCK_AT_8_KHZ: (
        "side-info.mixed-block",
        "a granule at 8 kHz has a mixed block, which each decoder divides in its own way",
    ),
    deviation.EMPTY_BIG_VALUES: ("side-info.limits", "a granule of no bits has big_values above zero"),
    deviation.REGIONS_PAST_THE_BANDS: (
        "side-info.limits",
        "region0_count and region1_count reach past the 22 bands",
    ),
    deviation.WINDOW_SEQUENCE: (
        "side-info.window-sequence",
        "a granule's window does not start as the one before it ends",
    ),
    deviation.INTENSITY_POSITION: (
        "audio.intensity-position",
        "an intensity position is above 7; mpg123 plays it otherwise than FFmpeg and libmad",
    ),
    deviation.SCALE_FACTOR_63: ("audio.scale-factor", "a scale factor has the forbidden index 63"),
    deviation.ALL_ONES_SAMPLE: ("audio.forbidden-sample", "a sample has the forbidden code of all ones"),
}


def deviation_issues(diagnosis: Diagnosis) -> Iterator[Issue]:
    layout = diagnosis.layout
    for kind, tally in layout.walker.deviations.by_kind.items():
        # What the bits of a damaged frame happen to say is no finding of its own.
        places = [place for place in tally.first_places if not damage_at(diagnosis.damage, place.offset)]
        if places:
            code, message = _WORDING[kind]
            first, count = places[0], tally.count - len(tally.first_places) + len(places)
            time = layout.time_of(first.offset, first.frame)
            yield Issue(
                code, first.offset, first.length, message, kind & deviation.MENDABLE != 0, time, count
            )
