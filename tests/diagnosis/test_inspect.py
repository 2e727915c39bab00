"""mp3fix.inspect, held against mutagen."""

import io
import json
import pickle

import mutagen.id3

import mp3fix
from corpus import tags
from corpus.streams import base
from tests.helpers import run

COVER = tags.frame(b"APIC", tags.picture_body())
CHAPTERS = tags.chapter(b"b", 500, 1000, tags.text(b"TIT2", "Two") + COVER) + tags.chapter(b"a", 0, 500)
FILE = tags.id3v2(tags.text(b"TIT2", "Title") + COVER + CHAPTERS) + base("vbr") + tags.id3v1()


def test_the_values_are_those_that_mutagen_reads():
    found, theirs = mp3fix.inspect(FILE), mutagen.id3.ID3(io.BytesIO(FILE))
    (cover,) = theirs.getall("APIC")
    assert [(one.mime, one.type, one.data, one.width) for one in found.pictures] == [
        (cover.mime, cover.type, cover.data, 16)
    ]
    assert [(one.id, one.start, one.end, one.title, len(one.pictures)) for one in found.chapters] == [
        ("a", 0, 0.5, None, 0),
        ("b", 0.5, 1, "Two", 1),
    ]
    assert (found.metadata["title"], found.metadata["artist"]) == (theirs["TIT2"][0], theirs["TPE1"][0])
    assert (found.encoder, found.gapless.delay, found.gapless.source) == ("LAME3.100", 576, "LAME")
    assert found.audio.frames * 1152 - found.gapless.delay - found.gapless.padding == 44100
    assert pickle.loads(pickle.dumps(found)) == found


def test_gapless_data_comes_from_itunes_where_there_is_no_lame_tag():
    found = mp3fix.inspect(tags.id3v2(tags.itunsmpb(528, 1452, 44100)) + base("cbr-bare"))
    assert found.gapless == mp3fix.Gapless(528, 1452, "iTunSMPB") and found.encoder is None


def test_the_command_takes_many_files(library):
    (library / "good.mp3").write_bytes(FILE)
    done = run("inspect", "good.mp3", "album", "--format=jsonl", cwd=library)
    records = list(map(json.loads, done.stdout.splitlines()))
    assert (done.returncode, len(records)) == (0, 3)
    assert records[0] == mp3fix.inspect(FILE).to_dict() | {"path": "good.mp3"}
    assert run("inspect", "good.mp3", "page.mp3", cwd=library).returncode == 1
