"""Sanitized text keeps show notes and angle brackets, and nothing that runs or loads."""

import contextlib
import io
import time

import pytest
from mutagen import id3

from corpus import tags
from corpus.streams import base
from mp3fix.sanitizing.clean_text import clean_text
from mp3fix.tags import Unfit
from tests.helpers import sanitized

LONGEST = 16_384
REPORTED = [
    '<img src="https://example.org/a.png">',
    "<video src=https://example.org/a.mp4>",
    '<p style="background:url(https://example.org/a.png)">',
    '<a href="java&#115;cript:x()">a</a>',
]
ACTIVE = [
    *REPORTED,
    # Elements
    "<IMAGE SRC=a>",
    "<audio/src=a>",
    "<plaintext>",
    "</textarea>",
    "<x:script>",
    "<javascript:x()>",
    "<new-element src=a>",
    # Attributes
    "<p onclick=x()>",
    "<unknown onfocus=x() tabindex=1 autofocus>",
    "<https://example.org/onclick=x()>",
    '<a href="#"onclick="x()">',
    '<a href="#" ping="https://example.org">',
    '<a href="a.exe" download>',
    "<table background=a.png>",
    '<p href="#">',
    '<p data-bind="click: x()">',
    # Links
    '<a href=" JaVaScRiPt:x()">',
    '<a href="java\tscript:x()">',
    '<a href="java\x01script:x()">',
    '<a href="java&Tab;script&colon;x()">',
    '<a href="&#1;javascript:x()">',
    '<a href="&#x6a&#0000097vascript:x()">',
    '<a href="java&amp;#115;cript:x()">',
    '<a href="data:image/svg+xml,a">',
    '<a href="file:///a">',
    '<a href="\\\\host\\share">',
    '<a href="javascript:x()" href="https://example.org">',
    '<a href="&#' + "0" * 5000 + '106;avascript:x()">',
    # Styles
    '<p style="background:\\75rl(a)">',
    '<p style="background:u&#114;l(a)">',
    "<p style=\"background:image-set('a' 1x)\">",
    '<p style="color:expression(x())">',
    '<p style="position:fixed">',
    # Where parsers differ
    "<img src=a ",
    "<b ",
    '<a href="https://example.org>',
    "<!--><img src=a>-->",
    "<!-- --!><img src=a> -->",
    "<!-- never closed",
    "<!--[if IE]>a<![endif]-->",
    "<!--#include file='a' -->",
    "<![CDATA[><img src=a>]]>",
    "<![unknown[a]]>",
    '</3 <a title="><img src=a>">',
    '</p title="><img src=a>">',
    '<a title=\xa0"a onclick=x() ">',
    '<a title=="a onclick=x() ">',
    "<im\0g src=a>",
    "<?xml version='1.0'?>",
    "<%eval x%>",
]
INERT = [
    "a <3 b",
    "a </3 b",
    "1 < 2 > 0 <= 3 <",
    ">.< <<Intro>> <00:12.34> <???>",
    "<unknown>",
    "<Unknown Artist>",
    "<I don't know>",
    "<Hip-Hop> <Re: you>",
    "Name <name@example.org>",
    "Link <link@example.org>",
    "<https://example.org/watch?v=1&t=2>",
    "<b>JavaScript: the good parts</b>, online=yes",
    "&lt;img src=a&gt;",
    '<p>See <a href="https://example.org/?a=1&amp;b=2#c" target="_blank" rel="noopener">this</a><br/></p>',
    "<UL><li><A HREF=HTTP://example.org/>a</A><li><a\nhref = 'mailto:a@example.org'>b</a></UL>",
    '<a href="#t=1:30">1:30</a> <a href="/a:b">a</a> <a href="example.org" title="a > b">b</a>',
    '<p dir="ltr" class="p1" data-start="12"><span style="font-weight: 400; color: rgb(0, 0, 0);">a</span></p>',
    "<p style='font-family: \"Times New Roman\", serif'>a<o:p></o:p></p>",
    "<!-- wp:paragraph --><p>a</p><!-- /wp:paragraph -->",
]


def comment_after_sanitizing(text):
    tag = tags.id3v2(tags.text(b"TIT2", "Title") + tags.frame(b"COMM", b"\0eng\0" + text.encode("latin-1")))
    output = sanitized(tag + base("cbr"))[1]
    assert sanitized(output)[1] == output
    return id3.ID3(io.BytesIO(output)).get("COMM::eng")


@pytest.mark.parametrize("markup", ACTIVE, ids=lambda markup: markup[:50])
def test_active_markup_is_unfit(markup):
    for text in (markup, f"<p>Notes</p> {markup} and more"):
        with pytest.raises(Unfit, match="markup"):
            clean_text(text, LONGEST)


@pytest.mark.parametrize("text", INERT)
def test_inert_text_stays_as_it_is(text):
    assert clean_text(text, LONGEST) == text


@pytest.mark.parametrize("markup", REPORTED)
def test_a_comment_with_active_markup_is_dropped(markup):
    assert comment_after_sanitizing(markup) is None


def test_show_notes_that_are_cut_in_a_link_lose_only_that_link():
    start = "<p>" + "a" * (LONGEST - 20)
    assert comment_after_sanitizing(start + '<a href="https://example.org/long">b</a></p>') == start


def test_a_label_may_hold_no_markup_at_all():
    assert clean_text("a <3 b", 64, is_label=True) == "a <3 b"
    with pytest.raises(Unfit):
        clean_text("<b>a</b>", 64, is_label=True)


@pytest.mark.parametrize("opening", ["", "<a ", "<a b='", "<!-- ", "<a style='color:"])
@pytest.mark.parametrize("unit", ["<a ", "<!--", "</", "a=b/", " ", "a ", "rgb(", "&a"])
def test_long_input_takes_linear_time(opening, unit):
    """A quadratic reading of so much takes many seconds, and a linear one some hundredths."""
    text = opening + unit * (60_000 // len(unit))
    started = time.process_time()
    for ending in ("", "'>"):
        with contextlib.suppress(Unfit):
            clean_text(text + ending, 65_536)
    assert time.process_time() - started < 2
