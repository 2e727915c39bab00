"""The harm check against wrong diagnoses, which are planted here. Each would pass verification."""

import pytest

import mp3fix
from corpus import streams, tags
from corpus.streams import base, between, noise, offset_of, put
from fuzz import planted
from mp3fix.diagnose import assess
from mp3fix.diagnose.loss.damage import of_frame
from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.transfers import recover
from mp3fix.gating.verdict import decide
from mp3fix.io.source import BytesSource
from mp3fix.io.views import Edit
from mp3fix.repairing import filtering
from mp3fix.repairing.harm.check import Output, find_harm_to_audio
from mp3fix.repairing.harm.grounds import Harm, Taking
from mp3fix.repairing.tags import salvage
from tests.helpers import SAMPLES, codes, needs_samples, repaired, sanitized
from tests.peers import mutagen_values

TAG = tags.id3v2(tags.usual_frames())
# Were it most of the file, repair would refuse before the harm check has a say.
LAST_RUN = 11


def two_runs(name="cbr-bare"):
    return between(base(name), len(streams.frames(base(name))) - LAST_RUN, noise(50))


def withheld(result):
    return "; ".join(finding.message for finding in result.remaining if finding.code == "repair.withheld")


@pytest.fixture
def second_run_is_junk():
    (bug,) = (bug for bug in planted.HARMS if "second run" in bug.what)
    with bug._replace(blinding=None).planted():
        yield


@pytest.mark.parametrize("name", ["cbr-bare", "vbr-crc", "shine", "layer2", "layer1", "mpeg25", "free"])
def test_a_run_that_is_taken_for_junk_stays(second_run_is_junk, name):
    data = two_runs(name)
    result, output = repaired(data)
    assert "audio that plays" in withheld(result) and not result.ok
    assert output.endswith(b"".join(streams.frames(base(name))[-LAST_RUN:]))
    # The planted bug is in this process alone.
    result, output = sanitized(data, policy=mp3fix.Policy(sandbox="off"))
    assert output == b"" and codes(result.remaining) >= {"sanitize.refused"}


def test_split_and_the_gate_keep_it_too(second_run_is_junk, tmp_path):
    (tmp_path / "a.mp3").write_bytes(two_runs())
    result = mp3fix.split(tmp_path / "a.mp3", tmp_path / "parts")
    assert withheld(result) and (tmp_path / "parts" / "a-01.mp3").read_bytes() == two_runs()
    # The gate's workers are other processes, so this asks what they ask.
    for action in ("repair", "sanitize"):
        policy = mp3fix.Policy(action=action, max_lost_seconds=10)
        assert not decide(str(tmp_path / "a.mp3"), str(tmp_path / action), policy, "a.mp3").ok


def test_sound_frames_that_are_taken_for_damaged_are_not_muted(monkeypatch):
    def third_frame(layout, *arguments):
        start, end = layout.offset_of(25), layout.offset_of(26)
        return [of_frame(layout, start, end, 25)]

    monkeypatch.setattr(assess, "find_damage", third_frame)
    result, output = repaired(base("cbr-bare") + noise(50))
    assert "audio.damaged" in withheld(result)
    assert output == base("cbr-bare")


def test_a_frame_holds_the_data_of_later_frames_too():
    data = streams.set_bits(base("cbr-bare"), 14, 32 + 20 + 59 + 12, 9, 500)

    def is_harm(offset):
        source = BytesSource(data)
        taking = Taking(offset, offset + 1, "audio.damaged", offset)
        return bool(find_harm_to_audio(source, [taking], Output(source, b"", mp3fix.Limits())))

    # The data of the damaged frame is in the middle of frame 12, between that of frames 13 and 15.
    start, lender = offset_of(data, 14), offset_of(data, 12)
    assert not is_harm(start + 10) and not is_harm(lender + 100)
    assert all(map(is_harm, [lender + 10, lender + 38, start - 1, start + 100]))


@needs_samples
def test_the_harm_check_lets_a_hole_in_an_unusual_stream_be_concealed():
    data = put((SAMPLES / "iso/l3-he_mode.bit").read_bytes(), 9000, bytes(2000))
    result, _ = repaired(data)
    assert result.ok and not withheld(result) and 0.1 < result.lost_seconds < 0.3


@needs_samples
def test_a_frame_of_a_steady_sound_is_not_taken_for_part_of_the_junk_after_it():
    whole = (SAMPLES / "iso/l3-he_mode.bit").read_bytes()
    result, _ = repaired(streams.insert(whole, 9000, bytes(2000)))
    assert result.output_audio.frames == len(streams.frames(whole))


def test_a_cut_that_is_no_repeat_is_not_made(monkeypatch, tmp_path):
    audio = base("layer2")
    cuts = [Edit(offset_of(audio, 10), offset_of(audio, 20) - offset_of(audio, 10))]

    def false_repeat(case):
        return Recovery(
            "transfer.repeat", case.patched(cuts), "a repeat", "cut", cuts, periods=[cuts[0].removed]
        )

    monkeypatch.setattr(recover, "_SPLICES", (false_repeat,))
    data = audio + noise(50)
    result, output = repaired(data)
    assert "transfer.repeat" in withheld(result) and output == data
    assert not mp3fix.split(data, tmp_path).parts


@pytest.mark.parametrize(
    ("junk", "named"),
    [
        (TAG[10:], "ID3v2 frame"),
        (base("cover.png"), "PNG picture"),
        (tags.ape(header=False)[:-32], "APE item"),
        (streams.frames(base("vbr"))[0][30:200], "VBR header"),
    ],
    ids=["frames", "picture", "items", "vbr"],
)
def test_junk_stays_if_what_is_in_it_is_neither_saved_nor_named(monkeypatch, junk, named):
    data = base("cbr-bare") + noise(20) + junk + noise(20, 1)
    assert repaired(data)[0].ok
    monkeypatch.setattr(salvage.Salvage, "_take", lambda *arguments: None)
    result, output = repaired(data)
    assert named in withheld(result) and output == data


def test_junk_stays_if_the_tag_that_would_gain_its_frames_is_not_to_change():
    unterminated = tags.id3v2(tags.text(b"TALB", "Album"), flags=0x08)
    data = unterminated + noise(30) + TAG[10:] + base("cbr-bare")
    result, output = repaired(data, skip="id3v2.*")
    assert withheld(result) and output == data
    assert {"TALB:ID3", "TIT2:ID3", "APIC:cover:ID3"} <= set(mutagen_values(repaired(data)[1]))


def test_a_tag_whose_signature_is_not_to_be_restored_stays_as_it_is():
    data = put(TAG, 0, b"IE3") + base("cbr-bare") + noise(50)
    result, output = repaired(data, skip="tag.signature")
    assert output == data and "repair.skipped" in codes(result.remaining)


def test_a_good_file_is_not_read_again(monkeypatch):
    monkeypatch.setattr(filtering, "harm_in", lambda *arguments: pytest.fail("the harm check ran"))
    assert repaired(TAG + base("vbr"))[0].ok


def test_inner_tags_stay_when_a_tag_and_the_junk_after_it_must(monkeypatch):
    def at_the_front(stages, *arguments):
        return [Harm(taking, "a value") for taking in stages[0].takings if taking.start <= len(TAG)]

    monkeypatch.setattr(filtering, "harm_in", at_the_front)
    data = TAG + noise(30) + between(base("cbr-bare"), 20, tags.id3v1(b"Inner"))
    result, output = repaired(data)
    assert output == data and withheld(result)
