"""Rules that a file can break and still play. The decoders themselves show which breaches they mind."""

import struct
import subprocess

import numpy as np
import pytest

import mp3fix
from corpus import crafted, streams, tags
from corpus.crafted import (
    EMPTY,
    INTENSITY,
    MID_SIDE,
    MONO,
    SHORT,
    START,
    STEREO,
    STOP,
    Granule,
    among_plain,
    layer3,
)
from corpus.recipes import BY_NAME, RECIPES, strictness
from corpus.recipes.strictness import (
    LAYER2_AT_64,
    PLAIN,
    empty_granule_with_scale_factors,
    scfsi_in_short_granule,
)
from corpus.streams import base, put, with_tag_crc, xing_at
from corpus.tags import frame, id3v1, id3v2, text, wide
from mp3fix.rules.codes import all_rules
from tests.hearing import DECODERS
from tests.helpers import SAMPLES, codes, needs, needs_samples, repaired
from tests.music import HAS_MUSIC, MUSIC

AUDIO, VBR = base("cbr-bare"), base("vbr")
needs_decoders = needs("mpg123", "madplay")


def found(data, deep=True):
    return {finding.code for finding in mp3fix.validate(data, deep=deep).findings}


@needs_decoders
@pytest.mark.parametrize(
    "name",
    [
        "stereo-block-types",
        "scfsi-in-short-granule",
        "scfsi-after-short-granule",
        "empty-granule-with-scale-factors",
        "empty-granule-whose-scale-factors-are-reused",
    ],
)
def test_what_libmad_drops_is_an_error_without_the_deep_check(name):
    data = BY_NAME[name].data
    assert len(DECODERS["madplay"](data)) == len(DECODERS["mpg123"](data)) - 1152
    report = mp3fix.validate(data)
    assert not report.ok and codes(report.findings) == BY_NAME[name].findings and report.lost_seconds == 0


@needs_decoders
@pytest.mark.parametrize("name", ["mode-extension-throughout", "intensity-position"])
def test_where_decoders_disagree_there_is_a_finding(name, tmp_path):
    (tmp_path / "a.mp3").write_bytes(BY_NAME[name].data)
    commands = (
        ["ffmpeg", "-v", "error", "-i", "a.mp3", "-f", "f32le", "-"],
        ["mpg123", "-q", "-s", "-e", "f32", "a.mp3"],
    )
    one, other = (
        np.frombuffer(subprocess.run(c, cwd=tmp_path, capture_output=True).stdout, np.float32)
        for c in commands
    )
    assert not np.allclose(one, other, rtol=0, atol=1e-4)
    assert not mp3fix.validate(BY_NAME[name].data, deep=True, strict=True).ok


def _in_joint_stereo(header, first, second):
    return among_plain(header, layer3(header, *first, *second))


LEGAL = {
    "block types that differ in plain stereo": _in_joint_stereo(
        STEREO, (Granule(block_type=START), PLAIN), (Granule(block_type=STOP), PLAIN)
    ),
    "or in joint stereo that couples nothing": _in_joint_stereo(
        STEREO | 0x40, (Granule(block_type=START), PLAIN), (Granule(block_type=STOP), PLAIN)
    ),
    "an empty side channel": _in_joint_stereo(MID_SIDE, (PLAIN, EMPTY), (PLAIN, EMPTY)),
    "scfsi between long blocks": among_plain(
        STEREO, layer3(STEREO, *[Granule(scalefac_compress=5)] * 4, scfsi=(15, 9))
    ),
    "an empty granule that reuses all its scale factors": among_plain(
        MONO, layer3(MONO, Granule(scalefac_compress=5), EMPTY._replace(scalefac_compress=5), scfsi=(15, 0))
    ),
    "a high scale factor below the intensity bound": _in_joint_stereo(
        INTENSITY, (PLAIN, Granule(quadruples=16, scalefac_compress=14, scale_factor=9)), ()
    ),
    "the intensity position 7": _in_joint_stereo(
        INTENSITY, (PLAIN, Granule(1, scalefac_compress=14, scale_factor=7)), ()
    ),
    "Layer II": crafted.layer2_stream(LAYER2_AT_64),
}


@pytest.mark.parametrize("name", LEGAL)
def test_a_legal_stream_that_resembles_a_breach(name):
    assert found(LEGAL[name]) <= {"stream.padding"}
    assert repaired(LEGAL[name])[1] == LEGAL[name]


@needs_samples
def test_no_conformance_stream_has_a_deviation_above_info():
    deviations = {code for recipe in strictness.recipes() for code in recipe.findings} | {
        "stream.channel-change"
    }
    paths = sorted((SAMPLES / "iso").glob("*.bit"))
    assert paths and [path.name for path in paths if found(path) & deviations - {"header.bitrate-mode"}] == []


@pytest.mark.skipif(not HAS_MUSIC, reason="asc-music or an encoder is missing")
@pytest.mark.parametrize("codec", ["mp2", "mp2fixed", "libtwolame", "libmp3lame", "libshine"])
def test_encoders_break_no_rule_on_clipped_music_or_on_silence(codec):
    command = [
        "ffmpeg",
        "-v",
        "error",
        "-t",
        "3",
        "-i",
        MUSIC,
        "-af",
        "volume=20,apad=pad_dur=1",
        "-ar",
        "44100",
    ]
    command += [
        "-c:a",
        codec,
        "-b:a",
        "192k",
        "-f",
        "mp3" if codec in ("libmp3lame", "libshine") else "mp2",
        "-",
    ]
    data = subprocess.run(command, capture_output=True, check=True).stdout
    assert codes(mp3fix.validate(data, deep=True).findings) <= {"stream.short-frame"}


def _lame(offset, new, data=VBR):
    return with_tag_crc(put(data, xing_at(data) + 120 + offset, new))


NOTED_IN_AUDIO = [
    ("header.idle-mode-extension", among_plain(MONO, layer3(MONO | 0x10))),
    ("header.idle-mode-extension", crafted.layer2_stream(LAYER2_AT_64 | 0x20)),
    ("header.version-layer", (b"\xff\xe5\x44\xc0" + bytes(380)) * 20),
    ("side-info.limits", among_plain(STEREO, layer3(STEREO, EMPTY._replace(big_values=5)))),
    ("side-info.limits", among_plain(STEREO, layer3(STEREO, Granule(region_counts=(15, 7))))),
    ("side-info.window-sequence", among_plain(STEREO, layer3(STEREO, Granule(block_type=SHORT)))),
    (
        "audio.scale-factor",
        crafted.layer2_stream(LAYER2_AT_64) + crafted.layer2(LAYER2_AT_64, scale_factor=63),
    ),
    ("audio.scale-factor", streams.set_bits(base("layer1"), 9, 32 + 128, 6, 63)),
    ("audio.silent", layer3(STEREO, *[Granule(global_gain=150)] * 4) * 20),
    ("audio.silent", crafted.layer2(LAYER2_AT_64, scale_factor=50) * 20),
    ("stream.padding", among_plain(STEREO, b"")),
    ("stream.free-bitrate", (b"\xff\xfb\x00\x00" + layer3(STEREO)[4:]).ljust(1300, b"\0") * 20),
    ("xing.odd-value", with_tag_crc(put(VBR, xing_at(VBR) + 116, b"\0\0\1\0"))),
    ("xing.odd-value", put(streams.with_vbri(VBR), 44, b"\3\xe7")),
    ("xing.odd-value", put(put(VBR, xing_at(VBR) + 120, bytes(36)), 5, b"\x0f\xf0")),
    (
        "xing.wrong-layer",
        (b"\xff\xfd\x44\0" + bytes(32) + b"Xing\0\0\0\1\0\0\1\0").ljust(192, b"\0")
        + crafted.layer2_stream(LAYER2_AT_64),
    ),
    ("lame.reserved-value", _lame(9, b"\xf4")),
    ("lame.reserved-value", _lame(9, b"\x0f")),
    ("lame.reserved-value", _lame(11, b"\xff" * 4)),
    ("lame.reserved-value", _lame(15, b"\xfc\x10")),
    ("lame.reserved-value", _lame(15, b"\x2d\xff")),
    ("lame.reserved-value", _lame(26, b"\x38")),
    ("lame.contradiction", _lame(9, b"\x01")),
    ("lame.contradiction", _lame(10, b"\xff")),
    ("lame.contradiction", _lame(20, b"\x70", base("cbr"))),
    ("lame.contradiction", _lame(24, b"\x41")),
]


@pytest.mark.parametrize(("code", "data"), NOTED_IN_AUDIO, ids=[code for code, _ in NOTED_IN_AUDIO])
def test_what_no_decoder_minds_is_only_noted(code, data):
    assert code in found(data) - found(VBR) - found(base("cbr"))
    assert mp3fix.validate(data, deep=True, strict=True).ok and repaired(data)[1] == data


def test_all_ones_in_layer_1():
    assert "audio.forbidden-sample" in found(streams.set_bits(base("layer1"), 9, 32 + 128 + 90, 8, 255))


def test_a_quiet_recording_is_not_silent():
    data = layer3(STEREO, *[Granule(global_gain=165)] * 4) * 20
    assert np.abs(DECODERS["FFmpeg"](data)).max() < 0.01 and "audio.silent" not in found(data)


def test_a_policy_can_turn_silence_down():
    policy = mp3fix.Policy(severity={"audio.silent": "error"})
    assert not mp3fix.validate(layer3(STEREO, *[EMPTY] * 4) * 20, policy=policy).ok


STAMP = bytes([0, 0, 0, 200]), bytes([0, 0, 0, 100])
ICON = b"\0image/jpeg\0\1\0" + base("cover.jpg")
ODD_FRAMES = {
    "control character": (4, text(b"TPE1", "A\x1bB", 4)),
    "line break": (3, text(b"TPE1", "A\nB")),
    "after its terminator": (3, text(b"TPE1", "A\0B")),
    "unsynchronised without the flag": (4, text(b"TIT2", "Ha\xff\0\xe9", 4)),
    "both byte orders": (4, frame(b"TXXX", b"\1" + wide("A\0") + wide("B", b"\xfe\xff"), 4)),
    "lower case": (4, frame(b"COMM", b"\0ENG\0x", 4)),
    "a key such as": (3, text(b"TKEY", "H major")),
    "three letters": (3, text(b"TLAN", "English")),
    "a year of four digits": (3, text(b"TYER", "0")),
    "month does not have": (4, text(b"TDRC", "1999-02-29", 4)),
    "genre 999": (3, text(b"TCON", "(999)")),
    "role without a name": (4, text(b"TIPL", "producer", 4)),
    "the audio has": (3, text(b"TSIZ", "7")),
    "has no link": (3, frame(b"WOAF", b"\0")),
    "has no owner": (3, frame(b"UFID", b"\0x")),
    "32 by 32": (3, frame(b"APIC", ICON)),
    "more than 64": (3, frame(b"APIC", b"\0image/png\0\3" + b"x" * 65 + b"\0" + base("cover.png"))),
    "second one with the description": (
        3,
        frame(b"APIC", tags.picture_body()) + frame(b"APIC", put(tags.picture_body(), 12, b"\4")),
    ),
    "second one with terms": (3, frame(b"USER", b"\0engx") + frame(b"USER", b"\0deuy")),
    "second one with the owner": (3, frame(b"GRID", b"a\0\x80") + frame(b"GRID", b"a\0\x81")),
    "method that no frame has": (3, frame(b"ENCR", b"a\0\x80")),
    "no GRID frame registers": (3, frame(b"TPE1", b"\x80\0A", flags=0x20)),
    "needs a TRCK": (3, frame(b"MCDI", bytes(12))),
    "counts 9 points": (4, text(b"TLEN", "1000", 4) + frame(b"ASPI", bytes(8) + b"\0\x09\x08\0\x80", 4)),
    "multiple of four": (3, frame(b"MLLT", b"\0\1\0\0\xd1\0\0\x1a\3\4")),
    "such as EUR": (3, frame(b"OWNE", b"\0cheap\0" + b"19990101Me")),
    "one currency": (3, frame(b"COMR", b"\0USD1/USD2\0" + b"19990101url\0\0s\0d\0")),
    "further ID3v2 tag": (4, frame(b"SEEK", bytes(4), 4)),
    "events by rising": (3, frame(b"ETCO", b"\2\2" + STAMP[0] + b"\3" + STAMP[1])),
    "only ID3v2.4 defines": (3, frame(b"ETCO", b"\2\x16" + STAMP[0])),
    "syllables by rising": (3, frame(b"SYLT", b"\0eng\2\1\0a\0" + STAMP[0] + b"b\0" + STAMP[1])),
    "changes by rising": (3, frame(b"SYTC", b"\2\x60" + STAMP[0] + b"\x61" + STAMP[1])),
    "points by rising": (3, frame(b"EQUA", b"\x08\0\x90\1\x80\x10\1")),
}
TITLE = text(b"TIT2", "A title of more than thirty letters")
ODD_TAGS = {words: id3v2(body, version) + AUDIO for words, (version, body) in ODD_FRAMES.items()} | {
    "room for a CRC": id3v2(struct.pack(">IHII", 10, 0, 32, 0) + TITLE, 3, 0x40) + AUDIO,
    "undefined flags 0x1": id3v2(struct.pack(">IHI", 6, 1, 32) + TITLE, 3, 0x40) + AUDIO,
    "undefined flags 0x2": id3v2(b"\0\0\0\6\1\2" + TITLE, 4, 0x40) + AUDIO,
    "at most 30 characters": id3v2(b"\0\0\0\x08\1\x10\1\x18" + TITLE, 4, 0x40) + AUDIO,
    "no UTF-16": id3v2(b"\0\0\0\x08\1\x10\1\x20" + frame(b"TIT2", b"\2\0A", 4), 4, 0x40) + AUDIO,
    "32 frames and 4096 bytes": id3v2(b"\0\0\0\x08\1\x10\1\xc0" + TITLE, 4, 0x40, padding=5000) + AUDIO,
    "reserved bytes": AUDIO + tags.ape()[:-8] + b"reserved",
    "another APE tag": AUDIO + tags.ape() * 2,
    "a field twice": AUDIO + b"LYRICSBEGINLYR00002hiLYR00002ho000031LYRICS200" + id3v1(),
    "ID3v1 title has a control": AUDIO + id3v1(title=b"A\1B"),
}


@pytest.mark.parametrize("words", ODD_TAGS)
def test_a_rule_of_form_in_a_tag_is_only_noted(words):
    report = mp3fix.validate(ODD_TAGS[words], strict=True)
    assert [finding for finding in report.findings if finding.code == "tag.form" and words in finding.message]
    assert report.ok and repaired(ODD_TAGS[words])[1] == ODD_TAGS[words]


def test_a_tag_that_keeps_its_restrictions_and_uses_its_group():
    body = (
        b"\0\0\0\x08\1\x10\1\xf4"
        + TITLE
        + frame(b"GRID", b"a\0\x80", 4)
        + frame(b"TPE1", b"\x80\0A", 4, 0x40)
    )
    assert found(id3v2(body + text(b"TDRC", "2000-02-29", 4), 4, 0x40) + AUDIO) == set()


def test_an_update_tag_is_legal_and_its_values_win():
    update = id3v2(b"\0\0\0\7\1\x40\0" + text(b"TPE1", "New", 4), 4, 0x40)
    data = id3v2(text(b"TPE1", "Old", 4), 4) + update + AUDIO
    assert found(data) == {"id3v2.update-tag"} and repaired(data)[1] == data
    assert repaired(data + b"some junk at the end")[1] == data
    assert repaired(data, id3v1="rebuild")[1][-95:-91] == b"New\0"


RESPELT = {
    **{
        f"Layer II {header:08x}": crafted.layer2_stream(header)
        for header in (0xFFFD1000, 0xFFFC2400, 0xFFFD3880, 0xFFFC5000, 0xFFFD5400)
    },
    "idle table": among_plain(STEREO, layer3(STEREO, Granule(table=4), Granule(table=14))),
    "scfsi": scfsi_in_short_granule(),
    "scfsi under a CRC": scfsi_in_short_granule(STEREO & ~0x10000),
    "empty granule": empty_granule_with_scale_factors(MID_SIDE),
}


@needs_decoders
@pytest.mark.parametrize("name", RESPELT)
@pytest.mark.parametrize("junk", [b"", b"junk after the last frame"])
def test_respelt_frames_give_the_same_samples_and_libmad_plays_them_all(name, junk):
    data = RESPELT[name]
    result, output = repaired(data + junk, lossless=True)
    assert result.changed and result.lost_seconds == 0 and mp3fix.validate(output, deep=True, strict=True).ok
    assert "stream.padding" not in found(output) - found(data)
    for decoder in ("FFmpeg", "mpg123"):
        assert np.array_equal(DECODERS[decoder](output), DECODERS[decoder](data)), decoder
    heard = DECODERS["FFmpeg"](data)
    assert np.abs(heard).max() > 1e-3 and np.allclose(DECODERS["madplay"](output), heard, rtol=0, atol=1e-4)


def test_mono_layer_2_above_192_says_why_it_cannot_be_mended():
    (finding,) = (
        one
        for one in mp3fix.validate(BY_NAME["layer2-bitrate-mode"].data).findings
        if one.severity == "error"
    )
    assert not finding.fixable and "must be encoded again" in finding.message


def test_a_music_crc_that_held_still_holds_after_respelling():
    audio = among_plain(MID_SIDE, layer3(MID_SIDE, Granule(table=4)))
    data = streams.remuxed(base("cbr"), audio, 41)
    assert codes(mp3fix.validate(data).findings) == {"side-info.idle-unused-table"}
    for choice in ({}, {"only": "side-info.idle-unused-table"}):
        output = repaired(data, **choice)[1]
        assert output[xing_at(output) + 152 :][:2] == streams.crc_arc(output[-len(audio) :]).to_bytes(
            2, "big"
        )
        assert mp3fix.validate(output, deep=True, strict=True).ok


def test_each_respelling_can_be_chosen_alone():
    data = scfsi_in_short_granule() + empty_granule_with_scale_factors()
    assert codes(repaired(data, only="side-info.scfsi")[0].remaining) == {"side-info.empty-granule"}
    assert codes(repaired(data, skip="side-info.scfsi")[0].remaining) == {"side-info.scfsi"}


@pytest.mark.parametrize(
    "name", ["big-values", "block-type", "unused-table", "part2-3-length", "main-data-begin"]
)
def test_muting_is_chosen_by_the_code_that_validate_shows(name):
    data, (code,) = BY_NAME[f"side-info-{name}"].data, BY_NAME[f"side-info-{name}"].findings
    result, output = repaired(data, only=code)
    assert {action.code for action in result.actions} == {code, "stream.earlier-loss"} and output == repaired(
        data
    )[1]
    assert repaired(data, skip=code)[1] == data
    # No other code stands for it.
    assert repaired(data, only="audio.damaged")[1] == data
    assert repaired(data, skip="audio.damaged")[1] == output


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.name)
def test_an_action_has_the_code_of_a_finding(recipe):
    shown = found(recipe.data) | {code for code, rule in all_rules().items() if rule.action}
    # These follow from other repairs, which change what the VBR frame and the tags must say of the audio.
    consequences = ("stream.earlier-loss", "xing.", "vbri.", "lame.", "id3v2.length", "id3v2.chapter")
    actions = {action.code for action in mp3fix.repair(recipe.data).actions}
    assert {code for code in actions - shown if not code.startswith(consequences)} == set()


def test_one_frame_of_another_rate_is_no_part_to_split_off():
    data = among_plain(STEREO, layer3(STEREO | 0x400))
    (finding,) = (one for one in mp3fix.validate(data).findings if one.code == "stream.format-change")
    assert "has 1 frame of MPEG-1 Layer III at 48000 Hz in it" in finding.message


def test_a_xing_frame_that_comes_twice_is_no_partial_download():
    result, output = repaired(streams.frames(VBR)[0] + VBR)
    assert output == VBR and [finding.message for finding in result.findings] == ["the VBR frame comes twice"]
