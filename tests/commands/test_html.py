"""The HTML report, in headless Chromium."""

import ntpath
import re
import shutil
from types import SimpleNamespace

import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from corpus.streams import base, offset_of
from mp3fix.model.report import Finding
from mp3fix.output import html
from mp3fix.output.summary import Command, Summary
from tests.helpers import needs, run

pytestmark = [needs("chromium"), pytest.mark.slow]

MARKUP = "<img src=x onerror=alert(1)><!--<script>"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-quic", "--disable-gpu"]
        )


@pytest.fixture
def show(browser):
    page, trouble = browser.new_page(), []
    for event in ("pageerror", "dialog", "console"):
        page.on(event, lambda what: trouble.append(what))
    page.on("request", lambda request: request.is_navigation_request() or trouble.append(request.url))

    def open_page(path):
        page.goto(path.as_uri())
        return page

    yield open_page
    page.close()
    assert trouble == []


def page_of(reports, folder, is_shallow=False):
    summary = Summary(Command.VALIDATE)
    summary.is_shallow = is_shallow
    with open(folder / "report.html", "w") as file:
        writer = html.HtmlWriter(file, summary)
        for report in reports:
            summary.add(report)
            writer.write(report)
        writer.finish()
    return folder / "report.html"


def report_of(recipe, path=None):
    return mp3fix.validate(BY_NAME[recipe].data).replace(path=path)


def folders_of(page):
    return [" ".join(text.split()) for text in page.locator(".folder > summary").all_inner_texts()]


def test_the_page_shows_filters_and_keeps_markup_as_text(show, library, tmp_path):
    (library / MARKUP).mkdir()
    (library / MARKUP / f"{MARKUP}.mp3").write_bytes(
        tags.id3v2(tags.text(b"TYER", "</script><h1>owned")) + base("cbr")
    )
    (tmp_path / "report.html").write_bytes(run("validate", ".", "--format", "html", cwd=library).stdout)
    page = show(tmp_path / "report.html")
    assert page.inner_text("#about").startswith("5 files in 3 folders, with 0:04 of audio.")
    assert page.locator("#conditions b").all_text_contents() == ["2", "1", "0", "1", "1"]
    assert folders_of(page) == [
        "album 2 files 1 damaged 1 untidy 0.21 s lost",
        ". 2 files 1 not MPEG audio 1 sound",
        f"{MARKUP} 1 file 1 sound",
    ]
    assert not re.search(
        "pass|fail", page.text_content("main").replace(page.text_content("#by-code"), ""), re.I
    )
    assert page.locator(".file").count() == 5

    page.fill("#search", "ONERROR")
    page.click(".file summary")
    page.wait_for_selector(".file li")
    assert MARKUP in page.inner_text(".file .path") and "</script><h1>owned" in page.inner_text(".file ul")
    assert (page.locator("img").count(), page.locator("h1").count()) == (0, 1)

    page.fill("#search", "")
    page.select_option("#status", "lossy")
    assert page.locator(".file .lost").all_text_contents() == ["0.21 s lost"]
    page.select_option("#status", "")
    page.get_by_role("button", name="stream.lost-audio").click()
    assert page.inner_text("#matches") == "1 of 5 files, in 1 folder"
    assert folders_of(page) == ["album 1 of 2 files 1 damaged 1 untidy 0.21 s lost"]
    strip, damage = (
        page.locator(".strip").bounding_box(),
        page.locator(".strip .as-damage").first.bounding_box(),
    )
    assert (damage["x"] - strip["x"]) / strip["width"] == pytest.approx(
        2560 / len(base("cbr-bare")), abs=0.03
    )


def test_many_folders_are_shown_a_page_at_a_time_with_the_worst_first(show, tmp_path):
    good, untidy = report_of("good-cbr"), report_of("joined")
    reports = [
        (untidy if number % 5 == 0 else good).replace(path=f"album {number % 1500}/track {number}.mp3")
        for number in range(20_000)
    ]
    page = show(page_of([*reports, report_of("sectors-zeroed-vbr", "album 999/last.mp3")], tmp_path))
    assert folders_of(page)[:2] == [
        "album 999 14 files 1 damaged 13 sound 0.13 s lost",
        "album 0 14 files 14 untidy",
    ]
    assert (page.locator(".folder").count(), page.locator(".file").count()) == (200, 0)
    page.click(".folder > summary")
    assert page.inner_text(".file .path").startswith("last.mp3")
    page.select_option("#order", "name")
    assert [text.split()[1] for text in folders_of(page)[:3]] == ["0", "1", "2"]
    page.select_option("#status", "untidy")
    assert page.inner_text("#matches") == "4,000 of 20,001 files, in 300 folders"
    page.click(".more")
    assert (page.locator(".folder").count(), page.locator(".more").count()) == (300, 0)
    page.fill("#search", "track 19995.")
    assert page.locator(".file").count() == 1


def test_a_large_folder_is_shown_a_page_at_a_time(show, tmp_path):
    good = report_of("good-cbr")
    page = show(page_of((good.replace(path=f"{number}.mp3") for number in range(50_000)), tmp_path))
    page.click(".more")
    assert page.locator(".file").count() == 400


@pytest.mark.parametrize(
    ("path", "folder", "name"),
    [
        ("C:\\music\\live\\a.mp3", "C:\\music\\live", "a.mp3"),
        ("music/live\\a.mp3", "music\\live", "a.mp3"),
        ("\\\\server\\share\\a.mp3", "\\\\server\\share\\", "a.mp3"),
        ("s3://bucket/live/a.mp3", "s3://bucket/live", "a.mp3"),
        ("zip://live/a.mp3::https://example.org/x/b.zip", "zip://live::https://example.org/x/b.zip", "a.mp3"),
        ("tar://a.mp3::shards/b.tar", "tar://::shards/b.tar", "a.mp3"),
        ("-", ".", "-"),
    ],
)
def test_the_folder_of_a_windows_path_a_url_and_a_member(monkeypatch, path, folder, name):
    monkeypatch.setattr(html, "os", SimpleNamespace(path=ntpath))
    assert html.folder_and_name(path) == (folder, name)


def test_an_altered_file_has_its_own_filter_colour_and_mark(show, tmp_path):
    good = report_of("good-cbr", "good.mp3")
    finding = Finding("audio.inexact-end", "error", 0, 0, 0.5, 1, False, "")
    altered = good.replace(path="a.mp3", ok=False, findings=(finding,))
    page = show(page_of([good, altered, report_of("sectors-zeroed-vbr", "b.mp3")], tmp_path))
    colours = page.locator(".file > summary > b").evaluate_all(
        "all => all.map(one => getComputedStyle(one).color)"
    )
    assert len(set(colours)) == 3
    page.select_option("#status", "altered")
    assert page.inner_text(".file b").split() == ["altered", "at", "0:00.500"]
    strip, mark = page.locator(".strip").bounding_box(), page.locator(".strip .as-altered").bounding_box()
    assert (mark["x"] - strip["x"]) / strip["width"] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("is_shallow", [True, False])
def test_a_shallow_run_says_that_the_audio_was_not_read(show, tmp_path, is_shallow):
    page = show(page_of([report_of("good-cbr", "a.mp3")], tmp_path, is_shallow))
    assert page.get_by_text("The audio was not read").is_visible() == is_shallow
    assert ("headers and tags" in page.inner_text("#conditions button")) == is_shallow


def test_the_page_of_a_repair_has_its_outcomes(show, library, tmp_path):
    (tmp_path / "report.html").write_bytes(run("repair", ".", "-n", "--format", "html", cwd=library).stdout)
    page = show(tmp_path / "report.html")
    page.get_by_role("button", name="2 would be repaired").click()
    assert page.locator(".file .outcome").all_text_contents() == ["would be repaired"] * 2


def test_the_map_is_by_playing_time_and_the_page_fits_a_phone(show, tmp_path):
    whole = base("cbr")
    (tmp_path / "cut.mp3").write_bytes(whole[: offset_of(whole, 19)])
    (tmp_path / "joined.mp3").write_bytes(whole + tags.id3v2(tags.usual_frames()) + whole)
    (tmp_path / f"{'long name ' * 20}.mp3").write_bytes(b"")
    (tmp_path / "report.html").write_bytes(run("validate", ".", "--format", "html", cwd=tmp_path).stdout)
    page = show(tmp_path / "report.html")
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator(".file").first.bounding_box()["y"] < 700
    cut, joined = page.locator(".strip").all()
    lost = cut.locator(".as-damage").bounding_box()["width"] / cut.bounding_box()["width"]
    assert lost == pytest.approx(22 / 40, abs=0.03)
    assert joined.locator(".as-damage").count() == 0 and joined.locator(".as-untidy").count() > 0
    page.get_by_role("button", name="untidy").click()
    assert page.inner_text("#matches") == "1 of 3 files, in 1 folder"
