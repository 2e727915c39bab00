"""The HTML report, in headless Chromium."""

import shutil

import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from corpus.streams import base, offset_of
from mp3fix.output.html import HtmlWriter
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


def test_the_page_shows_filters_and_keeps_markup_as_text(show, library, tmp_path):
    (library / f"{MARKUP}.mp3").write_bytes(
        tags.id3v2(tags.text(b"TYER", "</script><h1>owned")) + base("cbr")
    )
    (tmp_path / "report.html").write_bytes(run("validate", ".", "--format", "html", cwd=library).stdout)
    page = show(tmp_path / "report.html")
    assert page.locator("#totals div").all_text_contents() == [
        "5files",
        "3failed",
        "2passed",
        "0:04of audio",
        "0.209 slost, in 1 file",
    ]
    assert page.locator("#conditions b").all_text_contents() == ["2", "1", "1", "1"]
    assert page.locator(".file > summary > b").first.inner_text() == "not MPEG audio"
    assert page.locator(".file").count() == 5

    page.fill("#search", "ONERROR")
    page.click(".file summary")
    page.wait_for_selector(".file li")
    assert MARKUP in page.inner_text(".path") and "</script><h1>owned" in page.inner_text(".file ul")
    assert (page.locator("img").count(), page.locator("h1").count()) == (0, 1)

    page.fill("#search", "")
    page.select_option("#status", "lossy")
    assert page.locator(".file .lost").all_text_contents() == ["0.209 s lost"]
    page.select_option("#status", "")
    page.get_by_role("button", name="stream.lost-audio").click()
    assert page.inner_text("#matches") == "1 of 5"
    strip, damage = page.locator(".strip").bounding_box(), page.locator(".strip .damage").first.bounding_box()
    assert (damage["x"] - strip["x"]) / strip["width"] == pytest.approx(
        2560 / len(base("cbr-bare")), abs=0.03
    )


def test_fifty_thousand_files_are_shown_a_page_at_a_time(show, tmp_path):
    good, bad = (mp3fix.validate(BY_NAME[name].data) for name in ("good-cbr", "joined"))
    with open(tmp_path / "report.html", "w") as file:
        writer = HtmlWriter(file, Summary(Command.VALIDATE))
        for number in range(50_000):
            report = (bad if number % 5 == 0 else good).replace(
                path=f"album {number // 10}/track {number}.mp3"
            )
            writer.summary.add(report)
            writer.write(report)
        writer.finish()
    page = show(tmp_path / "report.html")
    page.select_option("#status", "failed")
    assert (page.inner_text("#matches"), page.locator(".file").count()) == ("10,000 of 50,000", 200)
    page.click("#more")
    assert page.locator(".file").count() == 400
    page.fill("#search", "track 49995.")
    assert page.locator(".file").count() == 1


def test_the_map_is_by_playing_time_and_the_page_fits_a_phone(show, tmp_path):
    whole = base("cbr")
    (tmp_path / "cut.mp3").write_bytes(whole[: offset_of(whole, 19)])
    (tmp_path / "joined.mp3").write_bytes(whole + tags.id3v2(tags.usual_frames()) + whole)
    (tmp_path / f"{'long name ' * 20}.mp3").write_bytes(b"")
    (tmp_path / "report.html").write_bytes(run("validate", ".", "--format", "html", cwd=tmp_path).stdout)
    page = show(tmp_path / "report.html")
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator(".file").first.bounding_box()["y"] < 500
    cut, joined = page.locator(".strip").all()
    lost = cut.locator(".damage").bounding_box()["width"] / cut.bounding_box()["width"]
    assert lost == pytest.approx(22 / 40, abs=0.03)
    assert joined.locator(".damage").count() == 0 and joined.locator(".untidy").count() > 0
    page.get_by_role("button", name="untidy").click()
    assert page.inner_text("#matches") == "1 of 3"
