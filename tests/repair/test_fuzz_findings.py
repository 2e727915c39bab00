"""Each input in fuzz/found once broke the promise that its folder names, and is shrunk as far as it still did.

`python -m fuzz replay` also holds them to every other promise.
"""

from functools import partial

import pytest

import mp3fix
from corpus import streams, tags
from fuzz import parsers, planted
from fuzz.failures import minimised
from fuzz.promises import FEWEST_FRAMES_TO_REPAIR
from fuzz.seeds import FOUND
from tests.helpers import ADMITS_ALTERED, codes, files_in, repaired, repaired_without_note, sanitized


def found(promise):
    paths = sorted((FOUND / promise).iterdir())
    return pytest.mark.parametrize(
        "data", [path.read_bytes() for path in paths], ids=[path.name for path in paths]
    )


def audio_of(data):
    return [
        data[span.offset : span.offset + span.length]
        for span in mp3fix.validate(data).spans
        if span.kind == "audio"
    ]


@found("unverified")
@pytest.mark.parametrize("conceal", [True, False])
def test_repair_passes_its_own_check_and_needs_no_second_run(data, conceal):
    result, output = repaired(data, conceal=conceal)
    assert output and not {"repair.unverified", "repair.refused"} & codes(result.remaining)
    assert result.changed or not conceal
    assert repaired(output, conceal=conceal)[1] == output


@found("unverified")
def test_sanitize_gives_a_flawless_file_or_says_which_fault_would_stay(data):
    result, output = sanitized(data)
    if output:
        assert result.ok and mp3fix.validate(output, strict=True, deep=True).ok
    else:
        assert result.remaining[0].code == "sanitize.refused"


# A note of lost audio in the tag moves the frames, and can happen to end the misreading.
@found("given-up")
@pytest.mark.parametrize("command", [partial(mp3fix.repair, skip="stream.earlier-loss"), mp3fix.sanitize])
def test_a_mangled_file_of_a_few_frames_may_be_refused_and_then_nothing_is_written(data, command, tmp_path):
    result = command(data, tmp_path / "out.mp3", policy=ADMITS_ALTERED)
    assert result.audio.frames < FEWEST_FRAMES_TO_REPAIR
    assert (result.ok, result.remaining[0].code, files_in(tmp_path)) == (False, "repair.unverified", [])


@found("misreported")
def test_what_remains_is_what_a_check_of_the_output_finds(data):
    result, output = repaired(data)
    findings = mp3fix.validate(output).findings
    assert result.changed and list(result.remaining) == [one for one in findings if one.severity != "info"]


@found("withheld")
def test_a_repair_that_would_be_misread_between_two_formats_is_withheld(data):
    result, output = repaired(data)
    assert not result.ok and "repair.withheld" in {finding.code for finding in result.remaining}
    assert repaired(output)[1] == output


@found("exception")
@pytest.mark.parametrize("command", [mp3fix.validate, mp3fix.repair, mp3fix.sanitize])
@pytest.mark.parametrize("limits", [mp3fix.Limits(), mp3fix.Limits(breaks=4)], ids=["usual", "tight"])
def test_bad_input_gives_a_report(data, command, limits):
    assert sum(span.length for span in command(data, limits=limits).spans) == len(data)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("blanked-frames-stay", {"skip": "stream.*"}),
        ("damaged-frame-before-junk-that-stays", {"skip": "stream.*"}),
        ("frame-before-a-gap-that-stays", {"only": "stream.junk"}),
        ("id3v1-after-a-tag-that-is-too-long", {"skip": "id3v2.*", "id3v1": "rebuild"}),
        ("headerless-ape-stays", {"only": "id3v2.*"}),
        ("cut-frame-before-a-tag", {"only": "id3v1.*"}),
        ("frames-move-up-to-junk-that-stays", {"skip": "stream.junk", "conceal": False}),
        ("lone-frame-between-junk-that-stays", {"only": "audio.*", "conceal": False}),
        ("free-format-junk-that-stays", {"only": "xing.*"}),
        ("three-free-format-frames-before-a-headerless-ape", {"only": "stream.junk", "conceal": False}),
        ("tag-stays-after-a-vbr-frame-that-goes", {"skip": "id3v2.*", "conceal": False}),
        ("unrestored-header-after-an-inner-id3v1", {"only": "stream.junk"}),
        ("unrestored-header-of-an-inner-xing-frame", {"skip": "header.*", "conceal": False}),
    ],
)
def test_chosen_repairs_pass_their_check_and_keep_every_frame(name, options):
    data = (FOUND / "chosen" / name).read_bytes()
    result, output = repaired(data, **options)
    assert "repair.unverified" not in codes(result.remaining)
    assert all(run in output for run in audio_of(data))
    assert repaired(output, **options)[1] == output


@found("tag-value-lost")
@pytest.mark.parametrize("unsync", ["apply", "remove"])
def test_the_frames_of_a_tag_are_kept(data, unsync):
    before, after = (
        mp3fix.inspect(file).tags[0].fields for file in (data, repaired_without_note(data, unsync=unsync)[1])
    )
    assert before and after == before


@pytest.mark.parametrize("ape", ["move", "remove"])
def test_an_ape_tag_stays_while_the_junk_before_it_holds_one_of_its_items(ape):
    data = (FOUND / "tag-lost-with-choices" / "ape-item-in-junk-before-its-tag").read_bytes()
    result, output = repaired(data, ape=ape)
    assert b"Titlg\0Ape title" in output
    assert any(finding.message.startswith(f"ape.{ape} is left undone") for finding in result.remaining)


def test_a_tag_that_was_just_unsynchronised_is_read_so():
    data = (FOUND / "tag-value-lost" / "stuffed-size-that-looks-syncsafe").read_bytes()
    result, output = repaired(data, unsync="apply")
    assert all(action.code != "id3v2.unsync-mismatch" for action in result.actions)
    assert b"\xff\0\xfc la" in output


@found("finding-out-of-range")
def test_a_finding_on_a_mended_frame_ends_with_its_tag(data):
    findings = mp3fix.validate(data).findings
    assert [item.offset + item.length for item in findings if item.code == "id3v2.duplicate-frame"] == [73]


@pytest.mark.parametrize("front", [b"", tags.id3v2(tags.text(b"TIT2", "Title"))], ids=["bare", "tagged"])
@pytest.mark.parametrize("length", [2, 3, 4])
def test_one_header_with_a_reserved_value_is_chance(front, length):
    findings = mp3fix.validate(front + b"\xff\xee\x90\x00"[:length]).findings
    assert codes(findings) == {"file.no-audio"}


@found("false-recovery")
def test_a_line_end_in_a_whole_tag_is_not_from_text_mode(data):
    result, output = repaired(data)
    assert "transfer.text-mode" not in {action.code for action in result.actions}
    assert output.count(b"\r\n") == data.count(b"\r\n") == 1


@found("frames-lost")
def test_intact_frames_are_kept(data):
    output = repaired(data, conceal=False)[1]
    runs = audio_of(data)
    assert runs and all(run in output for run in runs)


def test_a_filling_counts_the_false_frames_that_it_replaces():
    data = (FOUND / "frames-lost-with-copies" / "false-frames-in-a-filled-gap").read_bytes()
    result, _ = repaired(data, copies=[streams.base("tiny-vbr-crc")], conceal=False)
    assert any(action.message.endswith("in place of 5") for action in result.actions)


def test_a_copys_count_says_nothing_of_frames_in_another_format():
    data = (FOUND / "frames-lost-with-copies" / "other-format-beyond-the-count").read_bytes()
    result, output = repaired(data, copies=[streams.base("tiny-mpeg1")])
    assert any(action.code == "copy.filled" for action in result.actions)
    assert streams.frames(audio_of(data)[-1])[0] in output


@found("loss-hidden-by-a-copy")
def test_a_copy_that_lacks_a_passage_does_not_hide_its_loss(data):
    result, _ = repaired(data, copies=[streams.base("tiny-layer2-crc")])
    assert not result.ok and "stream.foreign-frames" in codes(result.remaining)


@found("tag-lost-with-copies")
def test_a_tag_outlives_the_frames_of_a_copy(data):
    _, output = repaired(data, copies=[streams.base("tiny-vbr"), streams.base("tiny-vbr-crc")])
    assert b"A title" in output[: mp3fix.validate(output).spans[0].length]
    assert mp3fix.validate(output).spans[0].kind == "tag"


@pytest.mark.parametrize(
    ("name", "skip"),
    [
        ("id3v1-ends-a-riff-chunk", "stream.junk"),
        ("one-of-two-id3v1-blocks-ends-a-riff-chunk", "stream.*"),
        ("cut-frame-after-an-ape-tag", "id3v2.*"),
    ],
)
def test_chosen_repairs_are_left_undone_if_they_would_hide_a_tag_that_stays(name, skip):
    data = (FOUND / "tag-lost-with-choices" / name).read_bytes()
    result, output = repaired(data, skip=skip)
    assert "repair.skipped" in codes(result.remaining)
    assert output == data


def test_a_block_that_is_moved_behind_junk_is_still_found():
    data = (FOUND / "tag-lost-with-choices" / "id3v1-moves-behind-a-cut-header").read_bytes()
    last = mp3fix.validate(repaired(data, only="id3v1.*")[1]).spans[-1]
    assert (last.kind, last.length) == ("tag", 128)


def test_stale_frames_in_an_appended_tag_stay_in_it():
    audio = streams.base("tiny-bare")
    stale = b"".join(streams.frames(audio)[:5])[:-9]
    appended = tags.id3v2(tags.text(b"TIT2", "Title") + b"rest" + stale)
    assert audio_of(audio + appended) == [audio]


@found("id3v2-changed")
def test_an_id3v2_tag_reads_back_as_it_was_written(data):
    # The target asserts that, and returns None for what it does not take for a tag.
    assert parsers.id3v2(data) is not None


@found("sync-disagrees")
def test_junk_that_looks_like_another_format_leaves_the_reservoir_alone(data):
    # The target walks the frames again without the junk, and asserts the same faults.
    assert parsers.sync(data)


@found("lyrics3-changed")
def test_a_mended_lyrics3_block_reads_back_the_same(data):
    assert parsers.lyrics3(data) is not None


@pytest.mark.parametrize(
    "bug", [bug for bug in planted.BUGS if bug.is_found_quickly], ids=lambda bug: bug.what
)
@pytest.mark.slow
def test_the_fuzzer_finds_a_planted_bug(bug):
    assert planted.first_failure(bug, 100) > 0


def test_minimising_leaves_only_what_it_takes_to_fail():
    data = streams.insert(streams.base("tiny-bare"), 500, tags.id3v1())
    assert minimised(data, lambda rest: b"Artist" in rest) == b"Artist"


def test_sanitize_says_why_it_refuses_a_frame_that_spells_a_tag():
    result, output = sanitized(
        (FOUND / "refused-by-sanitize" / "frame-that-spells-a-tag-once-scrubbed").read_bytes()
    )
    assert not output and "would be read as a tag" in result.remaining[0].message


def test_a_finding_on_a_mended_frame_ends_where_the_next_frame_starts():
    first = tags.text(b"TIT2", "One")
    unmarked = tags.frame(b"TIT2", b"\x01" + "Two".encode("utf-16-le"))
    data = tags.id3v2(first + unmarked + tags.text(b"TALB", "Album")) + streams.base("cbr")
    places = {
        (item.offset, item.length)
        for item in mp3fix.validate(data).findings
        if item.code == "id3v2.duplicate-frame"
    }
    assert places == {(10 + len(first), len(unmarked))}


def test_an_id3v1_block_whose_text_spells_the_ape_signature_is_whole():
    audio = streams.base("cbr")
    report = mp3fix.validate(audio + tags.id3v1(artist=b"APETAGEX"))
    assert report.ok
    assert (report.spans[-1].offset, report.spans[-1].length) == (len(audio), 128)


def test_chance_headers_around_a_tag_make_no_frames_of_it():
    inspection = mp3fix.inspect((FOUND / "false-frames" / "two-headers-around-a-tag").read_bytes())
    assert inspection.audio is None
    assert list(inspection.tags[0].fields) == [("TIT2", "A title")]


def test_a_tag_that_holds_frames_between_parts_of_two_formats_has_the_repair_withheld():
    """The frames would come to light once the junk after the tag is gone."""
    free = streams.frames(streams.base("tiny-free"))
    tag = tags.id3v2(tags.text(b"TIT2", "Title") + b"\1\2junk" + b"".join(free[2:4]), padding=0)
    result, _ = repaired(streams.base("cbr-bare") + tag + b"\1" + b"".join(free[4:]))
    assert not result.changed and "repair.withheld" in {finding.code for finding in result.remaining}


def test_a_muted_last_frame_is_no_part_of_a_musicmatch_tag_with_wrong_offsets():
    audio = b"".join(streams.frames(streams.base("long-shine"), 60))
    big_values = 32 + 18 + 12
    tag = tags.musicmatch()
    result, output = repaired(
        streams.wave(streams.set_bits(audio, 59, big_values, 9, 280)) + tag[:1000] + tag[1005:]
    )
    assert audio[:-96] in output and result.output_audio.frames == 60


def test_no_tag_is_moved_into_an_item_that_reaches_from_junk_into_a_withheld_tag():
    data = (FOUND / "tag-lost-with-choices" / "ape-item-from-junk-into-an-id3v1-block").read_bytes()
    assert repaired(data, ape="move")[1].endswith(data[data.index(b"APETAGEX") :])


def test_a_lossless_repair_takes_the_junk_whose_values_a_moved_tag_has_brought():
    data = (FOUND / "chosen" / "junk-whose-values-a-move-brings").read_bytes()
    output = repaired(data, lossless=True, ape="move")[1]
    assert repaired(output, lossless=True, ape="move")[1] == output
