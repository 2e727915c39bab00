"""Files with values that sanitize must keep, or else name."""

from corpus.pictures import with_appearance
from corpus.recipe import good
from corpus.streams import base, frames
from corpus.tags import ape, chapter, contents, frame, id3v1, id3v2, lyrics3, picture_body, text


def recipes():
    audio = base("cbr")
    for name, picture in zip(("jpeg", "png"), with_appearance(), strict=True):
        cover = frame(b"APIC", picture_body(picture, b"image/" + name.encode()))
        yield good(f"{name}-cover-rotated", id3v2(cover) + audio)
    yield good("rvad", id3v2(frame(b"RVAD", b"\0\x10\x40\0\x40\0" + bytes(4))) + audio)

    def with_offsets(start, end):
        one = chapter(b"one", 0, 1000, text(b"TIT2", "One"), offsets=(start, end))
        return id3v2(one + contents(b"toc", [b"one"])) + audio

    size = len(with_offsets(0, 0))
    yield good("chapter-offsets", with_offsets(size - len(audio) + len(frames(audio)[0]), size))
    yield good("rough-tlen", id3v2(text(b"TLEN", "990")) + audio)
    items = [(b"Title", "Кино".encode(), 0), (b"Composer", b"Ann", 0), (b"Catalog", b"CAT-42", 0)]
    misread = frame(b"TIT2", b"\1\xff\xfe" + "Кино".encode("cp1251").decode("latin-1").encode("utf-16-le"))
    yield good("tags-that-disagree", id3v2(misread) + audio + ape(items) + lyrics3() + id3v1(b"????"))
