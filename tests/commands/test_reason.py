"""The reason that can be shown to whoever sent a file."""

import re

import pytest

import mp3fix
from corpus.recipes import BY_NAME
from mp3fix.model import condition
from mp3fix.rules.codes import all_rules

INCOMPLETE = "The file is incomplete: a part of the audio is missing."


@pytest.mark.parametrize(
    ("name", "policy", "expected"),
    [
        ("good-cbr", {}, None),
        ("junk-in-vbr", {}, None),
        ("foreign-html", {}, "The file is not MP3 audio."),
        ("cut-at-end", {}, INCOMPLETE),
        ("sectors-zeroed-vbr", {}, "A part of the audio is missing or damaged."),
        (
            "good-layer2",
            {"layers": [3]},
            "The audio's format, sample rate or number of channels is not accepted.",
        ),
        ("junk-in-vbr", {"max_duration": 0.1}, "The recording is too long."),
        ("good-cbr", {"min_duration": 60}, "The recording is too short."),
        ("good-cbr", {"min_bitrate": 320}, "The audio's bitrate is too low."),
        ("good-cbr", {"max_bitrate": 8}, "The audio's bitrate is too high."),
        ("good-cbr", {"min_size": "1 MB"}, "The file is too small."),
        ("good-cbr", {"max_size": 100}, "The file is too large."),
        ("good-cbr", {"limits": {"file_size": 100}}, "The file is too large."),
    ],
)
def test_a_result_and_a_gates_record_name_the_cause(gate, tmp_path, name, policy, expected):
    path, rules = tmp_path / "a.mp3", mp3fix.Policy(max_lost_seconds=0, **policy)
    path.write_bytes(BY_NAME[name].data)
    for result in (
        mp3fix.sanitize(path, policy=rules),
        mp3fix.repair(path, policy=rules),
        gate(path, rules)["a.mp3"],
    ):
        assert result.reason == result.to_dict()["reason"] == expected


def test_a_report_has_a_reason_just_if_it_fails(gate, tmp_path):
    assert mp3fix.validate(b"").reason == "The file is empty."
    assert mp3fix.validate(BY_NAME["junk-in-vbr"].data).reason == "The file is not a well-formed MP3."
    assert "try again" in gate(tmp_path / "missing.mp3")["missing.mp3"].reason
    for recipe in BY_NAME.values():
        report = mp3fix.validate(recipe.data, strict=True)
        assert (
            report.reason is None if report.ok else re.fullmatch(r"[A-Z][\w ,:'.-]{10,75}\.", report.reason)
        )


def test_every_code_that_has_a_reason_is_in_the_list_of_codes():
    starts = [start for codes, _ in (*condition._BY_CODE, *condition._BY_DAMAGE) for start in codes]
    assert [
        one
        for one in (*starts, *condition._BY_BOUND)
        if not any(code.startswith(one) for code in all_rules())
    ] == []
