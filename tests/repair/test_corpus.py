"""Every recipe gives its findings and its repair, as judged by an independent decoder."""

import numpy as np
import pytest

import mp3fix
from corpus.__main__ import EXPECTED, FILES, expected_table
from corpus.recipes import RECIPES
from tests.helpers import codes, decode, repaired, repaired_without_note, sanitized

each_recipe = pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.name)


@each_recipe
def test_findings(recipe):
    report = mp3fix.validate(recipe.data, deep=True, strict=True)
    assert codes(report.findings) == recipe.findings
    assert report.ok == (not recipe.findings)


@each_recipe
def test_repair(recipe):
    result, output = repaired(recipe.data)
    assert codes(result.remaining) == recipe.remaining
    assert result.changed == bool(result.actions) == (recipe.repair not in ("unchanged", "refused"))
    if recipe.repair == "refused":
        assert output == b"" and not result.ok
        return
    if recipe.repair in ("unchanged", "restored"):
        plain = repaired_without_note(recipe.data)[1] if result.lost_seconds else output
        assert plain == (recipe.original or recipe.data)
    elif recipe.repair == "same-audio":
        assert np.array_equal(decode(output), decode(recipe.original))
    elif recipe.repair == "concealed":
        got, wanted = decode(output), decode(recipe.original)
        assert got.shape == wanted.shape
        differing = np.flatnonzero((got != wanted).any(axis=0))
        # A granule overlaps the next, and the filter bank rings for a little longer.
        assert differing[-1] - differing[0] <= result.lost_seconds * result.audio.sample_rate + 3 * 1152
    assert repaired(output)[1] == output
    # The torn frames that gave another MP3's away have been mended.
    assert codes(mp3fix.validate(output, deep=True).findings) == recipe.remaining - {"stream.foreign-frames"}


@each_recipe
def test_fixable_says_what_repair_does(recipe):
    findings = [
        finding for finding in mp3fix.validate(recipe.data, deep=True).findings if finding.severity != "info"
    ]
    fixable = {finding.code for finding in findings if finding.fixable}
    lossy = {finding.code for finding in findings if finding.lost_seconds}
    assert not any(finding.fixable and finding.lost_seconds for finding in findings)
    # TLEN follows a change of length without being fixable by itself.
    follows = {"id3v2.length"} - fixable
    # What a tag has lost costs no seconds, and no repair makes it good.
    lossy |= recipe.findings & {"id3v2.damaged"}
    assert fixable | lossy - recipe.remaining == recipe.findings - recipe.remaining - follows


@pytest.mark.parametrize(
    "recipe", [r for r in RECIPES if r.repair != "refused"], ids=lambda recipe: recipe.name
)
def test_the_account(recipe):
    report, result = mp3fix.validate(recipe.data, deep=True), repaired(recipe.data)[0]
    assert report.lost_seconds == result.lost_seconds
    frame_seconds = 1152 / report.audio.sample_rate
    if recipe.missing is not None:
        assert recipe.missing <= round(report.lost_seconds / frame_seconds) <= recipe.missing + 1
    elif recipe.repair in ("unchanged", "same-audio") or (
        recipe.repair == "restored" and "last-frame-cut" not in recipe.name
    ):
        assert round(report.lost_seconds / frame_seconds, 2) == recipe.doubted
    elif recipe.repair == "concealed":
        assert report.lost_seconds > 0


@each_recipe
def test_sanitize_passes_strict_validation_or_refuses(recipe):
    result, output = sanitized(recipe.data)
    needs_encoding = (
        "header.",
        "stream.",
        "side-info.",
        "audio.crack",
        "audio.inexact-end",
        "audio.intensity-position",
        "audio.forbidden-sample",
    )
    hopeless = recipe.repair == "refused" or any(code.startswith(needs_encoding) for code in recipe.remaining)
    # Repair keeps a frame that only fails its CRC, and sanitize mutes no other frames than repair.
    hopeless = hopeless or "frame.crc" in recipe.remaining
    assert result.ok == bool(output) == (not hopeless and result.condition != "altered")
    if output:
        assert mp3fix.validate(output, strict=True, deep=True).ok
        assert result.lost_seconds == repaired(recipe.data)[0].lost_seconds
        assert sanitized(output)[1] == output


def test_committed_files_are_the_recipes():
    assert {path.stem: path.read_bytes() for path in FILES.iterdir()} == {
        recipe.name: recipe.data for recipe in RECIPES
    }
    assert EXPECTED.read_text() == expected_table()
